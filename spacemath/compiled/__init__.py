"""Plain Python classes and functions that also run as machine code. See docs/architecture.md."""

from spacemath.compiled.record import Floats, Integers, Mask, Record
from spacemath.compiled.task import Callback, Task, kernel, link_tasks, run

__all__ = ["Callback", "Floats", "Integers", "Mask", "Record", "Task", "kernel", "link_tasks", "run"]
