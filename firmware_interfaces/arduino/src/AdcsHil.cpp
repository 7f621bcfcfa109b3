// A coil's "dipole" here is its duty, from -1 to 1, and a photodiode reads a share of the ADC's range. The bench scales both.
#include "AdcsHil.h"

#include <Wire.h>

#include "hil.h"

namespace {

const int PWM_STEPS = 255;
const unsigned long I2C_TIMEOUT_US = 5000;
#if defined(ESP32) || defined(ARDUINO_ARCH_RP2040)
const double ADC_STEPS = 4095;
#else
const double ADC_STEPS = 1023;
#endif

Stream *line;
const CoilPins *coil_pins;
const uint8_t *diode_pins;
uint8_t diode_count;

hil_magnetorquer_command order;
hil_magnetorquer_sample coils;
struct {
    double valid, time_s, light[AdcsHil::MAX_PHOTODIODES];
} diodes;
unsigned long switched_on_us, on_time_us;
hil_device devices[2];
hil_board board;

void drive(const CoilPins &pins, int steps) {
    if (pins.pwm == NO_PIN) {
        analogWrite(steps < 0 ? pins.forward : pins.reverse, 0);
        analogWrite(steps < 0 ? pins.reverse : pins.forward, abs(steps));
        return;
    }
    digitalWrite(pins.forward, steps > 0);
    digitalWrite(pins.reverse, steps < 0);
    analogWrite(pins.pwm, abs(steps));
}

void obey_coils() {
    on_time_us = order.on_time_s > 0 ? (unsigned long)(1e6 * (order.on_time_s < 1000 ? order.on_time_s : 1000)) : 0;
    for (int axis = 0; axis < 3; axis++) {
        double duty = order.dipole_A_m2[axis];
        int steps = on_time_us && !isnan(duty) ? (int)lround(PWM_STEPS * constrain(duty, -1.0, 1.0)) : 0;
        drive(coil_pins[axis], steps);
        coils.dipole_A_m2[axis] = (double)steps / PWM_STEPS;
    }
    switched_on_us = micros();
}

void measure_coils() { coils.valid = 1; }

void measure_diodes() {
    for (uint8_t at = 0; at < diode_count; at++) diodes.light[at] = analogRead(diode_pins[at]) / ADC_STEPS;
    diodes.valid = 1;
}

bool transfer(uint8_t address, const uint8_t *sent, size_t sent_count, uint8_t *received, size_t count) {
    if (sent_count > 0 || count == 0) {
        Wire.beginTransmission(address);
        if (Wire.write(sent, sent_count) != sent_count || Wire.endTransmission(count == 0) != 0) return false;
    }
    if (count > 0 && (size_t)Wire.requestFrom((int)address, (int)count) != count) return false;
    for (size_t at = 0; at < count; at++) received[at] = (uint8_t)Wire.read();
    return true;
}

void put(uint8_t byte) { line->write(byte); }

}  // namespace

void AdcsHil::attach(Stream &stream, const CoilPins *pins, const uint8_t *photodiodes, uint8_t count) {
    line = &stream, coil_pins = pins, diode_pins = photodiodes;
    diode_count = count < MAX_PHOTODIODES ? count : MAX_PHOTODIODES;
    for (int axis = 0; axis < 3; axis++) {
        if (pins[axis].pwm != NO_PIN) pinMode(pins[axis].pwm, OUTPUT);
        pinMode(pins[axis].forward, OUTPUT);
        pinMode(pins[axis].reverse, OUTPUT);
    }
    obey_coils();
#ifdef ARDUINO_ARCH_RP2040
    analogReadResolution(12);
#endif
    Wire.begin();
    Wire.setClock(400000);
#if defined(WIRE_HAS_TIMEOUT) || defined(ARDUINO_ARCH_AVR)
    Wire.setWireTimeout(I2C_TIMEOUT_US, true);  // a stuck bus must not keep the coils on
#endif

    devices[0] = {"magnetorquer", &coils, &order, sizeof coils, sizeof order, measure_coils, obey_coils, 0, false};
    devices[1] = {"photodiodes", &diodes, nullptr, uint16_t((2 + diode_count) * sizeof(double)), 0, measure_diodes, nullptr, 0, false};
    board.name = "AdcsHil bench", board.devices = devices, board.device_count = diode_count ? 2 : 1;
    board.put = put, board.i2c = transfer;
}

void AdcsHil::serve() {
    if (line->available()) hil_board_feed(&board, (uint8_t)line->read(), millis());
    hil_board_watch(&board, millis());
    if (on_time_us && micros() - switched_on_us >= on_time_us) {
        order.on_time_s = 0;
        obey_coils();
    }
}
