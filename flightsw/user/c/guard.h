/* Runs foreign code so that a crash, an exit or an endless loop comes back to the caller. Each system has its own file. */
#ifndef GUARD_H
#define GUARD_H

#include <stdbool.h>
#include <stdint.h>

enum { GUARD_FRAMES = 32, GUARD_STACK_BYTES = 8 << 20 };

typedef struct guard guard;
typedef void (*guard_work)(void *owner);

guard *guard_new(void *owner, double timeout_s);
void guard_free(guard *);

/* Returns NULL, or else why the work was cut short. */
const char *guard_run(guard *, guard_work);
/* The owner of the work that this thread is running, if any. */
void *guard_owner(void);
_Noreturn void guard_escape(const char *why);
/* Around a call back into the bench, which must never be cut short. */
void guard_set_armed(guard *, bool armed);
/* Where the last escape was, as offsets into the library, innermost first. Returns their count. */
int guard_trace(guard *, uint64_t offsets[GUARD_FRAMES]);

/* Work on a stack of its own, which runs until it yields. */
void guard_resume(guard *, guard_work);
void guard_yield(guard *);

/* Returns NULL, or else the system's reason. */
const char *guard_load(guard *, const char *path);
void *guard_symbol(guard *, const char *name);

#endif
