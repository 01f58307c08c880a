#include "datapath/runtime/timer.h"

#include <stddef.h>
#include <time.h>

void th_timer_cancel(struct th_wheel *wheel, struct th_timer *timer)
{
    if (!timer->due)
        return;
    LIST_REMOVE(timer, link);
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
    LIST_INSERT_HEAD(&wheel->slots[tick % TH_WHEEL_SLOTS], timer, link);
    wheel->armed++;
}

void th_wheel_run(struct th_wheel *wheel, uint64_t now)
{
    uint64_t last = now / TH_MS;
    if (last >= wheel->tick + TH_WHEEL_SLOTS)
        wheel->tick = last + 1 - TH_WHEEL_SLOTS;
    for (; wheel->tick <= last; wheel->tick++) {
        /* A callback may move any timer, so those of this slot are set aside first. */
        LIST_HEAD(, th_timer) taken = LIST_HEAD_INITIALIZER(taken);
        __auto_type slot = &wheel->slots[wheel->tick % TH_WHEEL_SLOTS];
        struct th_timer *timer;
        while ((timer = LIST_FIRST(slot))) {
            LIST_REMOVE(timer, link);
            LIST_INSERT_HEAD(&taken, timer, link);
        }
        while ((timer = LIST_FIRST(&taken))) {
            if (timer->due > now) {
                LIST_REMOVE(timer, link);
                LIST_INSERT_HEAD(slot, timer, link);
            } else {
                th_timer_cancel(wheel, timer);
                timer->fire(timer->context, timer);
            }
        }
    }
}

uint64_t th_wheel_slack(const struct th_wheel *wheel, uint64_t limit)
{
    for (uint64_t ahead = 0; wheel->armed && (ahead + 1) * TH_MS < limit; ahead++) {
        if (!LIST_EMPTY(&wheel->slots[(wheel->tick + ahead) % TH_WHEEL_SLOTS]))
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
