/*
 * Transport-wide congestion feedback (draft-holmer-rmcat-transport-wide-cc-extensions-01 3.1).
 * Times are in microseconds.
 */
#pragma once

#include "rtp/rtcp_write.h"

#define TH_TWCC_TICK 250    /* the unit of arrival times on the wire */
#define TH_TWCC_FIXED_LEN 8 /* base, status count, reference time and feedback count */
#define TH_TWCC_WINDOW 512  /* arrivals remembered */
#define TH_TWCC_ROOM 176    /* a writer with this much room always takes a feedback packet */

/* A packet's status, which is also the length of its arrival delta. */
enum th_twcc_symbol {
    TH_TWCC_LOST,
    TH_TWCC_SMALL,
    TH_TWCC_LARGE,
};

/* One per transport, not per stream. Valid when zeroed. */
struct th_twcc_recorder {
    uint16_t end;     /* the highest number plus one */
    uint16_t pending; /* how many numbers before `end` the next feedback covers */
    bool started;
    uint8_t strays; /* packets in a row from behind the window */
    uint8_t feedback_count;
    uint64_t arrived[TH_TWCC_WINDOW / 64];
    uint32_t ticks[TH_TWCC_WINDOW];
};

/* Makes room for a packet out of order. False if it is a duplicate or too old. */
bool th_twcc_place(struct th_twcc_recorder *recorder, uint16_t seq);

/* Takes every authentic packet that carries a number: media, RTX, FEC and probes alike. */
static inline void th_twcc_record(struct th_twcc_recorder *recorder, uint16_t seq, uint64_t now)
{
    if (th_likely(seq == recorder->end && recorder->started)) {
        recorder->end++;
        recorder->pending += recorder->pending < TH_TWCC_WINDOW;
    } else if (!th_twcc_place(recorder, seq)) {
        return;
    }
    size_t slot = seq % TH_TWCC_WINDOW;
    recorder->strays = 0;
    recorder->arrived[slot / 64] |= 1ULL << slot % 64;
    recorder->ticks[slot] = (uint32_t)(now / TH_TWCC_TICK);
}

/* Whether to send feedback ahead of its timer (50 to 100 ms), before the window overflows. */
static inline bool th_twcc_urgent(const struct th_twcc_recorder *recorder)
{
    return recorder->pending >= TH_TWCC_WINDOW / 2;
}

/*
 * Appends one feedback packet for as much as fits; call again while `pending` is not 0. False if
 * nothing was written. Browsers ignore feedback unless `media` is an SSRC that they send.
 */
bool th_twcc_write(struct th_twcc_recorder *recorder, struct th_rtcp_writer *writer,
                   uint32_t sender, uint32_t media);

struct th_twcc_status {
    uint16_t seq;
    bool received;
    int64_t arrival; /* if received; on the peer's clock, which wraps every 2^32 ticks */
};

#define TH_TWCC_CHUNK_VECTOR 0x8000
#define TH_TWCC_CHUNK_TWO_BITS 0x4000

static inline unsigned th_twcc_chunk_count(uint16_t chunk)
{
    if (!(chunk & TH_TWCC_CHUNK_VECTOR))
        return chunk & 0x1fff;
    return chunk & TH_TWCC_CHUNK_TWO_BITS ? 7 : 14;
}

/* A chunk's symbols in two bits each, from the top down. Those of a run fill the word. */
uint32_t th_twcc_chunk_symbols(uint16_t chunk) __attribute__((const));

struct th_twcc_reader {
    const uint8_t *chunk; /* the next */
    const uint8_t *delta;
    int64_t arrival;
    uint32_t symbols;   /* of the open chunk, rotated so that the next is at the top */
    uint32_t in_chunk;  /* how many of those are left */
    uint32_t remaining; /* in the chunks after it */
    uint16_t seq;
    uint8_t feedback_count;
};

/*
 * For a packet that th_rtcp_is_twcc(). False if it is malformed. A few bytes can report 65,535
 * losses, so check `remaining` before iterating. A packet may be reported again after reordering.
 */
bool th_twcc_read(struct th_twcc_reader *reader, const struct th_rtcp *packet);

static inline bool th_twcc_next(struct th_twcc_reader *reader, struct th_twcc_status *status)
{
    while (th_unlikely(reader->in_chunk == 0)) {
        if (reader->remaining == 0)
            return false;
        uint16_t chunk = th_load16(reader->chunk);
        unsigned count = th_twcc_chunk_count(chunk);
        reader->chunk += 2;
        reader->symbols = th_twcc_chunk_symbols(chunk);
        reader->in_chunk = count < reader->remaining ? count : reader->remaining;
        reader->remaining -= reader->in_chunk;
    }
    reader->in_chunk--;
    reader->symbols = reader->symbols << 2 | reader->symbols >> 30;
    unsigned symbol = reader->symbols & 3;
    if (th_likely(symbol == TH_TWCC_SMALL))
        reader->arrival += (int64_t)*reader->delta * TH_TWCC_TICK;
    else if (symbol == TH_TWCC_LARGE)
        reader->arrival += (int64_t)(int16_t)th_load16(reader->delta) * TH_TWCC_TICK;
    reader->delta += symbol;
    *status = (struct th_twcc_status){reader->seq++, symbol != TH_TWCC_LOST, reader->arrival};
    return true;
}
