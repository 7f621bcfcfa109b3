// The board's side of the drivers "arduino" and of every I2C driver. See docs/bench.md of adcs-hil.
#pragma once

#include <Arduino.h>

const uint8_t NO_PIN = 255;

struct CoilPins {
    uint8_t pwm, forward, reverse;
};

namespace AdcsHil {

const uint8_t MAX_PHOTODIODES = 16;

// The coils start switched off. The tables must outlive the call.
void attach(Stream &line, const CoilPins *coils, const uint8_t *photodiodes, uint8_t photodiode_count);

template <class SerialPort>
void begin(SerialPort &line, unsigned long baud, const CoilPins *coils, const uint8_t *photodiodes, uint8_t count) {
    line.begin(baud);
    attach(line, coils, photodiodes, count);
}

// Call it as often as can be. It answers the bench, and switches the coils off when their time is up.
void serve();

}  // namespace AdcsHil
