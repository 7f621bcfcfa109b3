"""Serving devices that are real, or emulated at byte level. See docs/bench.md."""
