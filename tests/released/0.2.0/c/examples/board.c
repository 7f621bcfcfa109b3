/* A magnetometer and three coils on one board, for the driver "hil".
   read_field and drive_coil imitate a board at rest on a desk: put your own sensor and H-bridges there. */
#include "hil.h"
#include "platform.h"

#define MAX_DIPOLE_A_M2 0.2

static hil_magnetometer_sample field;
static hil_magnetorquer_sample coils;
static hil_magnetorquer_command order;
static uint32_t switched_on_ms;

static double read_field(int axis) {
    static const double room_T[3] = {20e-6, -5e-6, 40e-6};
    static uint32_t noise = 1;
    noise = noise * 1664525u + 1013904223u;
    return room_T[axis] + 100e-9 * (noise / 4294967296.0 - 0.5);
}

static void drive_coil(int axis, double dipole_A_m2) { coils.dipole_A_m2[axis] = dipole_A_m2; }

static void measure_field(void) {
    for (int axis = 0; axis < 3; axis++) field.field_T[axis] = read_field(axis);
    field.valid = 1;
}

static void measure_coils(void) { coils.valid = 1; }

static void obey_coils(void) {
    for (int axis = 0; axis < 3; axis++) {
        double wanted = order.on_time_s > 0 ? order.dipole_A_m2[axis] : 0;
        drive_coil(axis, wanted > MAX_DIPOLE_A_M2 ? MAX_DIPOLE_A_M2 : wanted < -MAX_DIPOLE_A_M2 ? -MAX_DIPOLE_A_M2 : wanted);
    }
    switched_on_ms = platform_ms();
}

static hil_device devices[] = {
    {.type = "magnetometer", .sample = &field, .sample_size = sizeof field, .measure = measure_field},
    {.type = "magnetorquer", .sample = &coils, .sample_size = sizeof coils, .measure = measure_coils,
     .command = &order, .command_size = sizeof order, .obey = obey_coils},
};
static hil_board board = {.name = "example board", .devices = devices, .device_count = 2, .put = platform_put};

int main(int argc, char **argv) {
    platform_start(argc, argv);
    for (;;) {
        int byte = platform_get();
        if (byte >= 0) hil_board_feed(&board, (uint8_t)byte, platform_ms());
        hil_board_watch(&board, platform_ms());
        if (order.on_time_s > 0 && platform_ms() - switched_on_ms > order.on_time_s * 1000) {
            order.on_time_s = 0;
            obey_coils();
        }
    }
}
