"""Register-level emulators of chip sensors, written from their data sheets. Each has a class, and a line here."""

from firmware_interfaces.chips.base import Chip
from firmware_interfaces.chips.invensense import Mpu6050
from firmware_interfaces.chips.st import Lis2mdl, Lis3mdl, Lsm6dsox, Lsm9ds1Gyro, Lsm9ds1Magnetometer

__all__ = ["CHIPS", "Chip"]

# By part, and then by the type of device. A part with two sensors answers at two addresses.
CHIPS: dict[str, dict[str, type[Chip]]] = {
    "lsm6dsox": {"gyro": Lsm6dsox},
    "lis2mdl": {"magnetometer": Lis2mdl},
    "lis3mdl": {"magnetometer": Lis3mdl},
    "lsm9ds1": {"gyro": Lsm9ds1Gyro, "magnetometer": Lsm9ds1Magnetometer},
    "mpu6050": {"gyro": Mpu6050},
}
