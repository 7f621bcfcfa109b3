#include "hil.h"

#include <string.h>

static void welcome(hil_flight *flight) {
    hil_writer *reply = &flight->reply;
    hil_begin(reply, HIL_WELCOME, 0);
    hil_write_map(reply, 3);
    hil_write_text(reply, "version");
    hil_write_uint(reply, HIL_VERSION);
    hil_write_text(reply, "period_ns");
    hil_write_uint(reply, flight->period_ns);
    hil_write_text(reply, "devices");
    hil_write_array(reply, flight->device_count);
    for (uint16_t index = 0; index < flight->device_count; index++) {
        hil_write_array(reply, 2);
        hil_write_text(reply, flight->devices[index].name);
        hil_write_text(reply, flight->devices[index].type);
    }
    hil_send(reply, flight->put);
    flight->greeted = true;
    flight->next_tick = 0;
}

static void answer_tick(hil_flight *flight, uint64_t tick, hil_reader *message) {
    size_t length;
    const uint8_t *samples = hil_read_bytes(message, &length);
    if (message->failed || length != flight->samples_size || tick + 1 < flight->next_tick) return;
    if (tick >= flight->next_tick) { /* otherwise the plant has missed the answer, and gets it again */
        memcpy(flight->samples, samples, length);
        memset(flight->commands, 0, flight->commands_size);
        flight->step(tick);
        flight->next_tick = tick + 1;
        hil_begin(&flight->reply, HIL_COMMANDS, tick);
        hil_write_bytes(&flight->reply, flight->commands, flight->commands_size);
    }
    hil_send(&flight->reply, flight->put);
}

bool hil_flight_feed(hil_flight *flight, uint8_t byte) {
    hil_reader message;
    if (!hil_deframe(&flight->deframer, byte, &message) || hil_read_array(&message) < 3) return true;
    uint64_t kind = hil_read_uint(&message), sequence = hil_read_uint(&message);
    if (message.failed) return true;
    if (kind == HIL_HELLO) welcome(flight);
    if (kind == HIL_SAMPLES && flight->greeted) answer_tick(flight, sequence, &message);
    if (kind != HIL_BYE || !flight->greeted) return true;
    flight->greeted = false;
    return false;
}

static void describe(hil_board *board, uint64_t sequence) {
    hil_writer *reply = &board->reply;
    hil_begin(reply, HIL_DESCRIPTION, sequence);
    hil_write_map(reply, 3);
    hil_write_text(reply, "version");
    hil_write_uint(reply, HIL_VERSION);
    hil_write_text(reply, "name");
    hil_write_text(reply, board->name);
    hil_write_text(reply, "types");
    hil_write_array(reply, board->device_count);
    for (uint16_t index = 0; index < board->device_count; index++) hil_write_text(reply, board->devices[index].type);
    hil_send(reply, board->put);
}

static void take_order(hil_board *board, uint64_t sequence, hil_reader *message, uint32_t now_ms) {
    size_t length;
    const uint8_t *command = hil_read_bytes(message, &length);
    uint64_t slot = hil_read_uint(message), patience_ms = hil_read_uint(message);
    if (message->failed || slot >= board->device_count) return;
    hil_device *device = &board->devices[slot];
    if (length > 0) {
        if (length != device->command_size) return;
        memcpy(device->command, command, length);
        device->safe_at_ms = now_ms + (uint32_t)patience_ms;
        device->commanded = true;
        device->obey();
    }
    device->measure();
    hil_begin(&board->reply, HIL_READING, sequence);
    hil_write_bytes(&board->reply, device->sample, device->sample_size);
    hil_send(&board->reply, board->put);
}

void hil_board_feed(hil_board *board, uint8_t byte, uint32_t now_ms) {
    hil_reader message;
    if (!hil_deframe(&board->deframer, byte, &message) || hil_read_array(&message) < 3) return;
    uint64_t kind = hil_read_uint(&message), sequence = hil_read_uint(&message);
    if (kind == HIL_DESCRIBE && !message.failed) describe(board, sequence);
    if (kind == HIL_ORDER) take_order(board, sequence, &message, now_ms);
}

void hil_board_watch(hil_board *board, uint32_t now_ms) {
    for (hil_device *device = board->devices; device < board->devices + board->device_count; device++) {
        if (device->commanded && now_ms - device->safe_at_ms < UINT32_MAX / 2) { /* the clock may wrap */
            memset(device->command, 0, device->command_size);
            device->commanded = false;
            device->obey();
        }
    }
}
