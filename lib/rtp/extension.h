/* Header extension elements in the one-byte and two-byte forms (RFC 8285). */
#pragma once

#include "rtp/rtp.h"

#define TH_PROFILE_ONE_BYTE 0xBEDE
#define TH_PROFILE_TWO_BYTE 0x1000 /* the low four bits belong to the application */
#define TH_PROFILE_CRYPTEX_ONE_BYTE 0xC0DE
#define TH_PROFILE_CRYPTEX_TWO_BYTE 0xC2DE

struct th_element {
    const uint8_t *data;
    uint8_t id;
    uint8_t len;
};

static inline bool th_element_needs_two_bytes(const struct th_element *element)
{
    return element->id > 14 || element->len == 0 || element->len > 16;
}

struct th_element_reader {
    const uint8_t *next;
    const uint8_t *end;
    bool two_byte;
    bool malformed; /* an element ran past the block */
};

/* For a parsed header. A packet with no block, or a block of another profile, has no elements. */
static inline struct th_element_reader th_elements(const uint8_t *rtp, size_t header_len)
{
    struct th_element_reader reader = {.next = rtp + header_len, .end = rtp + header_len};
    if (rtp[0] & TH_RTP_EXTENSION) {
        const uint8_t *block = rtp + th_rtp_csrc_end(rtp);
        uint16_t profile = th_load16(block);
        reader.two_byte = (profile & 0xfff0) == TH_PROFILE_TWO_BYTE;
        if (reader.two_byte || profile == TH_PROFILE_ONE_BYTE)
            reader.next = block + 4;
    }
    return reader;
}

/* Whether the packet has no block, or one of the two forms, so that an element can be added. */
static inline bool th_takes_elements(const uint8_t *rtp)
{
    if (!(rtp[0] & TH_RTP_EXTENSION))
        return true;
    uint16_t profile = th_load16(rtp + th_rtp_csrc_end(rtp));
    return profile == TH_PROFILE_ONE_BYTE || (profile & 0xfff0) == TH_PROFILE_TWO_BYTE;
}

static inline bool th_element_next(struct th_element_reader *reader, struct th_element *element)
{
    const uint8_t *p = reader->next;
    while (p < reader->end && *p == 0)
        p++;
    if (p == reader->end)
        return false;
    if (reader->two_byte) {
        if (reader->end - p < 2) {
            reader->malformed = true;
            return false;
        }
        *element = (struct th_element){.data = p + 2, .id = p[0], .len = p[1]};
    } else {
        *element = (struct th_element){.data = p + 1, .id = *p >> 4, .len = (*p & 0x0f) + 1};
        /* RFC 8285 4.2: id 15, or id 0 with a length, ends the block. */
        if (element->id == 15 || element->id == 0)
            return false;
    }
    if (element->len > reader->end - element->data) {
        reader->malformed = true;
        return false;
    }
    reader->next = element->data + element->len;
    return true;
}

static inline bool th_elements_valid(const uint8_t *rtp, size_t header_len)
{
    struct th_element_reader reader = th_elements(rtp, header_len);
    struct th_element element;
    while (th_element_next(&reader, &element))
        continue;
    return !reader.malformed;
}

/*
 * Writes a whole block, in the one-byte form if every element allows it, with padding only at the
 * end. Returns its length, or 0 if that would pass `size`.
 */
size_t th_elements_write(uint8_t *block, size_t size, const struct th_element *elements,
                         size_t count);

/* Moves the padding of a valid block behind its elements. The header keeps its length and form. */
void th_elements_pack(uint8_t *rtp, size_t header_len);
