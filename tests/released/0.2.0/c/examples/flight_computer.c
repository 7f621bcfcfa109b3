/* A B-dot flight computer that takes the place of `hil flightsw` in the detumble scenario. */
#include "hil.h"
#include "platform.h"

#define GAIN_A_M2_S_T 6e4
#define MAX_DIPOLE_A_M2 0.2
#define ON_TIME_S 0.215 /* the rest of the period lets the coils' field die before the next sample */
#define PLAUSIBLE_T 100e-6

static const hil_device_name devices[] = {{"gyro", "gyro"}, {"mag", "magnetometer"}, {"mtq", "magnetorquer"}};
static struct { hil_gyro_sample gyro; hil_magnetometer_sample mag; hil_magnetorquer_sample mtq; } samples;
static hil_magnetorquer_command coils;
static hil_magnetometer_sample previous;

static double size_of(double value) { return value < 0 ? -value : value; }

static void step(uint64_t tick) {
    const hil_magnetometer_sample *now = &samples.mag;
    double span_s = now->time_s - previous.time_s, largest = MAX_DIPOLE_A_M2;
    bool believed = now->valid != 0;
    for (int axis = 0; axis < 3; axis++) believed = believed && size_of(now->field_T[axis]) < PLAUSIBLE_T;
    if (tick == 0) previous.valid = 0;
    if (!believed) return;
    if (previous.valid != 0 && span_s > 0 && span_s < 1) {
        for (int axis = 0; axis < 3; axis++) {
            coils.dipole_A_m2[axis] = -GAIN_A_M2_S_T * (now->field_T[axis] - previous.field_T[axis]) / span_s;
            if (size_of(coils.dipole_A_m2[axis]) > largest) largest = size_of(coils.dipole_A_m2[axis]);
        }
        for (int axis = 0; axis < 3; axis++) coils.dipole_A_m2[axis] *= MAX_DIPOLE_A_M2 / largest;
        coils.on_time_s = ON_TIME_S;
    }
    previous = *now;
}

static hil_flight flight = {
    .period_ns = 250000000,
    .devices = devices, .device_count = 3,
    .samples = &samples, .samples_size = sizeof samples,
    .commands = &coils, .commands_size = sizeof coils,
    .step = step, .put = platform_put,
};

int main(int argc, char **argv) {
    platform_start(argc, argv);
    for (;;) {
        int byte = platform_get();
        if (byte >= 0 && !hil_flight_feed(&flight, (uint8_t)byte)) return 0;
    }
}
