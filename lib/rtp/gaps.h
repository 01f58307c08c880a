/* Which packets of one stream a receiver should NACK, and when. Times are in microseconds. */
#pragma once

#include "rtp/bytes.h"

#define TH_GAPS_MAX 128           /* beyond this the oldest are abandoned */
#define TH_GAPS_JUMP 1000         /* a longer gap is a new start, not loss */
#define TH_GAPS_REORDER_WAIT 2000 /* before the first request */
#define TH_GAPS_TRIES 10
#define TH_GAPS_AGE_MS 2000

struct th_gap {
    uint32_t index; /* the low bits, as is `due` */
    uint32_t due;
    uint16_t age_ms; /* at `due` */
    uint8_t tries;
};

/* Valid when zeroed. A packet in order touches only `end`. */
struct th_gaps {
    uint64_t end; /* the highest index plus one */
    uint64_t due;
    uint32_t count;
    uint32_t abandoned; /* packets given up; a rise is a reason to ask for a keyframe */
    struct th_gap missing[TH_GAPS_MAX]; /* ascending */
};

bool th_gaps_out_of_order(struct th_gaps *gaps, uint64_t index, uint64_t now);

/* Takes every authentic packet, recovered ones too. Returns whether it filled a tracked gap. */
static inline bool th_gaps_packet(struct th_gaps *gaps, uint64_t index, uint64_t now)
{
    if (th_unlikely(index != gaps->end))
        return th_gaps_out_of_order(gaps, index, now);
    gaps->end++;
    return false;
}

/* Stops asking for the packets below `index`, without counting them as abandoned. */
void th_gaps_forget_below(struct th_gaps *gaps, uint64_t index);

/* When th_gaps_due() next needs a call; UINT64_MAX while nothing is missing. */
static inline uint64_t th_gaps_deadline(const struct th_gaps *gaps)
{
    return gaps->count ? gaps->due : UINT64_MAX;
}

/*
 * Stores up to `max` sequence numbers to ask for now, oldest first, and schedules their retries.
 * Returns how many. `rtt` is 0 if unknown.
 */
size_t th_gaps_due(struct th_gaps *gaps, uint64_t now, uint32_t rtt, uint16_t *seqs, size_t max);
