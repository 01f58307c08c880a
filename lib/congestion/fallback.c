#include "congestion/fallback.h"

/* A receiver sends REMB about once a second. */
#define REMB_LIFE TH_MSEC(5000)
/* Several streams' blocks come together, and count as one report. */
#define INTERVAL_MIN TH_MSEC(200)
#define INTERVAL_MAX TH_MSEC(7500)
/* What follows a cut this soon still speaks of the old rate. */
#define CUT_TIME TH_MSEC(1500)
/* Of 256. Random loss of 2% seldom reaches the first in one report. */
#define HEAVY_LOSS 26
#define LIGHT_LOSS 13
#define STANDING_DELAY TH_MSEC(100)
#define EMPTY_DELAY TH_MSEC(40)
/* The least round trip creeps up by this share of the time, to follow a longer route. */
#define RTT_CREEP 200

static int64_t sent_rate(const struct th_timeline *timeline, int64_t time)
{
    int64_t last = timeline->newest - 1;
    return th_timeline_window(timeline, last - th_most(time / TH_SLOT, 1), last).sent;
}

static void cut(struct th_fallback *fallback, struct th_estimate *estimate, int64_t rate,
                uint64_t now)
{
    th_estimate_limit(estimate, rate, now);
    estimate->congested = true;
    fallback->cut_at = now;
}

int64_t th_fallback_ceiling(const struct th_fallback *fallback, uint64_t now)
{
    return fallback->remb && now < fallback->remb_at + REMB_LIFE ? fallback->remb : TH_RATE_MAX;
}

int64_t th_fallback_remb(struct th_fallback *fallback, struct th_estimate *estimate,
                         const struct th_timeline *timeline, uint64_t rate, uint64_t now)
{
    int64_t remb = th_most(rate < TH_RATE_MAX ? (int64_t)rate : TH_RATE_MAX, TH_RATE_MIN);
    int64_t sent = sent_rate(timeline, TH_MSEC(1000));
    /* REMB starts low and follows what arrives, so only a fall below that shows congestion. */
    bool falls = remb < th_percent(fallback->remb, 97) && remb < th_most(sent, fallback->carried);
    fallback->remb = remb;
    fallback->remb_at = now;
    fallback->carried = th_least(sent, TH_RATE_MAX);

    if (falls) {
        /* A receiver asks for 85% of what reached it, and the allocator has a margin of its own. */
        cut(fallback, estimate, th_percent(remb, 110), now);
        return 0;
    }
    if (now < fallback->cut_at + CUT_TIME)
        return 0;
    estimate->congested = false;
    /* One that stays far below what is sent is a limit that the peer has set. */
    if (remb < th_percent(sent, 60) && remb < estimate->rate)
        th_estimate_limit(estimate, remb, now);
    th_estimate_carried(estimate, th_least(sent, remb));
    return th_least(sent, remb);
}

int64_t th_fallback_report(struct th_fallback *fallback, struct th_estimate *estimate,
                           const struct th_timeline *timeline, uint8_t fraction_lost, uint32_t rtt,
                           uint64_t now)
{
    int64_t passed = fallback->report_at ? (int64_t)(now - fallback->report_at) : TH_MSEC(1000);
    if (passed >= INTERVAL_MIN) {
        fallback->interval = th_least(passed, INTERVAL_MAX);
        fallback->report_at = now;
        fallback->base_rtt += fallback->base_rtt ? fallback->interval / RTT_CREEP : 0;
    }
    int64_t delay = 0;
    int64_t rise = 0;
    if (rtt) {
        rtt = th_least(rtt, INTERVAL_MAX);
        if (!fallback->base_rtt || rtt < fallback->base_rtt)
            fallback->base_rtt = rtt;
        delay = rtt - fallback->base_rtt;
        rise = fallback->rtt ? (int64_t)rtt - fallback->rtt : 0;
        fallback->rtt = rtt;
    }
    if (fallback->cut_at && now < fallback->cut_at + CUT_TIME)
        return 0;

    int64_t sent = sent_rate(timeline, fallback->interval);
    bool has_remb = th_fallback_ceiling(fallback, now) < TH_RATE_MAX;
    bool queues = !has_remb && delay > STANDING_DELAY;
    if (fraction_lost >= HEAVY_LOSS ||
        (queues && (rise > EMPTY_DELAY / 2 || fraction_lost >= LIGHT_LOSS / 2))) {
        int64_t delivered = sent * (256 - fraction_lost) / 256;
        cut(fallback, estimate,
            delivered * fallback->interval / (fallback->interval + th_most(rise, 0)), now);
        return 0;
    }
    if (has_remb)
        return 0;
    estimate->congested = false;
    if (fraction_lost >= LIGHT_LOSS || delay > EMPTY_DELAY) {
        fallback->carried = 0;
        return 0;
    }
    /* A queue takes a report's time to show, so a rate counts once the next report is good too. */
    if (passed >= INTERVAL_MIN) {
        th_estimate_carried(estimate, th_least(sent, fallback->carried));
        fallback->carried = th_least(sent, TH_RATE_MAX);
    }
    return sent;
}
