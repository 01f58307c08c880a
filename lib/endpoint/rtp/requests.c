#include "endpoint/rtp/requests.h"

#define VIDEO_CLOCK_RATE 90000
/*
 * A loss at either end of a stream leaves no gap. So on a path that has lately lost packets, the
 * receiver probes: once the stream pauses, it NACKs the packets just beyond the ends.
 */
#define PROBE_WAIT_US (TH_US_PER_S / 5)
#define PROBES_MAX 3
#define LOSSY_US (UINT64_C(10) * TH_US_PER_S)
#define START_US (UINT64_C(2) * TH_US_PER_S) /* as long as the relay keeps a packet */

static uint64_t earlier(uint64_t a, uint64_t b)
{
    return a < b ? a : b;
}

static uint64_t probe_deadline(const struct th_inbound *stream)
{
    bool lossy = stream->lost_at && stream->lost_at + LOSSY_US > stream->advanced_at;
    return lossy && stream->probes < PROBES_MAX
               ? stream->advanced_at + (uint64_t)(stream->probes + 1) * PROBE_WAIT_US
               : UINT64_MAX;
}

static uint64_t deadline(const struct th_hop *hop, const struct th_inbound *stream)
{
    if (!stream->options || !(hop->options->nack || stream->options->rtx))
        return UINT64_MAX;
    return stream->keyframe_wanted
               ? 0
               : earlier(th_gaps_deadline(&stream->gaps), probe_deadline(stream));
}

void th_requests_wake(struct th_hop *hop, const struct th_inbound *stream)
{
    hop->requests_due = earlier(hop->requests_due, deadline(hop, stream));
}

static void request(struct th_reports *reports, struct th_inbound *stream)
{
    struct th_hop *hop = reports->hop;
    uint16_t seqs[TH_NACKS_MAX];
    bool young = hop->now - stream->started_at < START_US && stream->lowest > 0 &&
                 stream->head_probes < PROBES_MAX;
    size_t count = young;
    seqs[0] = (uint16_t)(stream->lowest - 1);
    count += th_gaps_due(&stream->gaps, hop->now, 0, seqs + count, TH_NACKS_MAX - 1 - count);
    if (probe_deadline(stream) <= hop->now) {
        stream->probes++;
        seqs[count++] = (uint16_t)stream->seen.next;
    }
    if (count > young) {
        stream->head_probes += young;
        th_reports_request(reports, stream->source.ssrc, seqs, count);
    }

    /* A picture that lacks a packet for good stays broken until the next keyframe. */
    stream->keyframe_wanted |= stream->gaps.abandoned != stream->abandoned;
    stream->abandoned = stream->gaps.abandoned;
    if (stream->keyframe_wanted && stream->options->clock_rate == VIDEO_CLOCK_RATE)
        th_reports_request(reports, stream->source.ssrc, NULL, 0);
    stream->keyframe_wanted = false;
}

uint64_t th_requests_poll(struct th_reports *reports)
{
    struct th_hop *hop = reports->hop;
    if (hop->now < hop->requests_due)
        return hop->requests_due;
    hop->requests_due = UINT64_MAX;
    for (size_t i = 0; i < hop->inbound.count; i++) {
        struct th_inbound *stream = hop->inbound.slots[i].record;
        if (deadline(hop, stream) <= hop->now)
            request(reports, stream);
        th_requests_wake(hop, stream);
    }
    return hop->requests_due;
}
