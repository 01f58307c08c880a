#include "log/limit.h"

#include <event2/event.h>
#include <inttypes.h>
#include <stdlib.h>

#include "log/log.h"

struct th_log_limit {
    const char *what;
    unsigned lines;
    struct timeval period;
    struct event *period_end;
    uint64_t asked; /* in this period */
};

static void end_period(evutil_socket_t fd, short what, void *context)
{
    (void)fd;
    (void)what;
    struct th_log_limit *limit = context;
    if (limit->asked > limit->lines)
        th_log_warning("%" PRIu64 " more %s were left out of the log", limit->asked - limit->lines,
                       limit->what);
    limit->asked = 0;
}

struct th_log_limit *th_log_limit_new(struct event_base *base, const char *what, unsigned lines,
                                      unsigned seconds)
{
    struct th_log_limit *limit = malloc(sizeof(*limit));
    if (!limit)
        return NULL;
    *limit = (struct th_log_limit){.what = what,
                                   .lines = lines,
                                   .period.tv_sec = seconds,
                                   .period_end = evtimer_new(base, end_period, limit)};
    if (limit->period_end)
        return limit;
    free(limit);
    return NULL;
}

void th_log_limit_free(struct th_log_limit *limit)
{
    if (!limit)
        return;
    end_period(-1, 0, limit);
    event_free(limit->period_end);
    free(limit);
}

bool th_log_limit_take(struct th_log_limit *limit)
{
    if (!evtimer_pending(limit->period_end, NULL))
        evtimer_add(limit->period_end, &limit->period);
    return ++limit->asked <= limit->lines;
}
