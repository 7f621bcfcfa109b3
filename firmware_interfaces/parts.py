"""What `part = "..."` fills in. Each range is the one that Adafruit's driver sets. `make docs` lists them with their sources."""

from typing import NamedTuple


class Figure(NamedTuple):
    key: str
    value: float
    source: str


def _figures(
    keys: tuple[str, str, str], sheet: str, noise: float, step: float, most: float, assumed: str
) -> list[Figure]:
    sources = f"Assumed, {assumed}" if assumed else sheet, sheet, sheet
    return [Figure(*each) for each in zip(keys, (noise, step, most), sources, strict=True)]


def _gyro(sheet: str, noise: float, step: float, most: float, assumed: str = "") -> list[Figure]:
    return _figures(
        ("angle_random_walk_deg_s_rthz", "resolution_deg_s", "range_deg_s"), sheet, noise, step, most, assumed
    )


def _magnetometer(sheet: str, noise: float, step: float, most: float, assumed: str = "") -> list[Figure]:
    return _figures(("noise_uT", "resolution_uT", "range_uT"), sheet, noise, step, most, assumed)


_LSM9DS1, _ICM20948 = (
    "ST, *LSM9DS1* data sheet, sensor characteristics",
    "TDK InvenSense, *ICM-20948* data sheet, specifications",
)
_BNO055 = "Bosch Sensortec, *BNO055* data sheet, electrical and physical characteristics"

# By the type of device, and then by part.
PARTS: dict[str, dict[str, list[Figure]]] = {
    "gyro": {
        "lsm6dsox": _gyro("ST, *LSM6DSOX* data sheet, mechanical characteristics", 0.0038, 0.00875, 250.0),
        "lsm9ds1": _gyro(_LSM9DS1, 0.015, 0.00875, 245.0, assumed="as for the ICM-20948; its data sheet gives none"),
        "mpu6050": _gyro("InvenSense, *MPU-6000 and MPU-6050 Product Specification*", 0.005, 1.0 / 65.5, 500.0),
        "icm20948": _gyro(_ICM20948, 0.015, 1.0 / 65.5, 500.0),
        "bno055": _gyro(_BNO055, 0.014, 1.0 / 16.0, 2000.0),
    },
    "magnetometer": {
        "lis2mdl": _magnetometer("ST, *LIS2MDL* data sheet, sensor characteristics", 0.3, 0.15, 4915.2),
        "lis3mdl": _magnetometer("ST, *LIS3MDL* data sheet, magnetic characteristics", 0.41, 100.0 / 6842.0, 400.0),
        "lsm9ds1": _magnetometer(_LSM9DS1, 0.41, 0.014, 400.0, assumed="as for the LIS3MDL; its data sheet gives none"),
        "icm20948": _magnetometer(_ICM20948, 0.6, 0.15, 4900.0, assumed="as for the BNO055; its data sheet gives none"),
        "bno055": _magnetometer(_BNO055, 0.6, 0.3, 1300.0),
    },
}
