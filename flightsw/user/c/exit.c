/* Linked into flight code that is built from its sources, so that exit() ends its run and not the whole process. */
#include "hil_controller.h"

#ifdef _WIN32
#define LEAVE(name) void name(int status) { for (;;) hil_bench->leave(status); }
#else
void hil_leave(int status);
#define LEAVE(name) __attribute__((visibility("hidden"))) void name(int status) { for (;;) hil_leave(status); }
LEAVE(_exit)
LEAVE(_Exit)
LEAVE(quick_exit)
#endif
LEAVE(exit)
