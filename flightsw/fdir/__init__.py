"""FDIR: fault detection, isolation and recovery. See docs/flight-software.md."""
