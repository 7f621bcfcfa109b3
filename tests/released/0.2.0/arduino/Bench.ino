// The whole bench on one board: an I2C bridge, three coils and photodiodes. Only this table should need changing.
#include <AdcsHil.h>

// Each coil's H-bridge, such as half of a TB6612 or an L298: a PWM pin, and the two direction pins.
// For a bridge with only two inputs, such as a DRV8833, write {NO_PIN, A, B}, where both can give PWM.
const CoilPins COILS[3] = {
    {9, 2, 4},    // x
    {10, 7, 8},   // y
    {11, 12, 6},  // z
};

// In the order of the scenario's `normals`. An Uno has no A6 or A7, which a Nano has.
const uint8_t PHOTODIODES[] = {A0, A1, A2, A3, A6, A7};

const unsigned long BAUD = 115200;

void setup() { AdcsHil::begin(Serial, BAUD, COILS, PHOTODIODES, sizeof PHOTODIODES); }

void loop() { AdcsHil::serve(); }
