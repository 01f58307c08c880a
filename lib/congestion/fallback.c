#include "congestion/fallback.h"

/* A receiver sends REMB about once a second, and at once when it falls by 3%. */
#define REMB_INTERVAL TH_MSEC(1000)
#define REMB_LIFE TH_MSEC(5000)
#define FALL_PERCENT 97
/* It then asks for 85% of what reached it. */
#define ASKED_PERCENT 85
/* No receiver's estimate stays this far below what reaches it, unless that is meant as a cap. */
#define CAP_PERCENT 60
/* Nor does it stay a tenth below that for this long without rising. */
#define CAP_TIME TH_MSEC(3000)
/* Reports that come closer together count as one, and RFC 3550 6.3.1 allows them this far apart. */
#define INTERVAL_MIN TH_MSEC(200)
#define INTERVAL_MAX TH_MSEC(7500)
/* What comes this soon after a full path still speaks of the old rate. */
#define STALE_TIME TH_MSEC(1500)
/* Of 256. Random loss of 2% seldom reaches the first. With a queue, less is needed. */
#define HEAVY_LOSS 26
#define QUEUE_LOSS 6
/* A round trip is one sample with the jitter of both ways, so less than the first is no queue. */
#define BUSY_DELAY TH_MSEC(60)
#define STANDING_DELAY TH_MSEC(120)
#define RISING_DELAY TH_MSEC(20)
/* The least round trip creeps up by one part in this many of the time, to follow a longer route. */
#define RTT_CREEP 500

static int64_t sent_rate(const struct th_timeline *timeline, int64_t time)
{
    int64_t last = timeline->newest - 1;
    int64_t slots = th_clamp(time / TH_SLOT, 1, TH_SLOTS - 2);
    return th_least(th_timeline_window(timeline, last - slots, last).sent, TH_RATE_MAX);
}

static bool is_stale(const struct th_fallback *fallback, uint64_t now)
{
    return fallback->full_at && now < fallback->full_at + STALE_TIME;
}

int64_t th_fallback_ceiling(const struct th_fallback *fallback, uint64_t now)
{
    return fallback->remb && now < fallback->remb_at + REMB_LIFE ? fallback->remb : TH_RATE_MAX;
}

struct th_verdict th_fallback_remb(struct th_fallback *fallback, const struct th_timeline *timeline,
                                   uint64_t rate, uint64_t now)
{
    int64_t remb = th_most(rate < TH_RATE_MAX ? (int64_t)rate : TH_RATE_MAX - 1, TH_RATE_MIN);
    int64_t sent = sent_rate(timeline, REMB_INTERVAL);
    /* REMB starts low and follows what arrives, so only a fall below that shows congestion. */
    bool falls =
        remb < th_percent(fallback->remb, FALL_PERCENT) && remb < th_most(sent, fallback->sent);
    if (remb > fallback->remb)
        fallback->risen_at = now;
    bool caps = remb <= fallback->remb &&
                remb < th_percent(sent, now < fallback->risen_at + CAP_TIME ? CAP_PERCENT : 90);
    fallback->remb = remb;
    fallback->remb_at = now;
    fallback->sent = sent;

    if (falls) {
        fallback->full_at = now;
        return (struct th_verdict){TH_FOUND_CONGESTED, remb * 100 / ASKED_PERCENT, 0};
    }
    if (is_stale(fallback, now))
        return (struct th_verdict){0};
    if (caps)
        return (struct th_verdict){TH_FOUND_CAPPED, remb, 0};
    return (struct th_verdict){TH_FOUND_CLEAR, sent, th_least(sent, remb)};
}

/* Returns how much the round trip has risen since the last report. */
static int64_t take_rtt(struct th_fallback *fallback, int64_t rtt)
{
    int64_t rise = fallback->rtt ? rtt - fallback->rtt : 0;
    fallback->base_rtt =
        fallback->rtt ? th_least(fallback->base_rtt + fallback->interval / RTT_CREEP, rtt) : rtt;
    fallback->rtt = rtt;
    return rise;
}

struct th_verdict th_fallback_report(struct th_fallback *fallback,
                                     const struct th_timeline *timeline, uint8_t fraction_lost,
                                     uint32_t rtt, uint64_t now)
{
    int64_t passed = fallback->report_at ? (int64_t)(now - fallback->report_at) : TH_MSEC(1000);
    if (passed < INTERVAL_MIN && fraction_lost < HEAVY_LOSS)
        return (struct th_verdict){0};
    fallback->interval = th_clamp(passed, INTERVAL_MIN, INTERVAL_MAX);
    fallback->report_at = now;
    int64_t rise = rtt ? take_rtt(fallback, th_least(rtt, INTERVAL_MAX)) : 0;
    /* A peer that sends REMB has judged the delay itself, from every packet. */
    bool has_remb = th_fallback_ceiling(fallback, now) < TH_RATE_MAX;
    if (is_stale(fallback, now) || (has_remb && fraction_lost < HEAVY_LOSS))
        return (struct th_verdict){0};

    int64_t delay = rtt ? fallback->rtt - fallback->base_rtt : 0;
    int64_t sent = sent_rate(timeline, fallback->interval);
    int64_t delivered = sent * (256 - fraction_lost) / 256 * fallback->interval /
                        (fallback->interval + th_most(rise, 0));
    int64_t before = fallback->sent;
    fallback->sent = 0;
    if (fraction_lost >= HEAVY_LOSS ||
        (delay > STANDING_DELAY && (rise > RISING_DELAY || fraction_lost >= QUEUE_LOSS))) {
        fallback->full_at = now;
        return (struct th_verdict){TH_FOUND_CONGESTED, delivered, 0};
    }
    if (delay > BUSY_DELAY && rise > RISING_DELAY)
        return (struct th_verdict){TH_FOUND_FULL, delivered, 0};
    /* A queue takes a report's time to show, so a rate is proven once the next one is good too. */
    fallback->sent = delay > BUSY_DELAY ? 0 : sent;
    return (struct th_verdict){TH_FOUND_CLEAR, fallback->sent, th_least(fallback->sent, before)};
}
