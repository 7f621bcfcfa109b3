"""Faults that a scenario injects: which apply to what, when they strike, and their wiring into the bench."""
