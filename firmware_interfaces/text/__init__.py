"""The one reader of the lines of numbers that boards print and loggers save. No I/O, so a file and a port read alike.

`lines` parses a line, `joining` gathers a reading from several, `streams` sorts them by kind, and `axes` picks a sensor's.
"""
