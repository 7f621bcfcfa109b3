"""Devices that are emulated at byte level or real, and the tools of a bench. See docs/bench.md."""
