"""The truth: dynamics, environment and device models."""
