"""`hil firmware`: the Arduino library, put together from the installed package."""

import shutil
from pathlib import Path

import firmware_interfaces
from hil.errors import InputError

_HOME = Path(firmware_interfaces.__file__).parent


def copy_library(folder: Path) -> Path:
    library = folder / "AdcsHil"
    try:
        shutil.copytree(_HOME / "arduino", library, copy_function=shutil.copyfile)
        for name in ("hil.c", "hil.h", "hil_wire.c", "hil_wire.h"):
            shutil.copyfile(_HOME / "c" / name, library / "src" / name)
    except FileExistsError:
        raise InputError(f"{library}: is there already, and may hold your own pins. Move it away first") from None
    except OSError as error:
        raise InputError(f"{library}: {error.strerror}") from None
    return library
