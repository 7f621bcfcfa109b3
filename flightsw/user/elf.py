"""Two changes to our copy of a user's library, where that is a 64-bit ELF file, which its own build need not have made."""

import struct

_SYMBOL = struct.Struct("<IBBHQQ")
_DYNAMIC_SYMBOLS, _UNDEFINED, _ABSOLUTE = 11, 0, 0xFFF1
_WEAK, _GNU_UNIQUE, _FUNCTION, _HIDDEN = 2, 10, 2, 2
_EXITS = b"exit\0", b"_exit\0", b"_Exit\0", b"quick_exit\0"


def confined(content: bytes, leave_address: int) -> bytes:
    """Its calls of exit() go to `leave_address`, and it shares no statics with other copies of itself.

    g++ marks the statics of inline functions as unique in the whole process. Weak ones are not.
    """
    if not content.startswith(b"\x7fELF\x02\x01"):
        return content
    copy = bytearray(content)
    try:
        first, size, count = struct.unpack_from("<40xQ10xHH", copy)
        sections = [struct.unpack_from("<4xI16xQQI", copy, first + size * index) for index in range(count)]
        for _, start, length, link in (each for each in sections if each[0] == _DYNAMIC_SYMBOLS):
            for at in range(start, start + length, _SYMBOL.size):
                name, info, _, section, *_ = _SYMBOL.unpack_from(copy, at)
                if info >> 4 == _GNU_UNIQUE:
                    copy[at + 4] = _WEAK << 4 | info & 15
                elif section == _UNDEFINED and content.startswith(_EXITS, sections[link][1] + name):
                    _SYMBOL.pack_into(copy, at, name, _WEAK << 4 | _FUNCTION, _HIDDEN, _ABSOLUTE, leave_address, 0)
    except (struct.error, IndexError):  # the system's loader will say what is wrong with it
        return content
    return bytes(copy)
