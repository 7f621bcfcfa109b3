"""The lines of numbers that boards print and loggers save. No I/O, so a file and a live port read alike."""
