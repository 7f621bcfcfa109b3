"""Device models. Each type in firmware_interfaces.datasheets has a module of its name here, with a `Model` class."""

from importlib import import_module

from firmware_interfaces.datasheets import DATASHEETS
from plant.devices.base import DeviceModel

MODELS: dict[str, type[DeviceModel]] = {kind: import_module(f"{__name__}.{kind}").Model for kind in DATASHEETS}
