/* What flight code in C or C++ sees of the bench. Everything is SI. See docs/c-code.md. */
#ifndef HIL_CONTROLLER_H
#define HIL_CONTROLLER_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#if defined(_WIN32) && defined(HIL_RUNTIME)
#define HIL_EXPORT __declspec(dllexport)
#define HIL_PROVIDED
#elif defined(_WIN32)
#define HIL_EXPORT __declspec(dllexport)
#define HIL_PROVIDED static inline
#else
#define HIL_EXPORT __attribute__((visibility("default")))
#define HIL_PROVIDED HIL_EXPORT
#endif

/* Define one of these two. */
HIL_EXPORT void hil_step(double t_s); /* called once a period */
HIL_EXPORT void hil_main(void);       /* or a loop that never returns, and waits with hil_delay_s */

/* "mag.field_T" or "estimates.attitude", say. It returns false while the signal is not valid. */
HIL_PROVIDED bool hil_read(const char *signal, double *values, int count);
/* "mtq.dipole_A_m2" or "torque_N_m", say. It lasts a period under hil_step, and until the next write under hil_main. */
HIL_PROVIDED void hil_write(const char *signal, const double *values, int count);
/* A number from the scenario's [flightsw.controller] parameters. */
HIL_PROVIDED double hil_parameter(const char *name);
/* Sets the telemetry signal flightsw.user.NAME. */
HIL_PROVIDED void hil_log(const char *name, double value);
HIL_PROVIDED double hil_time_s(void);
/* Simulated time passes. */
HIL_PROVIDED void hil_delay_s(double seconds);
/* Writes and then reads, with a repeated START between. It returns 0, or -1 if nothing acknowledges. */
HIL_PROVIDED int hil_i2c_transfer(uint8_t address, const uint8_t *sent, size_t sent_count, uint8_t *received,
                                  size_t received_count);

/* The rest is not for your own use. */

struct hil_bench {
    bool (*read)(const char *, double *, int);
    void (*write)(const char *, const double *, int);
    double (*parameter)(const char *);
    void (*log)(const char *, double);
    double (*time_s)(void);
    void (*delay_s)(double);
    int (*i2c_transfer)(uint8_t, const uint8_t *, size_t, uint8_t *, size_t);
    void (*leave)(int);
};

#if defined(_WIN32) && !defined(HIL_RUNTIME)
/* A DLL cannot leave names undefined, so the bench fills in this pointer when it loads one. */
HIL_EXPORT __declspec(selectany) const struct hil_bench *hil_bench = NULL;
HIL_PROVIDED bool hil_read(const char *s, double *v, int n) { return hil_bench && hil_bench->read(s, v, n); }
HIL_PROVIDED void hil_write(const char *s, const double *v, int n) { if (hil_bench) hil_bench->write(s, v, n); }
HIL_PROVIDED double hil_parameter(const char *name) { return hil_bench->parameter(name); }
HIL_PROVIDED void hil_log(const char *name, double value) { if (hil_bench) hil_bench->log(name, value); }
HIL_PROVIDED double hil_time_s(void) { return hil_bench ? hil_bench->time_s() : 0.0; }
HIL_PROVIDED void hil_delay_s(double seconds) { if (hil_bench) hil_bench->delay_s(seconds); }
HIL_PROVIDED int hil_i2c_transfer(uint8_t a, const uint8_t *s, size_t n, uint8_t *r, size_t m)
{
    return hil_bench ? hil_bench->i2c_transfer(a, s, n, r, m) : -1;
}
#endif

#ifndef HIL_RUNTIME
/* Telemetry is laid out before the first tick, so each call leaves its name in the library for the bench to find. */
static inline void hil_mark(const char *text)
{
    const char *volatile kept = text;
    (void)kept;
}
#define HIL_TEXT(name) #name
#define hil_log(name, ...) (hil_mark("hil_log:" HIL_TEXT(name)), (hil_log)(name, __VA_ARGS__))
#endif

#ifdef __cplusplus
}
#endif

#endif
