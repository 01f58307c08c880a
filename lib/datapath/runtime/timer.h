/* A worker's timers: a wheel of 1 ms slots. Times are in microseconds. */
#pragma once

#include <stdint.h>
#include <sys/queue.h>

#define TH_MS UINT64_C(1000)
#define TH_SECOND UINT64_C(1000000)
#define TH_NEVER UINT64_MAX
#define TH_WHEEL_SLOTS 1024

/* Idle when zeroed; its owner sets `fire` and `context` before it is armed. */
struct th_timer {
    LIST_ENTRY(th_timer) link;
    uint64_t due; /* 0 while idle */
    void (*fire)(void *context, struct th_timer *timer);
    void *context;
};

struct th_wheel {
    uint64_t tick; /* the first millisecond that has not been run */
    unsigned armed;
    LIST_HEAD(, th_timer) slots[TH_WHEEL_SLOTS];
};

/* Has it fire at `due`, unless it is already set to fire earlier. */
void th_timer_arm(struct th_wheel *wheel, struct th_timer *timer, uint64_t due);
void th_timer_cancel(struct th_wheel *wheel, struct th_timer *timer);

void th_wheel_run(struct th_wheel *wheel, uint64_t now);
/* How long a worker may sleep, up to `limit`. */
uint64_t th_wheel_slack(const struct th_wheel *wheel, uint64_t limit);

/* Microseconds of CLOCK_MONOTONIC. */
uint64_t th_clock(void);
