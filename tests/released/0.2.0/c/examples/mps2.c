/* The examples as Cortex-M3 firmware for Arm's MPS2 AN385 board, which QEMU emulates. */
#include <stddef.h>

#include "platform.h"

typedef struct { volatile uint32_t data, state, control, interrupts, divider; } uart;
typedef struct { volatile uint32_t control, reload, value; } systick;
#define UART ((uart *)0x40004000u)
#define SYSTICK ((systick *)0xE000E010u)
enum { TRANSMIT = 1, RECEIVE = 2, CLOCK_HZ = 25000000 };

extern uint32_t data_source[], data_start[], data_end[], bss_end[], stack_top[];
int main(int argc, char **argv);
void reset(void);

static volatile uint32_t milliseconds;

void reset(void) {
    uint32_t *from = data_source, *to = data_start;
    while (to < data_end) *to++ = *from++;
    while (to < bss_end) *to++ = 0;
    for (;;) main(0, NULL);
}

static void count_millisecond(void) { milliseconds++; }

__attribute__((section(".vectors"), used)) static const struct {
    uint32_t *stack;
    void (*handlers[15])(void);
} vectors = {stack_top, {[0] = reset, [14] = count_millisecond}};

void platform_start(int argc, char **argv) {
    (void)argc, (void)argv;
    UART->divider = CLOCK_HZ / 115200;
    UART->control = TRANSMIT | RECEIVE;
    SYSTICK->reload = CLOCK_HZ / 1000 - 1;
    SYSTICK->control = 7;
}

int platform_get(void) { return UART->state & RECEIVE ? (int)(UART->data & 0xFF) : -1; }

void platform_put(uint8_t byte) {
    while (UART->state & TRANSMIT) {}
    UART->data = byte;
}

uint32_t platform_ms(void) { return milliseconds; }
