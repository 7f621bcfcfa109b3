"""InvenSense's MPU-6050. The registers have its register map's names."""

import math

from firmware_interfaces.chips.base import Chip, Setup


class Mpu6050(Chip):
    SMPLRT_DIV, CONFIG, GYRO_CONFIG, INT_STATUS, TEMP_OUT = 0x19, 0x1A, 0x1B, 0x3A, 0x41
    SIGNAL_PATH_RESET, USER_CTRL, PWR_MGMT_1, WHO_AM_I = 0x68, 0x6A, 0x6B, 0x75
    COUNTS_PER_DEG_S = 131.0, 65.5, 32.8, 16.4

    addresses, data_at, ready = (0x68, 0x69), 0x43, {INT_STATUS: 0x01}
    defaults = {WHO_AM_I: 0x68, PWR_MGMT_1: 0x40, TEMP_OUT: 0xF0, TEMP_OUT + 1: 0xB0}  # asleep, at 25 °C
    read_only, resets = (WHO_AM_I, *range(0x3A, 0x61)), (PWR_MGMT_1, 0x80)
    self_clearing = {SIGNAL_PATH_RESET: 0x07, USER_CTRL: 0x07}

    def setup(self) -> Setup:
        divisor, filtering, scale = self.registers[self.SMPLRT_DIV : self.GYRO_CONFIG + 1]
        rate_hz = (8000.0 if filtering & 7 in (0, 7) else 1000.0) / (1 + divisor)
        step = math.radians(1.0 / self.COUNTS_PER_DEG_S[scale >> 3 & 3])
        return Setup(0.0 if self.registers[self.PWR_MGMT_1] & 0x40 else rate_hz, step, is_big_endian=True)
