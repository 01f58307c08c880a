/* A worker's timers: a wheel of 1 ms slots. Times are in microseconds. */
#pragma once

#include <stdint.h>
#include <sys/queue.h>

#define TH_MS UINT64_C(1000)
#define TH_SECOND UINT64_C(1000000)
#define TH_NEVER UINT64_MAX
#define TH_WHEEL_SLOTS 1024

/* How many pointers deep a timer's work can be prefetched. */
#define TH_PREFETCH_STAGES 3

/* A place in a ring. A slot whose `next` is NULL has never been used. */
struct th_timer_link {
    struct th_timer_link *next;
    struct th_timer_link *previous;
};

/* Idle when zeroed; its owner sets `fire` and `context` before it is armed. */
struct th_timer {
    struct th_timer_link link;
    uint64_t due; /* 0 while idle */
    void (*fire)(void *context, struct th_timer *timer);
    void *context;
    /*
     * Optional. While the timers before this one fire, it is called with stage 0, 1 and so on, as
     * far as there is time. Each stage may read what the one before it has fetched.
     */
    void (*prefetch)(const struct th_timer *timer, unsigned stage);
    unsigned stage;
};

/* The timers of one slot fire in the order in which they were armed. */
struct th_wheel {
    uint64_t tick; /* the first millisecond that has not been run */
    unsigned armed;
    struct th_timer_link slots[TH_WHEEL_SLOTS];
};

/* Has it fire at `due`, unless it is already set to fire earlier. */
void th_timer_arm(struct th_wheel *wheel, struct th_timer *timer, uint64_t due);
void th_timer_cancel(struct th_wheel *wheel, struct th_timer *timer);

void th_wheel_run(struct th_wheel *wheel, uint64_t now);
/* How long a worker may sleep, up to `limit`. */
uint64_t th_wheel_slack(const struct th_wheel *wheel, uint64_t limit);

/* Microseconds of CLOCK_MONOTONIC. */
uint64_t th_clock(void);
