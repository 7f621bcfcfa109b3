/* An Uno in simavr, in real time: uno FIRMWARE PORT. It has a still LIS2MDL on I2C and a volt on each ADC pin.
   It prints the coils' signed duties whenever they change. SIGUSR1 cuts its cable. */
#include <fcntl.h>
#include <signal.h>
#include <simavr/avr_adc.h>
#include <simavr/avr_twi.h>
#include <simavr/avr_uart.h>
#include <simavr/sim_avr.h>
#include <simavr/sim_elf.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <termios.h>
#include <time.h>
#include <unistd.h>

enum { PORTB = 0x25, PORTD = 0x2B, TCCR1A = 0x80, OCR1A = 0x88, OCR1B = 0x8A, TCCR2A = 0xB0, OCR2A = 0xB3 };
static avr_t *avr;
static int line, pointer, is_selected, has_pointer, is_full;
static volatile sig_atomic_t is_cut;
static unsigned char registers[128] = {[0x4F] = 0x40, [0x60] = 0x03};

static void cut(int number) { is_cut = number; }
static void on_flow(avr_irq_t *irq, uint32_t value, void *full) { is_full = full != NULL; }

static void on_byte(avr_irq_t *irq, uint32_t value, void *unused)
{
    unsigned char byte = (unsigned char)value;
    if (!is_cut && write(line, &byte, 1) < 0) is_cut = 1;
}

static void on_i2c(avr_irq_t *irq, uint32_t value, void *answers)
{
    avr_twi_msg_irq_t heard = {.u.v = value};
    int message = heard.u.twi.msg, address = heard.u.twi.addr;
    if (message & TWI_COND_STOP) is_selected = 0;
    if (message & TWI_COND_START) {
        is_selected = address >> 1 == 0x1E, has_pointer = 0;
        short counts[3] = {(short)(133 + rand() % 7), (short)(-33 + rand() % 7), (short)(267 + rand() % 7)};
        if (is_selected && pointer == 0x68) memcpy(registers + 0x68, counts, 6);
    }
    if (is_selected && message & (TWI_COND_START | TWI_COND_WRITE)) avr_raise_irq(answers, avr_twi_irq_msg(TWI_COND_ACK, address, 1));
    if (is_selected && message & TWI_COND_WRITE) {
        if (has_pointer) registers[pointer] = heard.u.twi.data & (pointer == 0x60 ? 0x9F : 0xFF), pointer++;
        else pointer = heard.u.twi.data & 0x7F, has_pointer = 1;
    }
    if (is_selected && message & TWI_COND_READ) avr_raise_irq(answers, avr_twi_irq_msg(TWI_COND_READ, address, registers[pointer++ & 0x7F]));
}

static int pin(int number) { return number < 8 ? avr->data[PORTD] >> number & 1 : avr->data[PORTB] >> (number - 8) & 1; }

static int duty(int control, int bit, int compare, int pwm, int forward, int reverse)
{
    return (avr->data[control] >> bit & 1 ? avr->data[compare] : 255 * pin(pwm)) * (pin(forward) - pin(reverse));
}

static double now_s(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec + 1e-9 * now.tv_nsec;
}

int main(int count, char **words)
{
    elf_firmware_t firmware = {0};
    struct termios raw;
    uint32_t no_flags = 0;
    if (count != 3 || elf_read_firmware(words[1], &firmware) || (line = open(words[2], O_RDWR | O_NONBLOCK | O_NOCTTY)) < 0) return 2;
    tcgetattr(line, &raw), cfmakeraw(&raw), tcsetattr(line, TCSANOW, &raw);
    signal(SIGUSR1, cut);
    avr = avr_make_mcu_by_name("atmega328p");
    avr_init(avr), avr_load_firmware(avr, &firmware);
    avr->frequency = 16000000, avr->vcc = avr->avcc = avr->aref = 5000;
    avr_ioctl(avr, AVR_IOCTL_UART_SET_FLAGS('0'), &no_flags);
    avr_irq_t *uart = avr_io_getirq(avr, AVR_IOCTL_UART_GETIRQ('0'), 0), *i2c = avr_io_getirq(avr, AVR_IOCTL_TWI_GETIRQ(0), 0);
    avr_irq_register_notify(uart + UART_IRQ_OUTPUT, on_byte, NULL);
    avr_irq_register_notify(uart + UART_IRQ_OUT_XON, on_flow, NULL);
    avr_irq_register_notify(uart + UART_IRQ_OUT_XOFF, on_flow, avr);
    avr_irq_register_notify(i2c + TWI_IRQ_OUTPUT, on_i2c, i2c + TWI_IRQ_INPUT);
    for (int channel = 0; channel < 8; channel++) avr_raise_irq(avr_io_getirq(avr, AVR_IOCTL_ADC_GETIRQ, channel), 1000);

    int shown[3] = {0};
    for (double began_s = now_s();;) {
        for (avr_cycle_count_t until = avr->cycle + 8000; avr->cycle < until;)
            if (avr_run(avr) >= cpu_Done) return 1;
        for (unsigned char byte; !is_full && read(line, &byte, 1) == 1;)
            if (!is_cut) avr_raise_irq(uart + UART_IRQ_INPUT, byte);
        int duties[3] = {duty(TCCR1A, 7, OCR1A, 9, 2, 4), duty(TCCR1A, 5, OCR1B, 10, 7, 8), duty(TCCR2A, 7, OCR2A, 11, 12, 6)};
        if (memcmp(duties, shown, sizeof shown)) printf("duty %d %d %d\n", duties[0], duties[1], duties[2]), fflush(stdout);
        memcpy(shown, duties, sizeof shown);
        double ahead_s = began_s + avr->cycle / 16e6 - now_s();
        if (ahead_s > 0) usleep((useconds_t)(1e6 * ahead_s));
        else began_s -= ahead_s; /* time that was lost is not made up */
    }
}
