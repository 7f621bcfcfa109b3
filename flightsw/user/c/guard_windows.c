/* For x86-64 and ARM64. All foreign code runs on a fiber, so that leaving it needs no unwinding. */
#include "guard.h"

#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <windows.h>

#ifdef __aarch64__
#define PROGRAM_COUNTER Pc
#define STACK_POINTER Sp
#define RETURN_ADDRESS_BYTES 0
#else
#define PROGRAM_COUNTER Rip
#define STACK_POINTER Rsp
#define RETURN_ADDRESS_BYTES 8
#endif

enum { WATCH_MS = 20, RESCUE_STACK_BYTES = 1 << 16 };

struct guard {
    void *owner, *home, *worker, *caller, *coroutine, *address;
    HMODULE library;
    const char *volatile why;
    guard_work work, coroutine_work;
    HANDLE thread;
    DWORD thread_id;
    volatile bool armed;
    volatile long calls;
    long calls_seen, waits, most_waits;
    char reason[200], rescue_stack[RESCUE_STACK_BYTES];
    guard *next;
};

static _Thread_local guard *running;
static SRWLOCK lock = SRWLOCK_INIT;
static guard *all;

static _Noreturn void go_home(void)
{
    for (;;) SwitchToFiber(running->home);
}

static void divert(guard *g, CONTEXT *context, const char *why)
{
    g->why = why, g->address = (void *)context->PROGRAM_COUNTER, g->armed = false;
    context->PROGRAM_COUNTER = (DWORD64)go_home;
    context->STACK_POINTER = (((DWORD64)g->rescue_stack + RESCUE_STACK_BYTES - 64) & ~(DWORD64)15) - RETURN_ADDRESS_BYTES;
}

static LONG CALLBACK on_exception(EXCEPTION_POINTERS *found)
{
    DWORD code = found->ExceptionRecord->ExceptionCode;
    const char *why = code == EXCEPTION_ACCESS_VIOLATION      ? "crashed with a segmentation fault: a bad pointer"
                      : code == EXCEPTION_STACK_OVERFLOW      ? "crashed with a segmentation fault: a full stack"
                      : code == EXCEPTION_INT_DIVIDE_BY_ZERO  ? "crashed on an integer division by zero"
                      : code == EXCEPTION_ILLEGAL_INSTRUCTION ? "crashed on an illegal instruction"
                                                              : NULL;
    if (!why || !running || !running->armed) return EXCEPTION_CONTINUE_SEARCH;
    divert(running, found->ContextRecord, why);
    return EXCEPTION_CONTINUE_EXECUTION;
}

static void on_abort(int number)
{
    if (running && running->armed) guard_escape("aborted (SIGABRT), as on a failed assert or an uncaught exception");
    (void)number;
}

static void interrupt(guard *g)
{
    CONTEXT context = {.ContextFlags = CONTEXT_CONTROL};
    SuspendThread(g->thread);
    if (GetThreadContext(g->thread, &context) && g->armed && g->calls == g->calls_seen) {
        divert(g, &context, "is in an endless loop or a sleep: it did not return or call hil_delay_s within flightsw.controller.timeout_s");
        SetThreadContext(g->thread, &context);
    }
    ResumeThread(g->thread);
}

/* Waits are counted and not clocked, so that time at a debugger's breakpoint does not count. */
static DWORD WINAPI watch(void *unused)
{
    for ((void)unused;; Sleep(WATCH_MS)) {
        AcquireSRWLockExclusive(&lock);
        for (guard *g = all; g; g = g->next) {
            if (g->calls != g->calls_seen) g->calls_seen = g->calls, g->waits = 0;
            else if (g->armed && ++g->waits > g->most_waits) interrupt(g);
        }
        ReleaseSRWLockExclusive(&lock);
    }
}

guard *guard_new(void *owner, double timeout_s)
{
    static bool is_watching;
    guard *g = calloc(1, sizeof *g);
    g->owner = owner, g->most_waits = (long)(timeout_s * 1e3 / WATCH_MS) + 1;
    signal(SIGABRT, on_abort);
    AcquireSRWLockExclusive(&lock);
    if (!is_watching) AddVectoredExceptionHandler(1, on_exception), CreateThread(NULL, 0, watch, NULL, 0, NULL);
    is_watching = true, g->next = all, all = g;
    ReleaseSRWLockExclusive(&lock);
    return g;
}

void guard_free(guard *g)
{
    AcquireSRWLockExclusive(&lock);
    guard **link = &all;
    while (*link != g) link = &(*link)->next;
    *link = g->next;
    ReleaseSRWLockExclusive(&lock);
    if (g->worker) DeleteFiber(g->worker);
    if (g->coroutine) DeleteFiber(g->coroutine);
    if (g->thread) CloseHandle(g->thread);
    if (g->library && !g->why) FreeLibrary(g->library);
    free(g);
}

static void WINAPI serve(void *argument)
{
    for (guard *g = argument;; SwitchToFiber(g->home)) {
        g->armed = true;
        g->work(g->owner);
        g->armed = false;
    }
}

const char *guard_run(guard *g, guard_work work)
{
    g->home = IsThreadAFiber() ? GetCurrentFiber() : ConvertThreadToFiber(NULL);
    if (g->thread_id != GetCurrentThreadId())
        g->thread_id = GetCurrentThreadId(), g->thread = OpenThread(THREAD_ALL_ACCESS, FALSE, g->thread_id);
    if (!g->worker) g->worker = CreateFiberEx(0, GUARD_STACK_BYTES, 0, serve, g);
    running = g, g->work = work, g->calls++;
    SwitchToFiber(g->worker);
    g->armed = false, running = NULL;
    return g->why;
}

void *guard_owner(void) { return running ? running->owner : NULL; }

void guard_escape(const char *why)
{
    running->why = why;
    go_home();
}

void guard_set_armed(guard *g, bool armed) { g->armed = armed; }

int guard_trace(guard *g, uint64_t offsets[GUARD_FRAMES])
{
    offsets[0] = (uint64_t)((char *)g->address - (char *)g->library);
    return g->address != NULL;
}

static void WINAPI start_coroutine(void *argument)
{
    guard *g = argument;
    g->coroutine_work(g->owner);
}

void guard_resume(guard *g, guard_work work)
{
    if (!g->coroutine) g->coroutine_work = work, g->coroutine = CreateFiberEx(0, GUARD_STACK_BYTES, 0, start_coroutine, g);
    SwitchToFiber(g->coroutine);
}

void guard_yield(guard *g) { SwitchToFiber(g->worker); }

const char *guard_load(guard *g, const char *path)
{
    wchar_t wide[4096];
    MultiByteToWideChar(CP_UTF8, 0, path, -1, wide, 4096);
    if ((g->library = LoadLibraryW(wide))) return NULL;
    snprintf(g->reason, sizeof g->reason, "Windows error %lu; 126 means that a DLL which it needs is missing", GetLastError());
    return g->reason;
}

void *guard_symbol(guard *g, const char *name) { return (void *)GetProcAddress(g->library, name); }
