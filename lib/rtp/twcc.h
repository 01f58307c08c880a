/*
 * Transport-wide congestion feedback (draft-holmer-rmcat-transport-wide-cc-extensions-01 3.1).
 * Times are in microseconds.
 */
#pragma once

#include "rtp/rtcp_write.h"

#define TH_TWCC_TICK 250    /* the unit of arrival times on the wire */
#define TH_TWCC_FIXED_LEN 8 /* base, status count, reference time and feedback count */
#define TH_TWCC_WINDOW 512  /* arrivals remembered */
#define TH_TWCC_RECENT 26   /* fills a cache line */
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
    /*
     * The latest packets, if they came in order, wait here for their place in the window. So such a
     * packet touches only this cache line.
     */
    uint8_t recent_count;
    uint32_t recent_base;
    uint16_t recent[TH_TWCC_RECENT]; /* ticks after that */

    uint64_t arrived[TH_TWCC_WINDOW / 64];
    uint32_t ticks[TH_TWCC_WINDOW];
};

/* The part of th_twcc_record for a packet that cannot join the recent ones. */
void th_twcc_place(struct th_twcc_recorder *recorder, uint16_t seq, uint32_t ticks);

/* Takes every authentic packet that carries a number: media, RTX, FEC and probes alike. */
static inline void th_twcc_record(struct th_twcc_recorder *recorder, uint16_t seq, uint64_t now)
{
    uint32_t ticks = (uint32_t)(now / TH_TWCC_TICK);
    uint32_t after = ticks - recorder->recent_base;
    if (th_unlikely(seq != recorder->end || !recorder->started ||
                    recorder->recent_count == TH_TWCC_RECENT || after > UINT16_MAX)) {
        th_twcc_place(recorder, seq, ticks);
        return;
    }
    recorder->end++;
    recorder->pending += recorder->pending < TH_TWCC_WINDOW;
    recorder->strays = 0;
    recorder->recent[recorder->recent_count++] = (uint16_t)after;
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

/* Packets with consecutive numbers that were all received, or all lost. */
struct th_twcc_run {
    uint16_t seq; /* of the first */
    uint16_t count;
    bool received;
};

struct th_twcc_reader {
    const uint8_t *chunk; /* the next */
    const uint8_t *delta;
    int64_t arrival;
    uint32_t symbols; /* of the open chunk, two bits each, rotated so that the next is at the top */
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
/*
 * Yields the next run, of at most `max` packets. If they were received it stores their arrivals, on
 * the peer's clock, which wraps every 2^32 ticks.
 */
bool th_twcc_next(struct th_twcc_reader *reader, struct th_twcc_run *run, int64_t *arrivals,
                  uint16_t max);
