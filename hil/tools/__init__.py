"""The tools of a bench, each named for its command. See docs/bench.md."""
