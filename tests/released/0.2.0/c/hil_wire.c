#include "hil_wire.h"

#include <string.h>

static uint32_t crc32(const uint8_t *bytes, size_t length) {
    uint32_t crc = 0xFFFFFFFFu;
    while (length--) {
        crc ^= *bytes++;
        for (int bit = 0; bit < 8; bit++) crc = (crc >> 1) ^ (crc & 1u ? 0xEDB88320u : 0u);
    }
    return ~crc;
}

static void keep(hil_deframer *deframer, uint8_t byte) {
    if (deframer->length < sizeof deframer->bytes) deframer->bytes[deframer->length++] = byte;
    else deframer->overflowed = true;
}

bool hil_deframe(hil_deframer *deframer, uint8_t byte, hil_reader *message) {
    if (byte == 0) {
        const uint32_t residue = 0x2144DF1Cu; /* the CRC of anything followed by its own CRC */
        size_t length = deframer->length;
        bool sound = !deframer->overflowed && deframer->block_left == 0 && length > 4 && crc32(deframer->bytes, length) == residue;
        if (sound) *message = (hil_reader){deframer->bytes, deframer->bytes + length - 4, false};
        deframer->length = deframer->block_left = 0;
        deframer->zero_follows = deframer->overflowed = false;
        return sound;
    }
    if (deframer->block_left > 0) {
        deframer->block_left--;
        keep(deframer, byte);
    } else {
        if (deframer->zero_follows) keep(deframer, 0);
        deframer->block_left = (uint8_t)(byte - 1);
        deframer->zero_follows = byte != 0xFF;
    }
    return false;
}

void hil_send(hil_writer *message, hil_put_byte put) {
    if (message->overflowed) return;
    uint32_t crc = crc32(message->bytes, message->length);
    size_t total = message->length + 4, at = 0;
    for (size_t index = 0; index < 4; index++) message->bytes[message->length + index] = (uint8_t)(crc >> 8 * index);
    put(0);
    while (at <= total) { /* COBS, a block at a time */
        size_t run = 0;
        while (run < 254 && at + run < total && message->bytes[at + run] != 0) run++;
        put((uint8_t)(run + 1));
        for (size_t index = 0; index < run; index++) put(message->bytes[at + index]);
        at += run < 254 ? run + 1 : run;
    }
    put(0);
}

static uint64_t take(hil_reader *reader, size_t count) {
    uint64_t value = 0;
    if ((size_t)(reader->end - reader->at) < count) reader->failed = true;
    while (count-- && !reader->failed) value = value << 8 | *reader->at++;
    return value;
}

static uint64_t fail(hil_reader *reader) {
    reader->failed = true;
    return 0;
}

size_t hil_read_array(hil_reader *reader) {
    uint64_t tag = take(reader, 1);
    return (size_t)((tag & 0xF0) == 0x90 ? tag & 0x0F : tag == 0xDC ? take(reader, 2) : fail(reader));
}

uint64_t hil_read_uint(hil_reader *reader) {
    uint64_t tag = take(reader, 1);
    return tag < 0x80 ? tag : tag >= 0xCC && tag <= 0xCF ? take(reader, 1u << (tag - 0xCC)) : fail(reader);
}

const uint8_t *hil_read_bytes(hil_reader *reader, size_t *length) {
    uint64_t tag = take(reader, 1);
    uint64_t count = tag >= 0xC4 && tag <= 0xC6 ? take(reader, 1u << (tag - 0xC4)) : fail(reader);
    if (count > (uint64_t)(reader->end - reader->at)) count = fail(reader);
    *length = (size_t)count;
    reader->at += count;
    return reader->at - count;
}

static void append(hil_writer *writer, const void *bytes, size_t length) {
    if (length > HIL_MAX_MESSAGE - writer->length) writer->overflowed = true;
    if (writer->overflowed || length == 0) return;
    memcpy(writer->bytes + writer->length, bytes, length);
    writer->length += length;
}

static void tagged(hil_writer *writer, uint8_t tag, uint64_t value, size_t count) {
    uint8_t bytes[9] = {tag};
    for (size_t index = 0; index < count; index++) bytes[count - index] = (uint8_t)(value >> 8 * index);
    append(writer, bytes, count + 1);
}

void hil_begin(hil_writer *writer, enum hil_kind kind, uint64_t sequence) {
    writer->length = 0;
    writer->overflowed = false;
    tagged(writer, 0x93, kind, 1);
    hil_write_uint(writer, sequence);
}

void hil_write_array(hil_writer *writer, uint16_t count) { tagged(writer, 0xDC, count, 2); }

void hil_write_map(hil_writer *writer, uint16_t count) { tagged(writer, 0xDE, count, 2); }

void hil_write_uint(hil_writer *writer, uint64_t value) {
    if (value < 0x80) tagged(writer, (uint8_t)value, 0, 0);
    else if (value <= UINT32_MAX) tagged(writer, 0xCE, value, 4);
    else tagged(writer, 0xCF, value, 8);
}

void hil_write_text(hil_writer *writer, const char *text) {
    tagged(writer, 0xDA, strlen(text), 2);
    append(writer, text, strlen(text));
}

void hil_write_bytes(hil_writer *writer, const void *bytes, uint16_t length) {
    tagged(writer, 0xC5, length, 2);
    append(writer, bytes, length);
}

enum { EXPONENT_SHIFT = 1023 - 127 };

uint64_t hil_widen(uint32_t bits) {
    uint32_t exponent = bits >> 23 & 0xFF, fraction = exponent ? bits & 0x7FFFFF : 0;
    exponent = exponent == 0 ? 0 : exponent == 0xFF ? 0x7FF : exponent + EXPONENT_SHIFT;
    return (uint64_t)((bits & 0x80000000u) | exponent << 20 | fraction >> 3) << 32 | (uint32_t)(fraction << 29);
}

uint32_t hil_narrow(uint64_t bits) {
    uint32_t high = (uint32_t)(bits >> 32), low = (uint32_t)bits, sign = high & 0x80000000u;
    uint32_t exponent = high >> 20 & 0x7FF, fraction = (high & 0xFFFFF) << 3 | low >> 29;
    if (exponent == 0x7FF && (fraction || low)) return 0x7FC00000u;
    if (exponent <= EXPONENT_SHIFT) return sign;
    if (exponent >= EXPONENT_SHIFT + 0xFF) return sign | 0x7F800000u;
    return sign | (((exponent - EXPONENT_SHIFT) << 23 | fraction) + (low >> 28 & 1)); /* rounded */
}

void hil_write_record(hil_writer *writer, const void *record, uint16_t size) {
    tagged(writer, 0xC5, HIL_WIRE_SIZE(size), 2);
    if (sizeof(double) == 8) append(writer, record, size);
    for (uint16_t at = 0; sizeof(double) == 4 && at < size; at = (uint16_t)(at + 4)) {
        uint32_t narrow;
        memcpy(&narrow, (const uint8_t *)record + at, 4);
        uint64_t wide = hil_widen(narrow);
        append(writer, &wide, 8);
    }
}

void hil_unpack_record(void *record, uint16_t size, const uint8_t *wire) {
    if (sizeof(double) == 8) memcpy(record, wire, size);
    for (uint16_t at = 0; sizeof(double) == 4 && at < size; at = (uint16_t)(at + 4)) {
        uint64_t wide;
        memcpy(&wide, wire + 2 * at, 8);
        uint32_t narrow = hil_narrow(wide);
        memcpy((uint8_t *)record + at, &narrow, 4);
    }
}
