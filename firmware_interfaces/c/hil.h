/* The two roles that firmware can take: a flight computer, or a board of devices.
   Fill in the first fields of a zeroed struct, then feed it every byte that arrives. */
#ifndef HIL_H
#define HIL_H

#include "hil_wire.h"

#ifdef __cplusplus
extern "C" {
#endif

typedef struct { double valid, time_s, field_T[3]; } hil_magnetometer_sample;
typedef struct { double valid, time_s, rate_rad_s[3]; } hil_gyro_sample;
typedef struct { double valid, time_s, attitude[4]; } hil_star_tracker_sample;
typedef struct { double valid, time_s, direction[3]; } hil_sun_sensor_sample;
typedef struct { double valid, time_s, direction[3]; } hil_horizon_sensor_sample;
typedef struct { double valid, time_s, position_m[3], velocity_m_s[3], gps_week, gps_time_of_week_s; } hil_gnss_sample;
typedef struct { double valid, time_s, dipole_A_m2[3]; } hil_magnetorquer_sample;
typedef struct { double dipole_A_m2[3], on_time_s; } hil_magnetorquer_command;
typedef struct { double valid, time_s, speed_rad_s; } hil_wheel_sample;
typedef struct { double torque_N_m; } hil_wheel_command;

typedef struct { const char *name, *type; } hil_device_name;

typedef struct {
    uint64_t period_ns;
    const hil_device_name *devices; /* sorted by name */
    uint16_t device_count;
    void *samples, *commands; /* the devices' records, end to end in that order */
    uint16_t samples_size, commands_size;
    void (*step)(uint64_t tick); /* turns samples into commands, which start as zeros */
    hil_put_byte put;

    hil_deframer deframer;
    hil_writer reply;
    uint64_t next_tick;
    bool greeted;
} hil_flight;

/* False when the plant has said goodbye. A new HELLO starts the next run from tick 0. */
bool hil_flight_feed(hil_flight *flight, uint8_t byte);

typedef struct {
    const char *type;
    void *sample, *command; /* no command for a sensor */
    uint16_t sample_size, command_size;
    void (*measure)(void);
    void (*obey)(void); /* the command has changed; all zeros must be safe */

    uint32_t safe_at_ms;
    bool commanded;
} hil_device;

typedef struct {
    const char *name;
    hil_device *devices;
    uint16_t device_count;
    hil_put_byte put;

    hil_deframer deframer;
    hil_writer reply;

    /* Optional, for a board that is also an I2C bridge. It writes, and then reads after a repeated START. */
    bool (*i2c)(uint8_t address, const uint8_t *sent, size_t sent_count, uint8_t *received, size_t received_count);
} hil_board;

void hil_board_feed(hil_board *board, uint8_t byte, uint32_t now_ms);

/* Call it often: it makes safe each actuator whose commands have stopped. */
void hil_board_watch(hil_board *board, uint32_t now_ms);

#ifdef __cplusplus
}
#endif

#endif
