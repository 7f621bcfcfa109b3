/* Replacements for those functions of the C library that end the process or keep hidden state.
 *
 * flightsw/user/elf.py binds the user's libraries to them. Without glibc, the shared state is only reset for each start.
 */
#define _GNU_SOURCE
#define HIL_RUNTIME
#include "libc.h"

#include <stdlib.h>
#include <string.h>

#include "include/hil_controller.h"

static void reset_shared_state(void)
{
    srand(1);
#ifndef _WIN32
    srandom(1);
    seed48((unsigned short[3]){0});
#endif
}

#ifndef __GLIBC__

libc_state *libc_state_new(void) { return reset_shared_state(), NULL; }
HIL_EXPORT void *hil_replacement(const char *name) { return (void)name, NULL; }

#else

#include <err.h>
#include <errno.h>
#include <pthread.h>
#include <stdarg.h>
#include <stdio.h>
#include <sys/syscall.h>
#include <unistd.h>

void hil_leave(int status);

struct libc_state {
    struct random_data random;
    int32_t table[32];
    struct drand48_data rand48;
    char *rest; /* of the text that strtok is splitting */
};

libc_state *libc_state_new(void)
{
    libc_state *state = calloc(1, sizeof *state);
    initstate_r(1, (char *)state->table, sizeof state->table, &state->random);
    reset_shared_state();
    return state;
}

/* The threads that the code starts keep to the C library's own function. */
#define WITH_OWN_STATE(type, name, parameters, arguments, work) \
    static type own_##name parameters                           \
    {                                                           \
        libc_state *s = libc_state_in_use();                    \
        if (!s) return name arguments;                          \
        work;                                                   \
    }
#define DRAW(type, name, drawn, draw) WITH_OWN_STATE(type, name, (void), (), drawn value; draw; return value)
#define EARLIER_TABLE char *earlier = (char *)(s->random.state - 1)

DRAW(int, rand, int32_t, random_r(&s->random, &value))
DRAW(long, random, int32_t, random_r(&s->random, &value))
DRAW(double, drand48, double, drand48_r(&s->rand48, &value))
DRAW(long, lrand48, long, lrand48_r(&s->rand48, &value))
DRAW(long, mrand48, long, mrand48_r(&s->rand48, &value))
WITH_OWN_STATE(void, srandom, (unsigned seed), (seed), srandom_r(seed, &s->random))
WITH_OWN_STATE(void, srand48, (long seed), (seed), srand48_r(seed, &s->rand48))
WITH_OWN_STATE(void, lcong48, (unsigned short terms[7]), (terms), lcong48_r(terms, &s->rand48))
WITH_OWN_STATE(unsigned short *, seed48, (unsigned short seed[3]), (seed), seed48_r(seed, &s->rand48); return s->rand48.__old_x)
WITH_OWN_STATE(char *, initstate, (unsigned seed, char *table, size_t size), (seed, table, size),
               EARLIER_TABLE; return initstate_r(seed, table, size, &s->random) ? NULL : earlier)
WITH_OWN_STATE(char *, setstate, (char *table), (table), EARLIER_TABLE; return setstate_r(table, &s->random) ? NULL : earlier)
WITH_OWN_STATE(char *, strtok, (char *text, const char *marks), (text, marks), return strtok_r(text, marks, &s->rest))

#define WITH_ARGUMENTS(last, work) \
    va_list more;                  \
    va_start(more, last);          \
    work;                          \
    va_end(more)

static void own_verr(int status, const char *format, va_list more) { vwarn(format, more), hil_leave(status); }
static void own_verrx(int status, const char *format, va_list more) { vwarnx(format, more), hil_leave(status); }
static void own_err(int status, const char *format, ...) { WITH_ARGUMENTS(format, own_verr(status, format, more)); }
static void own_errx(int status, const char *format, ...) { WITH_ARGUMENTS(format, own_verrx(status, format, more)); }

static void report_error(int status, int number, const char *format, va_list more)
{
    errno = number;
    (number ? vwarn : vwarnx)(format, more);
    if (status) hil_leave(status);
}

static void own_error(int status, int number, const char *format, ...) { WITH_ARGUMENTS(format, report_error(status, number, format, more)); }

static void own_error_at_line(int status, int number, const char *file, unsigned line, const char *format, ...)
{
    if (file) fprintf(stderr, "%s:%u: ", file, line);
    WITH_ARGUMENTS(format, report_error(status, number, format, more));
}

static void own_pthread_exit(void *result) { fail_on_leaving("pthread_exit"), pthread_exit(result); }
static void own_thrd_exit(int result) { fail_on_leaving("thrd_exit"), pthread_exit((void *)(intptr_t)result); }

static long own_syscall(long number, long a, long b, long c, long d, long e, long f)
{
    if (number == SYS_exit_group) hil_leave((int)a);
    if (number == SYS_exit) fail_on_leaving("syscall(SYS_exit)");
    return syscall(number, a, b, c, d, e, f);
}

static void refuse_exec(void)
{
    if (!is_forked()) fail_on_leaving("exec"), hil_leave(0);
}

static int own_execv(const char *file, char *const words[]) { return refuse_exec(), execv(file, words); }
static int own_execvp(const char *file, char *const words[]) { return refuse_exec(), execvp(file, words); }
static int own_execve(const char *file, char *const words[], char *const variables[]) { return refuse_exec(), execve(file, words, variables); }

enum { MOST_WORDS = 1024 };
#define EXEC_OF_LIST(name, call)                                                               \
    static int own_##name(const char *file, char *first, ...)                                  \
    {                                                                                          \
        char *words[MOST_WORDS + 1] = {first};                                                 \
        WITH_ARGUMENTS(first, for (int at = 1; at < MOST_WORDS && words[at - 1]; at++)         \
                                  words[at] = va_arg(more, char *);                            \
                       int result = words[MOST_WORDS - 1] ? (errno = E2BIG, -1) : call);       \
        return result;                                                                         \
    }
EXEC_OF_LIST(execl, own_execv(file, words))
EXEC_OF_LIST(execlp, own_execvp(file, words))
EXEC_OF_LIST(execle, own_execve(file, words, va_arg(more, char **)))

#define OWN(name) {#name, own_##name}
static const struct { const char *name; void *function; } REPLACEMENTS[] = {
    {"exit", hil_leave}, {"_exit", hil_leave}, {"_Exit", hil_leave}, {"quick_exit", hil_leave},
    OWN(err), OWN(errx), OWN(verr), OWN(verrx), OWN(error), OWN(error_at_line), OWN(pthread_exit), OWN(thrd_exit), OWN(syscall),
    OWN(execv), OWN(execvp), OWN(execve), OWN(execl), OWN(execlp), OWN(execle),
    OWN(rand), OWN(random), {"srand", own_srandom}, OWN(srandom), OWN(initstate), OWN(setstate), OWN(strtok),
    OWN(drand48), OWN(lrand48), OWN(mrand48), OWN(srand48), OWN(seed48), OWN(lcong48),
};

HIL_EXPORT void *hil_replacement(const char *name)
{
    for (size_t at = 0; at < sizeof REPLACEMENTS / sizeof *REPLACEMENTS; at++)
        if (strcmp(REPLACEMENTS[at].name, name) == 0) return REPLACEMENTS[at].function;
    return NULL;
}

#endif
