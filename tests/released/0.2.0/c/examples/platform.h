/* All that the examples need of a computer. Write these four for your own. */
#ifndef PLATFORM_H
#define PLATFORM_H

#include <stdint.h>

void platform_start(int argc, char **argv);
int platform_get(void); /* the next byte, or -1 if none comes within a millisecond or so */
void platform_put(uint8_t byte);
uint32_t platform_ms(void);

#endif
