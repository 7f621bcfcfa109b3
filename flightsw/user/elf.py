"""Reads a user's shared library where that is a 64-bit ELF file, and makes changes to our copy that its build need not have made."""

import os
import struct
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from enum import IntEnum
from typing import NamedTuple

_SYMBOL, _ENTRY, _SEGMENT = struct.Struct("<IBBHQQ"), struct.Struct("<qQ"), struct.Struct("<IIQQQQQQ")
_DYNAMIC, _DYNAMIC_SYMBOLS, _VERSIONS_NEEDED, _SYMBOL_VERSIONS = 6, 11, 0x6FFFFFFE, 0x6FFFFFFF  # kinds of section
_LOAD, _NOTE, _RELRO, _READABLE = 1, 4, 0x6474E552, 4  # of segments
_UNDEFINED, _ABSOLUTE, _UNVERSIONED = 0, 0xFFF1, 1
_WEAK, _GNU_UNIQUE, _FUNCTION, _HIDDEN = 2, 10, 2, 2
_LARGEST_PAGE = 2**16
_MALFORMED = struct.error, LookupError, ValueError  # the system's loader will say what is wrong with it


class Tag(IntEnum):
    NEEDED = 1
    SONAME = 14
    RPATH = 15
    RUNPATH = 29


class _Section(NamedTuple):
    kind: int
    address: int
    start: int
    length: int
    link: int  # the section that holds its names
    info: int


class _Segment(NamedTuple):
    kind: int
    flags: int
    start: int
    address: int
    physical_address: int
    length: int
    length_in_memory: int
    alignment: int


def is_shared_library(content: bytes) -> bool:
    return content.startswith(b"\x7fELF\x02\x01") and content[16:18] == b"\x03\x00"


def dynamic_texts(content: bytes, tag: Tag) -> list[str]:
    with suppress(*_MALFORMED):
        return [text for _, text in _Library(content).entries(tag)]
    return []


def confined(content: bytes, replacement: Callable[[bytes], int | None], paths: Mapping[str, str]) -> bytes:
    """A copy that shares nothing with other copies of itself.

    `replacement` gives the address of ours for a function of the C library, and `paths` the file for a library that it needs.
    """
    with suppress(*_MALFORMED):
        library = _Library(content)
        library.rebind_symbols(replacement)
        library.rebind_libraries(paths)
        return bytes(library.content)
    return content


class _Library:
    def __init__(self, content: bytes) -> None:
        if not is_shared_library(content):
            raise ValueError
        self.content = bytearray(content)
        first, size, count = struct.unpack_from("<40xQ10xHH", content)
        sections = [_Section(*struct.unpack_from("<4xI8xQQQII", content, first + size * at)) for at in range(count)]
        self._sections = {section.kind: section for section in sections}
        self._names = sections[self._sections[_DYNAMIC].link]

    def _text(self, offset: int) -> bytes:
        start = self._names.start + offset
        return bytes(self.content[start : self.content.index(0, start)])

    def entries(self, tag: Tag) -> Iterator[tuple[int, str]]:
        """Where each refers to its text, and that text."""
        table = self._sections[_DYNAMIC]
        for at in range(table.start, table.start + table.length, _ENTRY.size):
            found, offset = _ENTRY.unpack_from(self.content, at)
            if found == tag:
                yield at + 8, os.fsdecode(self._text(offset))

    def _versioned_libraries(self) -> Iterator[tuple[int, str]]:
        if table := self._sections.get(_VERSIONS_NEEDED):
            at = table.start
            for _ in range(table.info):
                offset, step = struct.unpack_from("<4xI4xI", self.content, at)
                yield at + 4, os.fsdecode(self._text(offset))
                at += step

    def rebind_symbols(self, replacement: Callable[[bytes], int | None]) -> None:
        table, versions = self._sections[_DYNAMIC_SYMBOLS], self._sections.get(_SYMBOL_VERSIONS)
        for number, at in enumerate(range(table.start, table.start + table.length, _SYMBOL.size)):
            name, info, _, section, *_ = _SYMBOL.unpack_from(self.content, at)
            if info >> 4 == _GNU_UNIQUE:  # as g++ marks the statics of inline functions, for the whole process to share
                self.content[at + 4] = _WEAK << 4 | info & 15
            elif section == _UNDEFINED and versions:
                # glibc's names have versions, which tells them from a user's own `error` or `random`.
                (version,) = struct.unpack_from("<H", self.content, versions.start + 2 * number)
                if version > _UNVERSIONED and (address := replacement(self._text(name))):
                    _SYMBOL.pack_into(self.content, at, name, _WEAK << 4 | _FUNCTION, _HIDDEN, _ABSOLUTE, address, 0)

    def rebind_libraries(self, paths: Mapping[str, str]) -> None:
        """The table of names has no room to grow, so the paths go in a segment of their own."""
        uses = [
            (at, paths[name]) for at, name in (*self.entries(Tag.NEEDED), *self._versioned_libraries()) if name in paths
        ]
        if uses:
            texts = [os.fsencode(path) + b"\0" for _, path in uses]
            offset = self._add_segment(b"".join(texts)) - self._names.address
            for (at, _), text in zip(uses, texts, strict=True):
                struct.pack_into("<I", self.content, at, offset)
                offset += len(text)

    def _add_segment(self, data: bytes) -> int:
        """Returns its address. It takes the place in the table of one that the loader can do without."""
        first, count = struct.unpack_from("<32xQ16xH", self.content)
        table = slice(first, first + count * _SEGMENT.size)
        segments = [_Segment(*each) for each in _SEGMENT.iter_unpack(bytes(self.content[table]))]
        segments.remove(min((each for each in segments if each.kind in (_NOTE, _RELRO)), key=lambda each: each.kind))
        last = [each for each in segments if each.kind == _LOAD][-1]
        page = max(last.alignment, _LARGEST_PAGE)
        start, address = (end + -end % page for end in (len(self.content), last.address + last.length_in_memory))
        added = _Segment(_LOAD, _READABLE, start, address, address, len(data), len(data), last.alignment)
        segments.insert(segments.index(last) + 1, added)
        self.content[table] = b"".join(_SEGMENT.pack(*each) for each in segments)
        self.content += bytes(start - len(self.content)) + data
        return address
