"""STMicroelectronics' gyros and magnetometers. The registers have their data sheets' names."""

import math

from firmware_interfaces.chips.base import Chip, Setup

MILLIDEGREE, MILLIGAUSS = math.radians(1e-3), 1e-7
WHO_AM_I = 0x0F


class Lsm6dsox(Chip):
    CTRL2_G, CTRL3_C, CTRL9_XL, STATUS_REG = 0x11, 0x12, 0x18, 0x1E
    RATES_HZ = 0.0, 12.5, 26.0, 52.0, 104.0, 208.0, 416.0, 833.0, 1666.0, 3332.0, 6664.0, 0.0, 0.0, 0.0, 0.0, 0.0

    addresses, data_at, ready = (0x6A, 0x6B), 0x22, {STATUS_REG: 0x07}
    defaults = {WHO_AM_I: 0x6C, CTRL3_C: 0x04, CTRL9_XL: 0xE0}
    read_only, resets, self_clearing = (WHO_AM_I, *range(0x1A, 0x2E)), (CTRL3_C, 0x01), {CTRL3_C: 0x80}

    def setup(self) -> Setup:
        control = self.registers[self.CTRL2_G]
        step = 4.375 if control & 0x02 else 8.75 * 2 ** (control >> 2 & 3)
        return Setup(self.RATES_HZ[control >> 4], step * MILLIDEGREE)

    def increments(self) -> bool:
        return bool(self.registers[self.CTRL3_C] & 0x04)


class Lsm9ds1Gyro(Chip):
    CTRL_REG1_G, CTRL_REG4, CTRL_REG5_XL, CTRL_REG8 = 0x10, 0x1E, 0x1F, 0x22
    RATES_HZ, STEPS = (0.0, 14.9, 59.5, 119.0, 238.0, 476.0, 952.0, 0.0), (8.75, 17.5, 35.0, 70.0)

    addresses, data_at, ready = (0x6B, 0x6A), 0x18, {0x17: 0x07, 0x27: 0x07}
    defaults = {WHO_AM_I: 0x68, CTRL_REG4: 0x38, CTRL_REG5_XL: 0x38, CTRL_REG8: 0x04}
    read_only = (WHO_AM_I, *range(0x14, 0x1E), *range(0x26, 0x2E))
    resets, self_clearing = (CTRL_REG8, 0x01), {CTRL_REG8: 0x80}

    def setup(self) -> Setup:
        control, is_big_endian = self.registers[self.CTRL_REG1_G], bool(self.registers[self.CTRL_REG8] & 0x02)
        return Setup(self.RATES_HZ[control >> 5], self.STEPS[control >> 3 & 3] * MILLIDEGREE, is_big_endian)

    def increments(self) -> bool:
        return bool(self.registers[self.CTRL_REG8] & 0x04)


class Lis2mdl(Chip):
    WHO_AM_I, CFG_REG_A, CFG_REG_C, INT_CTRL_REG, STATUS_REG = 0x4F, 0x60, 0x62, 0x63, 0x67

    addresses, data_at, offset_at, ready = (0x1E,), 0x68, 0x45, {STATUS_REG: 0x0F}
    defaults = {WHO_AM_I: 0x40, CFG_REG_A: 0x03, INT_CTRL_REG: 0xE0}
    read_only, resets, self_clearing = (WHO_AM_I, 0x64, *range(0x67, 0x70)), (CFG_REG_A, 0x20), {CFG_REG_A: 0x40}

    def setup(self) -> Setup:
        control, is_big_endian = self.registers[self.CFG_REG_A], bool(self.registers[self.CFG_REG_C] & 0x08)
        rate_hz = 0.0 if control & 3 else (10.0, 20.0, 50.0, 100.0)[control >> 2 & 3]
        return Setup(rate_hz, 1.5 * MILLIGAUSS, is_big_endian, is_single=control & 3 == 1)

    def power_down(self) -> None:
        self.registers[self.CFG_REG_A] |= 0x03


class Lis3mdl(Chip):
    CTRL_REG1, CTRL_REG2, CTRL_REG3, CTRL_REG4, STATUS_REG = 0x20, 0x21, 0x22, 0x23, 0x27
    STEPS = 1000.0 / 6842.0, 1000.0 / 3421.0, 1000.0 / 2281.0, 1000.0 / 1711.0
    FAST_RATES_HZ = 1000.0, 560.0, 300.0, 155.0  # by the operating mode

    addresses, data_at, offset_at, ready = (0x1C, 0x1E), 0x28, 0x05, {STATUS_REG: 0x0F}
    defaults = {WHO_AM_I: 0x3D, CTRL_REG1: 0x10, CTRL_REG3: 0x03}
    read_only, resets, self_clearing = (WHO_AM_I, *range(0x27, 0x30)), (CTRL_REG2, 0x04), {CTRL_REG2: 0x08}

    def setup(self) -> Setup:
        speed, scale, power, order = self.registers[self.CTRL_REG1 : self.CTRL_REG4 + 1]
        rate_hz = self.FAST_RATES_HZ[speed >> 5 & 3] if speed & 0x02 else 0.625 * 2 ** (speed >> 2 & 7)
        rate_hz = 0.0 if power & 3 else 0.625 if power & 0x20 else rate_hz
        return Setup(rate_hz, self.STEPS[scale >> 5 & 3] * MILLIGAUSS, bool(order & 0x02), is_single=power & 3 == 1)

    def power_down(self) -> None:
        self.registers[self.CTRL_REG3] |= 0x03


class Lsm9ds1Magnetometer(Lis3mdl):
    STEPS = 0.14, 0.29, 0.43, 0.58
    addresses = 0x1E, 0x1C
