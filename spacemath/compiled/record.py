"""Named state that Python and compiled kernels share, laid out as 8-byte words."""

import struct
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, IntEnum, auto
from typing import Any, ClassVar, get_args, get_origin, get_type_hints

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.intp]
Mask = NDArray[np.bool_]
WORD_BYTES = 8


class Storage(Enum):
    FLOAT = auto()
    INT = auto()
    BOOL = auto()  # flags and choices are stored as floats, so telemetry and the wire carry one kind of word
    CHOICE = auto()
    VECTOR = auto()
    MATRIX = auto()
    RECORD = auto()  # the address of another record
    FLOATS = auto()  # the address and length of an array
    RECORDS = auto()  # the address and length of an array of addresses


@dataclass(frozen=True)
class Field:
    storage: Storage
    word: int
    words: int
    holds: Any = None  # the class of a choice, or of the records referred to


class Record:
    """Subclass it and annotate the fields: float, int, bool, IntEnum, tuples, Floats, records, Sequence of records.

    Numbers start at zero, sequences empty and nested records blank, unless a default or a keyword says otherwise.
    Kernels may assign numbers and tuples; references are wired from Python.
    """

    layout: ClassVar[dict[str, Field]] = {}
    words: ClassVar[int] = 0
    _defaults: ClassVar[dict[str, Any]] = {}

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        cls.layout, cls._defaults = dict(cls.layout), dict(cls._defaults)
        for name, hint in get_type_hints(cls).items():
            if name in cls.layout or get_origin(hint) is ClassVar:
                continue
            if name in ("words", "memory", "address", "layout", "view"):
                raise TypeError(f"{cls.__name__}.{name} would hide the Record's own")
            if name in vars(cls):
                cls._defaults[name] = vars(cls)[name]
            field = cls.layout[name] = _field_for(hint, cls.words)
            cls.words += field.words
            setattr(cls, name, _accessor(name, field))

    def __init__(self, memory: Floats | None = None, /, **values: Any) -> None:
        """`memory` places the record in an existing array, such as a message."""
        if unknown := values.keys() - self.layout.keys():
            raise TypeError(f"{type(self).__name__} has no field {min(unknown)}")
        self.memory = np.zeros(self.words) if memory is None else memory[: self.words]
        self.address: int = self.memory.ctypes.data
        self._bytes = self.memory.data
        self._referents: dict[str, Any] = {}  # keeps alive whatever the addresses point at
        for name, field in self.layout.items():
            if name in values:
                setattr(self, name, values[name])
            elif name in self._defaults:
                setattr(self, name, self._defaults[name])
            elif field.storage is Storage.RECORD:
                setattr(self, name, field.holds())
            elif field.storage in (Storage.FLOATS, Storage.RECORDS):
                setattr(self, name, np.zeros(0))

    def view(self, name: str) -> Floats:
        """The words of one field, shared with the record."""
        field = self.layout[name]
        return self.memory[field.word : field.word + field.words]


def _field_for(hint: Any, word: int) -> Field:
    scalars = {float: Storage.FLOAT, int: Storage.INT, bool: Storage.BOOL}
    origin, items = get_origin(hint), get_args(hint)
    if hint in scalars:
        return Field(scalars[hint], word, 1)
    if hint == Floats:
        return Field(Storage.FLOATS, word, 2)
    if origin is tuple:
        return Field(Storage.VECTOR, word, len(items)) if items[0] is float else Field(Storage.MATRIX, word, 9)
    if origin is Sequence:
        return Field(Storage.RECORDS, word, 2, items[0])
    return Field(Storage.CHOICE if issubclass(hint, IntEnum) else Storage.RECORD, word, 1, hint)


def _accessor(name: str, field: Field) -> property:
    """Python's way to a field. Like a kernel's, it yields values and never views, so both behave alike."""
    integers = field.storage in (Storage.INT, Storage.RECORD, Storage.FLOATS, Storage.RECORDS)
    packing = struct.Struct(f"{field.words}{'q' if integers else 'd'}")
    offset = field.word * WORD_BYTES

    def load(record: Record) -> tuple[Any, ...]:
        return packing.unpack_from(record._bytes, offset)

    def store(record: Record, *words: Any) -> None:
        packing.pack_into(record._bytes, offset, *words)

    def load_matrix(record: Record) -> tuple[Any, ...]:
        words = load(record)
        return words[:3], words[3:6], words[6:]

    def refer(record: Record, target: Any) -> None:
        if field.storage is Storage.RECORD:
            record._referents[name] = (target,)
            store(record, target.address)
            return
        if field.storage is Storage.FLOATS:
            array = target = np.ascontiguousarray(target, dtype=np.float64).reshape(-1)
        else:
            target = tuple(target)
            array = np.array([item.address for item in target], dtype=np.int64)
        record._referents[name] = (target, array)
        store(record, array.ctypes.data, len(array))

    match field.storage:
        case Storage.FLOAT | Storage.INT:
            return property(lambda record: load(record)[0], store)
        case Storage.BOOL:
            return property(lambda record: load(record)[0] != 0.0, store)
        case Storage.CHOICE:
            return property(lambda record: field.holds(int(load(record)[0])), store)
        case Storage.VECTOR:
            return property(load, lambda record, vector: store(record, *vector))
        case Storage.MATRIX:
            return property(load_matrix, lambda record, rows: store(record, *rows[0], *rows[1], *rows[2]))
        case _:
            return property(lambda record: record._referents[name][0], refer)
