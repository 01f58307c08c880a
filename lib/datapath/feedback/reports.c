#include "datapath/feedback/reports.h"

#include "datapath/egress/rtcp_out.h"
#include "datapath/runtime/prefetch.h"
#include "rtp/xr.h"

#define REPORT_INTERVAL TH_SECOND
#define BLOCKS_PER_REPORT 16

/*
 * Browsers ignore feedback unless it names an SSRC that they send, and a stream that has not been
 * heard may have another. Media comes first in the list.
 */
static uint32_t sent_ssrc(const struct th_peer *peer)
{
    for (uint32_t i = 0; i < peer->stream_count; i++) {
        if (peer->streams[i]->heard)
            return peer->streams[i]->ssrc;
    }
    return peer->streams[0]->ssrc;
}

void th_reports_send_transport(struct th_egress *egress, struct th_peer *peer)
{
    peer->feedback_due = 0;
    while (peer->twcc && peer->twcc->pending && peer->stream_count) {
        struct th_rtcp_draft draft;
        struct th_rtcp_writer *writer = th_rtcp_begin(egress, peer, &draft, NULL, 0);
        if (!th_twcc_write(peer->twcc, writer, peer->relay_ssrc, sent_ssrc(peer)))
            return;
        th_rtcp_send(egress, peer, writer);
    }
}

void th_reports_prefetch_transport(const struct th_peer *peer, unsigned stage)
{
    th_rtcp_send_prefetch(peer, stage);
    if (stage == 0) {
        th_prefetch(&peer->twcc);
    } else if (stage == 1) {
        th_prefetch_lines(peer->twcc, 2);
        th_prefetch(peer->streams);
    } else if (peer->twcc && peer->stream_count) {
        const struct th_twcc_recorder *recorder = peer->twcc;
        th_prefetch(peer->streams[0]);
        th_prefetch(
            &recorder->ticks[(uint16_t)(recorder->end - recorder->pending) % TH_TWCC_WINDOW]);
        th_prefetch(&recorder->ticks[(uint16_t)(recorder->end - 1) % TH_TWCC_WINDOW]);
    }
}

static void send_blocks(struct th_egress *egress, struct th_peer *peer,
                        const struct th_report_block *blocks, size_t count)
{
    struct th_rtcp_draft draft;
    struct th_rtcp_writer *writer = th_rtcp_begin(egress, peer, &draft, blocks, count);
    th_xr_write_reference(writer, peer->relay_ssrc, th_ntp_from_us(egress->runtime->now));
    th_rtcp_send(egress, peer, writer);
}

static bool wants_reports(const struct th_stream *stream)
{
    const struct th_peer *peer = stream->peer;
    return peer->sends_rtcp || peer->twcc || stream->setup.spec->clock_rate ||
           stream->setup.spec->nack;
}

void th_reports_send(struct th_egress *egress, struct th_peer *peer)
{
    struct th_report_block blocks[BLOCKS_PER_REPORT];
    size_t count = 0;
    peer->report_due = 0;
    for (uint32_t i = 0; i < peer->stream_count; i++) {
        struct th_stream *stream = peer->streams[i];
        if (!th_reception_heard(&stream->reception))
            continue;
        peer->report_due = egress->runtime->now + REPORT_INTERVAL;
        blocks[count] = th_reception_report(&stream->reception, stream->ssrc, egress->runtime->now);
        stream->fraction_lost = blocks[count].fraction_lost;
        if (wants_reports(stream) && ++count == BLOCKS_PER_REPORT) {
            send_blocks(egress, peer, blocks, count);
            count = 0;
        }
    }
    if (count)
        send_blocks(egress, peer, blocks, count);
}

void th_reports_prefetch(const struct th_peer *peer, unsigned stage)
{
    th_rtcp_send_prefetch(peer, stage);
    if (stage == 0)
        th_prefetch(&peer->twcc);
    else if (stage == 1)
        th_prefetch(peer->streams);
    for (uint32_t i = 0; stage == 2 && i < peer->stream_count && i < BLOCKS_PER_REPORT; i++) {
        const struct th_stream *stream = peer->streams[i];
        th_prefetch(stream);
        th_prefetch_lines(&stream->setup, 2);
        th_prefetch(&stream->keyframe_wanted);
    }
}

void th_reports_start(struct th_runtime *runtime, struct th_peer *peer)
{
    /* RFC 3550 6.2: peers that start together should not be reported to together. */
    uint64_t spread = (peer->id * 0x9e3779b1 & 0xffff) * REPORT_INTERVAL / 2 >> 16;
    peer->report_due = runtime->now + REPORT_INTERVAL / 2 + spread;
    th_peer_wake(runtime, peer, peer->report_due);
}
