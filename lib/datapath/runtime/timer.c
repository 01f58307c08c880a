#include "datapath/runtime/timer.h"

#include <stdbool.h>
#include <stddef.h>
#include <time.h>

#include "datapath/runtime/prefetch.h"

static bool is_empty(const struct th_timer_link *ring)
{
    return !ring->next || ring->next == ring;
}

static void append(struct th_timer_link *ring, struct th_timer_link *link)
{
    *link = (struct th_timer_link){ring, ring->next ? ring->previous : ring};
    link->previous->next = link;
    ring->previous = link;
}

static void detach(const struct th_timer_link *link)
{
    link->previous->next = link->next;
    link->next->previous = link->previous;
}

void th_timer_cancel(struct th_wheel *wheel, struct th_timer *timer)
{
    if (!timer->due)
        return;
    detach(&timer->link);
    timer->due = 0;
    wheel->armed--;
}

void th_timer_arm(struct th_wheel *wheel, struct th_timer *timer, uint64_t due)
{
    /* Rounded up, so that it never fires early, and never into the slot that is being run. */
    uint64_t tick = (due + TH_MS - 1) / TH_MS;
    if (tick <= wheel->tick)
        tick = wheel->tick + 1;
    if (timer->due && timer->due <= tick * TH_MS)
        return;
    th_timer_cancel(wheel, timer);
    timer->due = tick * TH_MS;
    timer->stage = 0;
    append(&wheel->slots[tick % TH_WHEEL_SLOTS], &timer->link);
    wheel->armed++;
}

/* Takes each of the next timers one stage further, and fetches the one behind them. */
static void look_ahead(const struct th_timer_link *ring, uint64_t now)
{
    struct th_timer_link *link = ring->next;
    for (unsigned i = 0; i <= TH_PREFETCH_STAGES && link != ring; i++, link = link->next) {
        struct th_timer *timer = (struct th_timer *)link;
        if (timer->prefetch && timer->stage < TH_PREFETCH_STAGES && timer->due <= now)
            timer->prefetch(timer, timer->stage++);
    }
    th_prefetch(link);
}

static void run_slot(struct th_wheel *wheel, struct th_timer_link *slot, uint64_t now)
{
    /* A callback may move any timer, so those of this slot are set aside first. */
    struct th_timer_link taken;
    append(slot, &taken);
    detach(slot);
    *slot = (struct th_timer_link){0};
    while (taken.next != &taken) {
        struct th_timer *timer = (struct th_timer *)taken.next;
        look_ahead(&taken, now);
        if (timer->due > now) {
            detach(&timer->link);
            append(slot, &timer->link);
        } else {
            th_timer_cancel(wheel, timer);
            timer->fire(timer->context, timer);
        }
    }
}

void th_wheel_run(struct th_wheel *wheel, uint64_t now)
{
    uint64_t last = now / TH_MS;
    if (last >= wheel->tick + TH_WHEEL_SLOTS)
        wheel->tick = last + 1 - TH_WHEEL_SLOTS;
    for (; wheel->tick <= last; wheel->tick++) {
        struct th_timer_link *slot = &wheel->slots[wheel->tick % TH_WHEEL_SLOTS];
        if (!is_empty(slot))
            run_slot(wheel, slot, now);
    }
}

uint64_t th_wheel_slack(const struct th_wheel *wheel, uint64_t limit)
{
    for (uint64_t ahead = 0; wheel->armed && (ahead + 1) * TH_MS < limit; ahead++) {
        if (!is_empty(&wheel->slots[(wheel->tick + ahead) % TH_WHEEL_SLOTS]))
            return (ahead + 1) * TH_MS;
    }
    return limit;
}

uint64_t th_clock(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * TH_SECOND + (uint64_t)now.tv_nsec / 1000;
}
