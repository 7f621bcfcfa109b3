"""The tick, in lockstep and in real time, with fault injection."""
