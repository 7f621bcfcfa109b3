/* The examples as programs, on the serial port that their one argument names. */
#define _DEFAULT_SOURCE
#include <fcntl.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <termios.h>
#include <time.h>
#include <unistd.h>

#include "platform.h"

static int port;
static uint8_t inbox[512], outbox[512];
static ssize_t received, taken, queued;

static void give_up(const char *what) {
    perror(what);
    exit(3);
}

void platform_start(int argc, char **argv) {
    struct termios settings;
    if (argc != 2) {
        fprintf(stderr, "usage: %s PORT\n", argv[0]);
        exit(2);
    }
    port = open(argv[1], O_RDWR | O_NOCTTY);
    if (port < 0 || tcgetattr(port, &settings) < 0) give_up(argv[1]);
    cfmakeraw(&settings);
    cfsetspeed(&settings, B115200);
    if (tcsetattr(port, TCSANOW, &settings) < 0) give_up(argv[1]);
}

static void flush(void) {
    if (queued > 0 && write(port, outbox, (size_t)queued) < 0) give_up("the port has gone");
    queued = 0;
}

int platform_get(void) {
    if (taken == received) {
        struct pollfd waiting = {.fd = port, .events = POLLIN};
        flush();
        if (poll(&waiting, 1, 1) <= 0) return -1;
        taken = 0;
        received = read(port, inbox, sizeof inbox);
        if (received <= 0) give_up("the port has gone");
    }
    return inbox[taken++];
}

void platform_put(uint8_t byte) {
    outbox[queued++] = byte;
    if (queued == sizeof outbox) flush();
}

uint32_t platform_ms(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint32_t)now.tv_sec * 1000u + (uint32_t)(now.tv_nsec / 1000000);
}
