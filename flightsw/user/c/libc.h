/* What a start of flight code has of its own in place of the C library's, which the whole process shares. */
#ifndef LIBC_H
#define LIBC_H

#include <stdbool.h>

typedef struct libc_state libc_state;

/* As a new process has it. Release it with free(). */
libc_state *libc_state_new(void);

/* These are runtime.c's. The state is that of the code which this thread is running, if any. */
libc_state *libc_state_in_use(void);
/* Whether this process is a child that the code has forked, which may leave as it likes. */
bool is_forked(void);
/* Ends the run of the code that this thread is running. It returns if there is none. */
void fail_on_leaving(const char *call);

#endif
