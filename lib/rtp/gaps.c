#include "rtp/gaps.h"

#define RTT_UNKNOWN 40000
#define RTT_MIN 16000 /* on a short path the sender's scheduling delay is what counts */
#define RTT_MAX 1000000

static void forget(struct th_gaps *gaps, size_t at, size_t count)
{
    gaps->count -= count;
    memmove(&gaps->missing[at], &gaps->missing[at + count],
            (gaps->count - at) * sizeof(gaps->missing[0]));
}

static bool fill(struct th_gaps *gaps, uint64_t index)
{
    for (size_t i = 0; i < gaps->count; i++) {
        if (gaps->missing[i].index == (uint32_t)index) {
            forget(gaps, i, 1);
            return true;
        }
    }
    return false;
}

/* Tracks the `count` packets before `index`. */
static void open_gap(struct th_gaps *gaps, uint64_t index, size_t count, uint64_t now)
{
    if (gaps->count + count > TH_GAPS_MAX) {
        gaps->abandoned += gaps->count + count - TH_GAPS_MAX;
        count = count < TH_GAPS_MAX ? count : TH_GAPS_MAX;
        forget(gaps, 0, gaps->count + count - TH_GAPS_MAX);
    }
    uint64_t due = now + TH_GAPS_REORDER_WAIT;
    if (due < th_gaps_deadline(gaps))
        gaps->due = due;
    for (; count > 0; count--)
        gaps->missing[gaps->count++] =
            (struct th_gap){.index = (uint32_t)(index - count), .due = (uint32_t)due};
}

bool th_gaps_out_of_order(struct th_gaps *gaps, uint64_t index, uint64_t now)
{
    if (index < gaps->end)
        return fill(gaps, index);
    if (index - gaps->end > TH_GAPS_JUMP) {
        gaps->abandoned += gaps->count;
        gaps->count = 0;
    } else if (gaps->end != 0) {
        open_gap(gaps, index, index - gaps->end, now);
    }
    gaps->end = index + 1;
    return false;
}

void th_gaps_forget_below(struct th_gaps *gaps, uint64_t index)
{
    size_t count = 0;
    while (count < gaps->count && (int32_t)(gaps->missing[count].index - (uint32_t)index) < 0)
        count++;
    forget(gaps, 0, count);
}

/* Each retry waits a quarter of a round trip longer, in case the estimate is low. */
static uint32_t retry_wait(uint32_t rtt, unsigned tries)
{
    if (rtt == 0)
        rtt = RTT_UNKNOWN;
    if (rtt < RTT_MIN)
        rtt = RTT_MIN;
    if (rtt > RTT_MAX)
        rtt = RTT_MAX;
    return rtt + rtt / 4 * tries;
}

size_t th_gaps_due(struct th_gaps *gaps, uint64_t now, uint32_t rtt, uint16_t *seqs, size_t max)
{
    if (now < th_gaps_deadline(gaps))
        return 0;
    /*
     * A gap stores only the low bits of its time. Every gap is due within seconds of the deadline,
     * so the deadline gives the high bits.
     */
    uint64_t deadline = gaps->due;
    size_t found = 0;
    size_t kept = 0;
    gaps->due = UINT64_MAX;
    for (size_t i = 0; i < gaps->count; i++) {
        struct th_gap gap = gaps->missing[i];
        uint64_t due = deadline + (uint32_t)(gap.due - (uint32_t)deadline);
        if (due <= now) {
            uint64_t age_ms = gap.age_ms + (now - due) / 1000;
            if (gap.tries == TH_GAPS_TRIES || age_ms > TH_GAPS_AGE_MS) {
                gaps->abandoned++;
                continue;
            }
            if (found < max) {
                uint32_t wait = retry_wait(rtt, ++gap.tries);
                seqs[found++] = (uint16_t)gap.index;
                due = now + wait;
                gap.due = (uint32_t)due;
                gap.age_ms = (uint16_t)(age_ms + wait / 1000);
            }
        }
        if (due < gaps->due)
            gaps->due = due;
        gaps->missing[kept++] = gap;
    }
    gaps->count = kept;
    return found;
}
