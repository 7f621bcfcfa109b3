/* Frames and msgpack for the adcs-hil serial protocols (docs/protocol.md). C99, no heap, no I/O.
   A record is a row of doubles. On the wire each is a little-endian binary64, also where double has four bytes. */
#ifndef HIL_WIRE_H
#define HIL_WIRE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#if !defined(HIL_MAX_MESSAGE) && defined(__AVR__)
#define HIL_MAX_MESSAGE 160 /* an Uno has 2 kB in all */
#elif !defined(HIL_MAX_MESSAGE)
#define HIL_MAX_MESSAGE 1024
#endif

/* The bytes on the wire of a record that has this size in memory. */
#define HIL_WIRE_SIZE(size) ((size_t)(size) / sizeof(double) * 8)

enum { HIL_VERSION = 1 };
enum hil_kind { HIL_HELLO = 1, HIL_WELCOME, HIL_SAMPLES, HIL_COMMANDS, HIL_BYE, HIL_DESCRIBE, HIL_DESCRIPTION, HIL_ORDER, HIL_READING };

typedef void (*hil_put_byte)(uint8_t byte);

/* Start it zeroed. */
typedef struct {
    uint8_t bytes[HIL_MAX_MESSAGE + 4];
    size_t length;
    uint8_t block_left;
    bool zero_follows, overflowed;
} hil_deframer;

typedef struct {
    const uint8_t *at, *end;
    bool failed; /* once set, every read gives zero */
} hil_reader;

typedef struct {
    uint8_t bytes[HIL_MAX_MESSAGE + 4];
    size_t length;
    bool overflowed;
} hil_writer;

/* True when this byte ends a sound frame; `message` then reads it, until the next call. */
bool hil_deframe(hil_deframer *deframer, uint8_t byte, hil_reader *message);

/* Frames and sends a message, unless it overflowed. It may be sent again. */
void hil_send(hil_writer *message, hil_put_byte put);

size_t hil_read_array(hil_reader *reader);
uint64_t hil_read_uint(hil_reader *reader);
const uint8_t *hil_read_bytes(hil_reader *reader, size_t *length);

/* Starts a message afresh, with its kind, sequence number and the head of its body to follow. */
void hil_begin(hil_writer *writer, enum hil_kind kind, uint64_t sequence);
void hil_write_array(hil_writer *writer, uint16_t count);
void hil_write_map(hil_writer *writer, uint16_t count);
void hil_write_uint(hil_writer *writer, uint64_t value);
void hil_write_text(hil_writer *writer, const char *text);
void hil_write_bytes(hil_writer *writer, const void *bytes, uint16_t length);

/* `size` is the record's in memory. */
void hil_write_record(hil_writer *writer, const void *record, uint16_t size);
void hil_unpack_record(void *record, uint16_t size, const uint8_t *wire);

/* Between binary32 and binary64, for a processor that has only the first. What is too small for it becomes zero. */
uint64_t hil_widen(uint32_t bits);
uint32_t hil_narrow(uint64_t bits);

#ifdef __cplusplus
}
#endif

#endif
