/*
 * What was sent in each 50 ms of the last three seconds, and what feedback said of it. Bytes are
 * counted as they leave, so a rate holds although feedback is lost or some packets have no number.
 */
#pragma once

#include "congestion/units.h"

/* A slot is longer than a frame, so its least delay is that of a packet which led a burst. */
#define TH_SLOT TH_MSEC(50)
#define TH_SLOTS_A_SECOND 20
#define TH_SLOTS (3 * TH_SLOTS_A_SECOND)

/*
 * What transport-wide feedback says of some packets that were all received, or all lost. Each
 * packet comes once, in the order of sending.
 */
struct th_acks {
    const uint32_t *sent; /* the low bits of the time, to within 64 microseconds */
    const uint32_t *sizes;
    const int64_t *arrivals; /* on the peer's clock; NULL if they were lost */
    size_t count;
};

/* Times on the peer's clock are kept modulo 2^32, and only their differences are used. */
struct th_slot {
    uint32_t bytes;
    uint32_t delay;         /* the least of any packet, plus the offset between the clocks */
    uint16_t received_size; /* these two are in one unit, and give the share that was lost */
    uint16_t lost_size;
    uint16_t mark_size; /* `received_size` when the packet with that delay had come */
    uint16_t mark_time; /* when in the slot it was sent */
    uint16_t received;
    uint16_t lost;
};

/* A slot's number is its time divided by TH_SLOT. Valid when zeroed. */
struct th_timeline {
    int64_t newest;
    int64_t acked;      /* the last slot with feedback, which may still get more */
    int64_t bunch_slot; /* of the first of the packets that last arrived together */
    uint32_t bunch_at;
    uint16_t random_loss; /* of 65,536; windows leave out this much, as it does not come from us */
    struct th_slot slots[TH_SLOTS];
};

/* The sum of some slots. */
struct th_window {
    int64_t sent;      /* rate */
    int64_t delivered; /* rate, or 0 if too little is known */
    int64_t duration;  /* over which that was delivered */
    int64_t rise;      /* of the delay, from the first slot to the last */
    uint32_t least_delay;
    unsigned samples; /* slots in which something was received */
    unsigned packets;
    unsigned lost;
};

void th_timeline_advance(struct th_timeline *timeline, uint64_t now);

/* Counts bytes in the newest slot. */
static inline void th_timeline_sent(struct th_timeline *timeline, size_t size)
{
    timeline->slots[(uint64_t)timeline->newest % TH_SLOTS].bytes += size;
}

/* Fetches the slots from `first` to the newest into the cache. */
static inline __attribute__((always_inline)) void
th_timeline_prefetch(const struct th_timeline *timeline, int64_t first)
{
    const int64_t per_line = 64 / sizeof(struct th_slot);
    first = th_most(th_most(first, timeline->newest - TH_SLOTS), 0);
    for (int64_t n = first; n <= timeline->newest + per_line; n += per_line)
        __builtin_prefetch(&timeline->slots[n % TH_SLOTS]);
}

/* False if all the packets are too old to be placed. */
bool th_timeline_acks(struct th_timeline *timeline, const struct th_acks *acks, uint64_t now);

/* Moves `random_loss` towards that slot's, by one part in `slots`. */
void th_timeline_learn_loss(struct th_timeline *timeline, int64_t number, int64_t slots);

static inline bool th_timeline_keeps(const struct th_timeline *timeline, int64_t number)
{
    return number >= 0 && number <= timeline->newest && number > timeline->newest - TH_SLOTS;
}

/* An empty slot stands for any that is not kept. */
static inline const struct th_slot *th_timeline_slot(const struct th_timeline *timeline,
                                                     int64_t number)
{
    static const struct th_slot empty;
    return th_timeline_keeps(timeline, number) ? &timeline->slots[(uint64_t)number % TH_SLOTS]
                                               : &empty;
}

/*
 * Covers what was sent after slot `from`, up to the end of slot `to`. The delivered rate is taken
 * between the least delayed packets of the first and last slot, as those have the least jitter.
 */
struct th_window th_timeline_window(const struct th_timeline *timeline, int64_t from, int64_t to);

/* A draining queue delivers more than was sent, and so does a receiver that lies. */
static inline int64_t th_window_carried(const struct th_window *window)
{
    return th_least(window->delivered, window->sent);
}

/* Whether at least `count` packets were lost, and at least that share. */
static inline bool th_window_loses(const struct th_window *window, unsigned count, unsigned percent)
{
    return window->lost >= count && window->lost * 100 >= window->packets * percent;
}
