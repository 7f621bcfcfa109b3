"""Loading a scenario, starting its processes, recording the run and replaying it."""
