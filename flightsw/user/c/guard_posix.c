#define _GNU_SOURCE
#define _XOPEN_SOURCE 700
#define _DARWIN_C_SOURCE
#undef _FORTIFY_SOURCE /* which forbids a jump from one stack to another */
#include "guard.h"

#include <dlfcn.h>
#include <pthread.h>
#include <setjmp.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <ucontext.h>
#include <unistd.h>

#if __has_include(<execinfo.h>)
#include <execinfo.h>
#else /* musl has no backtrace, and leaves contexts to libucontext */
static int backtrace(void **frames, int most) { return (void)frames, (void)most, 0; }
#pragma weak getcontext
#pragma weak makecontext
#pragma weak swapcontext
#define LACKS_CONTEXTS (!makecontext)
#endif
#ifdef __APPLE__ /* which deprecates contexts, and offers nothing in their place */
#pragma clang diagnostic ignored "-Wdeprecated-declarations"
#endif

enum { WATCH_US = 20000, FENCE_BYTES = 1 << 20, HANDLER_STACK_BYTES = 1 << 17, POLITE_TRIES = 25, FAULTING_FRAME = 2 };
#define HANG SIGXCPU
#define OVERDUE "is in an endless loop or a sleep: it did not return or call hil_delay_s within flightsw.controller.timeout_s"

struct guard {
    void *owner, *library, *base, *frames[GUARD_FRAMES];
    int frame_count, exact_frame;
    const char *volatile why;
    sigjmp_buf back;
    ucontext_t caller, coroutine;
    guard_work work;
    char *stack;
    pthread_t thread;
    volatile bool armed;
    volatile long calls, overdue;
    long calls_seen, waits, most_waits;
    guard *next;
};

static const struct { int number; const char *why; } FAULTS[] = {
    {SIGSEGV, "crashed with a segmentation fault (SIGSEGV): a bad pointer, or a full stack"},
    {SIGBUS, "crashed with a bus error (SIGBUS)"},
    {SIGFPE, "crashed with an arithmetic fault (SIGFPE), such as an integer division by zero"},
    {SIGILL, "crashed on an illegal instruction (SIGILL), which compilers put in place of undefined behaviour"},
    {SIGTRAP, "crashed on a trap (SIGTRAP)"},
    {SIGABRT, "aborted (SIGABRT), as on a failed assert or an uncaught exception"},
    {HANG, OVERDUE},
};
enum { FAULT_COUNT = sizeof FAULTS / sizeof *FAULTS };

static _Thread_local guard *running;
static _Thread_local bool has_handler_stack;
static struct sigaction earlier[FAULT_COUNT];
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static guard *all;

static bool is_in_library(guard *g, void *address)
{
    Dl_info found;
    return dladdr(address, &found) && found.dli_fbase == g->base;
}

static void on_signal(int number)
{
    guard *g = running;
    int at = 0;
    while (FAULTS[at].number != number) at++;
    if (number == HANG && g && !(g->armed && g->overdue)) return;
    if (!g || !g->armed) { /* none of ours */
        sigaction(number, &earlier[at], NULL);
        raise(number);
        return;
    }
    if (!g->why) { /* tracing a ruined stack may fault again */
        g->why = FAULTS[at].why, g->exact_frame = FAULTING_FRAME;
        g->frame_count = backtrace(g->frames, GUARD_FRAMES);
        /* A jump out of the C library might leave one of its locks held. */
        if (number == HANG && g->overdue < POLITE_TRIES && !is_in_library(g, g->frames[FAULTING_FRAME])) {
            g->why = NULL;
            return;
        }
    }
    siglongjmp(g->back, 1);
}

/* Waits are counted and not clocked, so that time at a debugger's breakpoint does not count. */
static void *watch(void *unused)
{
    for (;;) {
        usleep(WATCH_US);
        pthread_mutex_lock(&lock);
        for (guard *g = all; g; g = g->next) {
            if (g->calls != g->calls_seen) g->calls_seen = g->calls, g->waits = 0;
            else if (g->armed && ++g->waits > g->most_waits) g->overdue++, pthread_kill(g->thread, HANG);
        }
        pthread_mutex_unlock(&lock);
    }
    return unused;
}

guard *guard_new(void *owner, double timeout_s)
{
    static pthread_t watchdog;
    static bool is_watching;
    guard *g = calloc(1, sizeof *g);
    struct sigaction ours = {.sa_handler = on_signal, .sa_flags = SA_ONSTACK | SA_NODEFER | SA_RESTART}, found;
    g->owner = owner, g->most_waits = (long)(timeout_s * 1e6 / WATCH_US) + 1;
    backtrace(g->frames, 1); /* its first call loads a library, which a handler must not do */
    pthread_mutex_lock(&lock);
    for (int at = 0; at < FAULT_COUNT; at++)
        if (sigaction(FAULTS[at].number, &ours, &found) == 0 && found.sa_handler != on_signal) earlier[at] = found;
    is_watching = is_watching || pthread_create(&watchdog, NULL, watch, NULL) == 0;
    g->next = all, all = g;
    pthread_mutex_unlock(&lock);
    return g;
}

void guard_free(guard *g)
{
    pthread_mutex_lock(&lock);
    guard **link = &all;
    while (*link != g) link = &(*link)->next;
    *link = g->next;
    pthread_mutex_unlock(&lock);
    if (g->stack) munmap(g->stack, GUARD_STACK_BYTES + FENCE_BYTES);
    if (g->library && !g->why) dlclose(g->library); /* the destructors of code that has failed are not to be trusted */
    free(g);
}

const char *guard_run(guard *g, guard_work work)
{
    if (!has_handler_stack) {
        stack_t stack;
        if (sigaltstack(NULL, &stack) != 0 || (stack.ss_flags & SS_DISABLE))
            sigaltstack(&(stack_t){.ss_sp = malloc(HANDLER_STACK_BYTES), .ss_size = HANDLER_STACK_BYTES}, NULL);
        has_handler_stack = true;
    }
    g->calls++;
    if (sigsetjmp(g->back, 0) == 0) {
        running = g, g->thread = pthread_self(), g->overdue = 0, g->armed = true;
        work(g->owner);
        if (g->overdue) g->why = OVERDUE; /* our signal may be all that ended its sleep */
    }
    g->armed = false, running = NULL;
    return g->why;
}

void *guard_owner(void) { return running ? running->owner : NULL; }

void guard_escape(const char *why)
{
    running->why = why, running->exact_frame = -1;
    running->frame_count = backtrace(running->frames, GUARD_FRAMES);
    siglongjmp(running->back, 1);
}

void guard_set_armed(guard *g, bool armed) { g->armed = armed; }

int guard_trace(guard *g, uint64_t offsets[GUARD_FRAMES])
{
    int count = 0;
    for (int at = 0; at < g->frame_count; at++) /* a caller's frame holds the address after its call */
        if (is_in_library(g, g->frames[at]))
            offsets[count++] = (uint64_t)((char *)g->frames[at] - (char *)g->base) - (at != g->exact_frame);
    return count;
}

static void start_coroutine(void) { running->work(running->owner); }

void guard_resume(guard *g, guard_work work)
{
    if (!g->stack) {
#ifdef LACKS_CONTEXTS
        if (LACKS_CONTEXTS) guard_escape("has a hil_main, which on this system needs libucontext in LD_PRELOAD");
#endif
        g->stack = mmap(NULL, GUARD_STACK_BYTES + FENCE_BYTES, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANON, -1, 0);
        if (g->stack == MAP_FAILED) guard_escape("could not be given a stack");
        mprotect(g->stack, FENCE_BYTES, PROT_NONE);
        getcontext(&g->coroutine);
        g->coroutine.uc_stack = (stack_t){.ss_sp = g->stack + FENCE_BYTES, .ss_size = GUARD_STACK_BYTES};
        g->work = work;
        makecontext(&g->coroutine, start_coroutine, 0);
    }
    swapcontext(&g->caller, &g->coroutine);
}

void guard_yield(guard *g) { swapcontext(&g->coroutine, &g->caller); }

const char *guard_load(guard *g, const char *path)
{
    g->library = dlopen(path, RTLD_NOW | RTLD_LOCAL);
    return g->library ? NULL : dlerror();
}

void *guard_symbol(guard *g, const char *name)
{
    Dl_info found;
    void *address = dlsym(g->library, name);
    if (address && dladdr(address, &found)) g->base = found.dli_fbase;
    return address;
}
