/* The bench's side of hil_controller.h. flightsw/user/native.py names the signals, and calls hil_session_tick each tick.
 *
 * The plant takes one command a tick. Where a delay lets a command change within a tick, the plant gets its mean.
 */
#define HIL_RUNTIME
#include <fenv.h>
#include <math.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "guard.h"
#include "include/hil_controller.h"
#include "libc.h"

#ifndef _WIN32
#include <unistd.h>
static pid_t process;
#endif

typedef enum { INPUT, OUTPUT, PARAMETER, LOG, FIELD_INPUT, NO_KIND } kind; /* the same as in native.py */
enum { MOST_VALUES = 4, CACHE_SLOTS = 64, MOST_UNKNOWN = 16, CANCELS_TOLERATED = 3, FREE_POLLS = 100 };
enum { ABORTED = 3 }; /* the bench's exit status */
enum { POLL_NS = 10000, I2C_BYTE_NS = 22500 }; /* nine bits at 400 kHz */

typedef struct {
    char *name;
    kind kind;
    int count;
    double *values;
    double *flag;    /* an input is valid while this is set, and writing an output sets it */
    double *on_time; /* of a coil's command */
    bool is_written, has_varied;
    double held[MOST_VALUES], impulse[MOST_VALUES];
    int64_t written_ns, summed_ns, on_until_ns;
    int cancels;
} signal_entry;

typedef struct {
    const int64_t *tick;
    int64_t period_ns;
    int64_t quiet_ns; /* after which a magnetometer no longer feels the coils */
    void (*report)(int is_failure, const char *message, int kind, const char *name, const uint64_t *offsets, int count);
    int (*transfer)(uint8_t, const uint8_t *, size_t, uint8_t *, size_t, double time_s); /* 1 from a magnetometer */
} wiring;

typedef struct {
    wiring bench;
    guard *guard;
    libc_state *libc;
    const char *path;
    void (*step)(double);
    void (*main)(void);
    signal_entry *signals, **outputs, *cache[CACHE_SLOTS];
    int signal_count, output_count, polls, unknown_count, rounding;
    int64_t start_ns, now_ns, wake_ns, coils_off_ns, rest_ns;
    bool has_failed, has_rested, reads_between_ticks;
    char message[400], name[120], unknown[MOST_UNKNOWN][64];
    kind sought;
    struct { bool is_due; uint8_t address; const uint8_t *sent; size_t sent_count; uint8_t *received; size_t count; int result; } i2c;
} session;

static _Noreturn void fail(session *s, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(s->message, sizeof s->message, format, arguments);
    va_end(arguments);
    guard_escape(s->message);
}

static signal_entry *look_up(session *s, kind wanted, const char *name)
{
    signal_entry **slot = &s->cache[((uintptr_t)name * 2654435761u >> 8) % CACHE_SLOTS], *each = *slot;
    if (each && each->kind % FIELD_INPUT == wanted && strcmp(each->name, name) == 0) return each;
    for (each = s->signals; each < s->signals + s->signal_count; each++)
        if (each->kind % FIELD_INPUT == wanted && strcmp(each->name, name) == 0) return *slot = each;
    return NULL;
}

static signal_entry *find(session *s, kind wanted, const char *name, int count, const char *call)
{
    signal_entry *found = look_up(s, wanted, name);
    if (!found) {
        s->sought = wanted;
        snprintf(s->name, sizeof s->name, "%s", name);
        fail(s, "gave %s the unknown name \"%s\"", call, s->name);
    }
    if (found->count != count) fail(s, "gave %s a count of %d for \"%s\", which has %d", call, count, name, found->count);
    return found;
}

static bool is_zero(const double *values, int count)
{
    while (count && values[count - 1] == 0.0) count--;
    return count == 0;
}

static void sum_until(signal_entry *output, int64_t time_ns)
{
    for (int at = 0; at < output->count; at++) output->impulse[at] += output->held[at] * (double)(time_ns - output->summed_ns);
    if (time_ns > output->summed_ns && !is_zero(output->held, output->count)) output->on_until_ns = time_ns;
    output->summed_ns = time_ns;
}

/* A sample is taken only at a tick. If the code reads between ticks, its coils rest before each tick as they did before its read. */
static void note_field_read(session *s)
{
    bool is_on = false;
    for (int at = 0; at < s->output_count; at++)
        is_on |= s->outputs[at]->on_time && !is_zero(s->outputs[at]->held, s->outputs[at]->count);
    s->reads_between_ticks |= s->now_ns != s->start_ns;
    if (is_on || !s->has_rested) s->rest_ns = is_on ? 0 : s->now_ns - s->coils_off_ns;
    if (s->rest_ns > s->bench.quiet_ns) s->rest_ns = s->bench.quiet_ns;
    s->has_rested = !is_on;
}

static void pass_time(session *s, int64_t span_ns)
{
    int64_t until_ns = s->now_ns + span_ns;
    if (until_ns < s->start_ns + s->bench.period_ns + (s->step != NULL)) {
        s->now_ns = until_ns;
    } else if (s->step) {
        fail(s, "waited for longer than a period in hil_step. A loop that blocks belongs in hil_main");
    } else {
        s->wake_ns = until_ns;
        guard_yield(s->guard);
    }
}

bool hil_read(const char *name, double *values, int count)
{
    session *s = guard_owner();
    if (!s) return false;
    signal_entry *input = find(s, INPUT, name, count, "hil_read");
    if (input->kind == FIELD_INPUT && s->main) note_field_read(s);
    for (int at = 0; at < count; at++) values[at] = input->values[at];
    return !input->flag || *input->flag != 0.0;
}

void hil_write(const char *name, const double *values, int count)
{
    session *s = guard_owner();
    if (!s) return;
    signal_entry *output = find(s, OUTPUT, name, count, "hil_write");
    if (!is_zero(output->held, count) && is_zero(values, count)) {
        output->cancels = output->written_ns == s->now_ns ? output->cancels + 1 : output->cancels;
        if (output->on_time && output->written_ns != s->now_ns) s->coils_off_ns = s->now_ns, s->has_rested = false;
    }
    output->has_varied |= s->now_ns != s->start_ns;
    sum_until(output, s->now_ns);
    for (int at = 0; at < count; at++)
        if (!isfinite(output->held[at] = values[at])) fail(s, "wrote NaN or infinity to \"%s\"", name);
    output->is_written = true, output->written_ns = s->now_ns;
}

double hil_parameter(const char *name)
{
    session *s = guard_owner();
    return s ? *find(s, PARAMETER, name, 1, "hil_parameter")->values : NAN;
}

void hil_log(const char *name, double value)
{
    session *s = guard_owner();
    signal_entry *log = s ? look_up(s, LOG, name) : NULL;
    if (log) {
        *log->values = value;
    } else if (s && s->unknown_count < MOST_UNKNOWN) {
        snprintf(s->unknown[s->unknown_count++], sizeof *s->unknown, "%s", name);
    }
}

double hil_time_s(void)
{
    session *s = guard_owner();
    if (s && s->main && ++s->polls > FREE_POLLS) pass_time(s, POLL_NS); /* it is waiting by watching the clock */
    return s ? (double)s->now_ns / 1e9 : 0.0;
}

void hil_delay_s(double seconds)
{
    session *s = guard_owner();
    if (s && isnan(seconds)) fail(s, "gave hil_delay_s NaN");
    if (!s || !(s->main || s->step) || seconds <= 0.0) return;
    s->polls = 0;
    pass_time(s, 1000 * llround(fmin(fmax(seconds * 1e6, 1.0), 1e15))); /* whole microseconds, so that a float's 0.1 is 0.1 */
}

static void serve_i2c(session *s)
{
    guard_set_armed(s->guard, false);
    s->i2c.result = s->bench.transfer(s->i2c.address, s->i2c.sent, s->i2c.sent_count, s->i2c.received, s->i2c.count, (double)s->now_ns / 1e9);
    guard_set_armed(s->guard, true);
    s->i2c.is_due = false;
}

int hil_i2c_transfer(uint8_t address, const uint8_t *sent, size_t sent_count, uint8_t *received, size_t received_count)
{
    session *s = guard_owner();
    uint8_t out[256], in[256]; /* copies, so that a bad pointer faults here, under the guard */
    if (!s || !(s->main || s->step)) return -1;
    if (sent_count > sizeof out || received_count > sizeof in) fail(s, "gave hil_i2c_transfer more than %d bytes", (int)sizeof in);
    if (sent_count) memcpy(out, sent, sent_count);
    s->i2c.address = address, s->i2c.sent = out, s->i2c.sent_count = sent_count, s->i2c.received = in, s->i2c.count = received_count;
    s->i2c.is_due = true;
    if (s->main) guard_yield(s->guard); /* Python must run on its own stack */
    else serve_i2c(s);
    int result = s->i2c.result;
    if (result >= 0 && received_count) memcpy(received, in, received_count);
    if (result > 0 && s->main) note_field_read(s);
    if (s->main) pass_time(s, I2C_BYTE_NS * (int64_t)(2 + sent_count + received_count));
    return result < 0 ? -1 : 0;
}

bool is_forked(void)
{
#ifdef _WIN32
    return false;
#else
    return getpid() != process;
#endif
}

HIL_EXPORT void hil_leave(int status)
{
    if (is_forked()) _Exit(status);
    char call[24];
    snprintf(call, sizeof call, "exit(%d)", status);
    fail_on_leaving(call);
    exit(ABORTED); /* from a thread of the code's own, which has nowhere to return to */
}

void fail_on_leaving(const char *call)
{
    session *s = guard_owner();
    if (s && !is_forked()) fail(s, "called %s", call);
}

libc_state *libc_state_in_use(void)
{
    session *s = guard_owner();
    return s ? s->libc : NULL;
}

static void run_main(void *owner)
{
    ((session *)owner)->main();
    fail(owner, "returned from hil_main, which should loop for ever");
}

static void run_tick(void *owner)
{
    session *s = owner;
    if (s->step) {
        s->step((double)s->now_ns / 1e9);
    } else if (s->wake_ns < s->start_ns + s->bench.period_ns) {
        s->now_ns = s->wake_ns > s->start_ns ? s->wake_ns : s->start_ns;
        for (guard_resume(s->guard, run_main); s->i2c.is_due; guard_resume(s->guard, run_main)) serve_i2c(s);
    }
}

static void deliver(session *s, signal_entry *output)
{
    int64_t period_ns = s->bench.period_ns, span_ns = period_ns;
    sum_until(output, s->start_ns + period_ns);
    if (output->on_time && (s->main || output->has_varied)) {
        int64_t longest_ns = period_ns - (s->reads_between_ticks ? s->rest_ns : 0);
        span_ns = output->on_until_ns - s->start_ns < longest_ns ? output->on_until_ns - s->start_ns : longest_ns;
        *output->on_time = span_ns > 0 ? (double)span_ns / 1e9 : 0.0;
    } else if (output->on_time) {
        *output->on_time = -1.0; /* left to the coils' cycle */
    }
    for (int at = 0; at < output->count && span_ns > 0; at++)
        output->values[at] = output->has_varied || span_ns != period_ns ? output->impulse[at] / (double)span_ns : output->held[at];
    if (output->flag) *output->flag = 1.0;
    if (output->cancels >= CANCELS_TOLERATED && output->on_until_ns == 0) {
        s->bench.report(false, "cancelled", OUTPUT, output->name, NULL, 0);
        output->cancels = INT32_MIN;
    }
}

static bool run_guarded(session *s, guard_work work)
{
    int ours = fegetround(); /* the code's own rounding must reach neither the plant nor the next case */
    if (s->rounding != ours) fesetround(s->rounding);
    const char *why = guard_run(s->guard, work);
    if ((s->rounding = fegetround()) != ours) fesetround(ours);
    if (why) {
        uint64_t offsets[GUARD_FRAMES];
        s->has_failed = true;
        fflush(NULL);
        s->bench.report(true, why, s->sought, s->name, offsets, guard_trace(s->guard, offsets));
    }
    return !why;
}

HIL_EXPORT void hil_session_tick(session *s, void *context)
{
    (void)context;
    s->now_ns = s->start_ns = *s->bench.tick * s->bench.period_ns;
    for (int at = 0; at < s->output_count; at++) {
        signal_entry *output = s->outputs[at];
        if (s->step) output->is_written = false, memset(output->held, 0, sizeof output->held);
        output->has_varied = false, output->summed_ns = s->start_ns, memset(output->impulse, 0, sizeof output->impulse);
    }
    if (s->has_failed || !run_guarded(s, run_tick)) return;
    for (int at = 0; at < s->output_count; at++)
        if (s->outputs[at]->is_written) deliver(s, s->outputs[at]);
    while (s->unknown_count) s->bench.report(false, "unlisted", LOG, s->unknown[--s->unknown_count], NULL, 0);
}

HIL_EXPORT session *hil_session_new(const wiring *bench, double timeout_s, int most_signals)
{
#ifndef _WIN32
    process = getpid();
#endif
    session *s = calloc(1, sizeof *s);
    s->bench = *bench, s->sought = NO_KIND, s->coils_off_ns = INT64_MIN / 2;
    s->signals = calloc((size_t)most_signals, sizeof *s->signals);
    s->outputs = calloc((size_t)most_signals, sizeof *s->outputs);
    s->guard = guard_new(s, timeout_s), s->libc = libc_state_new();
    return s;
}

HIL_EXPORT void hil_session_add(session *s, kind what, const char *name, double *values, int count, double *flag, double *on_time)
{
    signal_entry *entry = &s->signals[s->signal_count++];
    *entry = (signal_entry){.kind = what, .count = count, .values = values, .flag = flag, .on_time = on_time};
    entry->name = strcpy(malloc(strlen(name) + 1), name);
    if (what == OUTPUT) s->outputs[s->output_count++] = entry;
}

static void load(void *owner)
{
    static const struct hil_bench functions = {hil_read, hil_write, hil_parameter, hil_log, hil_time_s, hil_delay_s, hil_i2c_transfer, hil_leave};
    session *s = owner;
    const char *why = guard_load(s->guard, s->path);
    if (why) fail(s, "cannot be loaded: %s", why);
    const struct hil_bench **bench = guard_symbol(s->guard, "hil_bench");
    if (bench) *bench = &functions;
    s->step = (void (*)(double))guard_symbol(s->guard, "hil_step");
    s->main = (void (*)(void))guard_symbol(s->guard, "hil_main");
    if (!s->step == !s->main)
        fail(s, "should define one of hil_step and hil_main, and has %s", s->step ? "both" : "neither. In C++, include hil_controller.h first");
}

HIL_EXPORT bool hil_session_load(session *s, const char *path)
{
    s->path = path, s->rounding = fegetround();
    return run_guarded(s, load);
}

HIL_EXPORT void hil_session_free(session *s)
{
    fflush(NULL);
    guard_free(s->guard);
    for (int at = 0; at < s->signal_count; at++) free(s->signals[at].name);
    free(s->signals), free(s->outputs), free(s->libc), free(s);
}
