"""Vectors, rotations, time, frames, gravity and the geomagnetic field: what plant and flight software share."""
