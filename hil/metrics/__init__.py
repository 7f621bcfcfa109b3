"""Judging the truth: errors, timing and requirements."""
