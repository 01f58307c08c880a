/* The queue at the path's bottleneck, as the one-way delay of each slot shows it. */
#pragma once

#include "congestion/timeline.h"

/* A briefer queue gives no rate, and may be jitter. */
#define TH_QUEUE_TIME_MIN TH_MSEC(200)

/* Valid when zeroed. */
struct th_queue {
    int64_t slot;       /* the last that was read */
    int64_t busy_since; /* the slot since which the queue has not been empty, or 0 */
    uint32_t base;      /* the delay with no queue */
    int32_t delay;      /* above the base */
    int32_t ignored;    /* a probe takes this much of it for another flow's */
    int32_t jitter;     /* the mean step of the delay from one slot to the next */
};

/* Takes each slot in which something was received, in order. */
void th_queue_read(struct th_queue *queue, const struct th_slot *slot, int64_t number);

/* The most delay that jitter explains. */
int64_t th_queue_noise(const struct th_queue *queue);
/* The least that counts as a standing queue. */
int64_t th_queue_standing(const struct th_queue *queue);

static inline int64_t th_queue_above_base(const struct th_queue *queue, uint32_t delay)
{
    return (int32_t)(delay - queue->base);
}

bool th_queue_is_busy(const struct th_queue *queue, uint32_t delay);

/* Takes the present delay for the base, because sending less does not shorten it. */
void th_queue_rebase(struct th_queue *queue);
