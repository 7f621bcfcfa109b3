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
    if (message->failed || length != HIL_WIRE_SIZE(flight->samples_size) || tick + 1 < flight->next_tick) return;
    if (tick >= flight->next_tick) { /* otherwise the plant has missed the answer, and gets it again */
        hil_unpack_record(flight->samples, flight->samples_size, samples);
        memset(flight->commands, 0, flight->commands_size);
        flight->step(tick);
        flight->next_tick = tick + 1;
        hil_begin(&flight->reply, HIL_COMMANDS, tick);
        hil_write_record(&flight->reply, flight->commands, flight->commands_size);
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
        if (length != HIL_WIRE_SIZE(device->command_size)) return;
        hil_unpack_record(device->command, device->command_size, command);
        device->safe_at_ms = now_ms + (uint32_t)patience_ms;
        device->commanded = true;
        device->obey();
    }
    device->measure();
    hil_begin(&board->reply, HIL_READING, sequence);
    hil_write_record(&board->reply, device->sample, device->sample_size);
    hil_send(&board->reply, board->put);
}

/* The address, then W and bytes, R and a count, or X, a count and bytes. */
static void bridge(hil_board *board, const uint8_t *request, size_t length) {
    bool reads = request[1] != 'W';
    size_t count = reads && length > 2 ? request[2] : 0, head = reads ? 3 : 2;
    hil_writer *reply = &board->reply;
    bool is_done = board->i2c && length >= head && count < HIL_MAX_MESSAGE &&
                   board->i2c(request[0], request + head, length - head, reply->bytes + 1, count);
    reply->bytes[0] = is_done ? 'A' : 'N';
    reply->length = is_done ? 1 + count : 1;
    reply->overflowed = false;
    hil_send(reply, board->put);
}

void hil_board_feed(hil_board *board, uint8_t byte, uint32_t now_ms) {
    hil_reader message;
    if (!hil_deframe(&board->deframer, byte, &message)) return;
    size_t length = (size_t)(message.end - message.at);
    if (length >= 2 && message.at[0] < 0x80 && memchr("WRX", message.at[1], 3)) { /* no msgpack array starts so */
        bridge(board, message.at, length);
        return;
    }
    if (hil_read_array(&message) < 3) return;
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
