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
#define START_RETRY_US (TH_US_PER_S / 16)    /* all tries come before a keyframe is asked for */

/* A layer pauses whenever the relay stops it, so a pause says nothing of its last packet. */
static uint64_t probe_deadline(const struct th_inbound *stream)
{
    bool lossy = stream->lost_at && stream->lost_at + LOSSY_US > stream->advanced_at;
    return lossy && !stream->options->group && stream->probes < PROBES_MAX
               ? stream->advanced_at + (uint64_t)(stream->probes + 1) * PROBE_WAIT_US
               : UINT64_MAX;
}

static uint64_t start_deadline(const struct th_inbound *stream)
{
    return stream->lacks_start && stream->lowest > 0 && stream->head_probes < PROBES_MAX
               ? stream->lowest_at + TH_GAPS_REORDER_WAIT +
                     (uint64_t)stream->head_probes * START_RETRY_US
               : UINT64_MAX;
}

static uint64_t deadline(const struct th_hop *hop, const struct th_inbound *stream)
{
    if (!stream->options || !th_options_request(hop->options, stream->options))
        return UINT64_MAX;
    uint64_t ends = th_earlier(start_deadline(stream), probe_deadline(stream));
    return stream->keyframe_wanted ? 0 : th_earlier(th_gaps_deadline(&stream->gaps), ends);
}

void th_requests_wake(struct th_hop *hop, const struct th_inbound *stream)
{
    hop->requests_due = th_earlier(hop->requests_due, deadline(hop, stream));
}

static void request(struct th_reports *reports, struct th_inbound *stream)
{
    struct th_hop *hop = reports->hop;
    uint16_t seqs[TH_NACKS_MAX];
    bool lacks_start = start_deadline(stream) <= hop->now;
    bool young = lacks_start || (hop->now - stream->started_at < START_US && stream->lowest > 0 &&
                                 stream->head_probes < PROBES_MAX && !stream->options->group);
    size_t count = young;
    seqs[0] = (uint16_t)(stream->lowest - 1);
    /* Layers are for slow links, where a NACK repeated within the round trip feeds the queue. */
    uint32_t rtt = stream->options->group ? hop->rtt : 0;
    count += th_gaps_due(&stream->gaps, hop->now, rtt, seqs + count, TH_NACKS_MAX - 1 - count);
    if (probe_deadline(stream) <= hop->now) {
        stream->probes++;
        seqs[count++] = (uint16_t)stream->seen.next;
    }
    if (count > young || lacks_start) {
        stream->nacked = true;
        stream->head_probes += young;
        th_reports_request(reports, stream->source.ssrc, seqs, count);
    }

    /* A picture that lacks a packet for good stays broken until the next keyframe. */
    stream->keyframe_wanted |= stream->gaps.abandoned != stream->abandoned;
    stream->abandoned = stream->gaps.abandoned;
    if (stream->keyframe_wanted && stream->options->clock_rate == VIDEO_CLOCK_RATE) {
        th_reports_request(reports, stream->source.ssrc, NULL, 0);
        stream->keyframe_asked_at = hop->now;
    }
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
