#include "datapath/feedback/downlink.h"

#include "datapath/egress/rtcp_out.h"
#include "rtp/xr.h"

/* Report blocks that arrive this close together count as one report, of their worst stream. */
#define REPORT_SPAN (200 * TH_MS)
#define RATE_SPAN (500 * TH_MS)

void th_downlink_report(struct th_peer *peer, const struct th_stream *stream,
                        const struct th_report_block *block, uint64_t now)
{
    struct th_downlink *downlink = &peer->downlink;
    if (!downlink->reported || now - downlink->reported_at > REPORT_SPAN) {
        downlink->reported = true;
        downlink->reported_at = now;
        downlink->fraction_lost = 0;
        downlink->jitter_us = 0;
    }
    downlink->fraction_lost = RTE_MAX(downlink->fraction_lost, block->fraction_lost);
    uint32_t clock_rate = stream->setup.spec->clock_rate;
    if (clock_rate) {
        uint64_t jitter = RTE_MIN(block->jitter * TH_SECOND / clock_rate, (uint64_t)UINT32_MAX);
        downlink->jitter_us = RTE_MAX(downlink->jitter_us, (uint32_t)jitter);
    }
    /*
     * The relay knows when it sent on the last sender report, and no earlier one. So only a block
     * that answers that report gives a round trip.
     */
    uint32_t rtt = 0;
    if (block->lsr == stream->reception.lsr &&
        th_report_rtt(block, stream->sr_ntp + th_ntp_from_us(now - stream->reception.sr_arrival),
                      &rtt))
        downlink->rtt = RTE_MAX(rtt, 1U);
}

static void start_span(struct th_peer *peer, uint64_t now)
{
    struct th_downlink *downlink = &peer->downlink;
    downlink->since = now;
    downlink->received = downlink->lost = 0;
    downlink->tx_packets_then = th_stat_read(&peer->tx_packets);
    downlink->tx_bytes_then = th_stat_read(&peer->tx_bytes);
}

/* Sizes are not kept per packet. Each one received counts as the mean of those sent meanwhile. */
static void sum_up(struct th_peer *peer)
{
    struct th_downlink *downlink = &peer->downlink;
    uint64_t packets = th_stat_read(&peer->tx_packets) - downlink->tx_packets_then;
    uint64_t bytes = th_stat_read(&peer->tx_bytes) - downlink->tx_bytes_then;
    int64_t span = downlink->last_arrival - downlink->first_arrival;
    downlink->feedback_loss = (float)downlink->lost / (float)(downlink->lost + downlink->received);
    downlink->received_bps = 0;
    if (packets && downlink->received > 1 && span > 0)
        downlink->received_bps =
            8 * bytes / packets * (downlink->received - 1) * TH_SECOND / (uint64_t)span;
    downlink->has_rate = true;
}

void th_downlink_feedback(struct th_peer *peer, struct th_twcc_reader *reader, uint64_t now)
{
    struct th_downlink *downlink = &peer->downlink;
    if (!downlink->has_feedback) {
        downlink->has_feedback = true;
        downlink->next_number = reader->seq;
    }
    struct th_twcc_status status;
    while (th_twcc_next(reader, &status)) {
        /* Skip numbers that were never sent, and those that earlier feedback has covered. */
        if ((uint16_t)(status.seq - downlink->next_number) >=
            (uint16_t)(peer->twcc_next - downlink->next_number))
            continue;
        downlink->next_number = status.seq + 1;
        downlink->lost += !status.received;
        if (status.received) {
            if (downlink->received++ == 0)
                downlink->first_arrival = status.arrival;
            downlink->last_arrival = status.arrival;
        }
    }
    if (now - downlink->since >= RATE_SPAN && downlink->received + downlink->lost > 0) {
        sum_up(peer);
        start_span(peer, now);
    }
}

void th_downlink_extended_report(struct th_egress *egress, struct th_peer *peer,
                                 const struct th_rtcp *xr)
{
    struct th_xr_times times;
    if (!th_xr_read(xr, peer->relay_ssrc, &times))
        return;
    uint32_t rtt = 0;
    if (times.has_answer &&
        th_report_rtt(&times.answer, th_ntp_from_us(egress->runtime->now), &rtt))
        peer->downlink.rtt = RTE_MAX(rtt, 1U);
    if (times.has_reference && egress->runtime->now - peer->downlink.answered_at >= REPORT_SPAN) {
        peer->downlink.answered_at = egress->runtime->now;
        struct th_rtcp_draft draft;
        struct th_rtcp_writer *writer = th_rtcp_begin(egress, peer, &draft, NULL, 0);
        th_xr_write_answer(writer, peer->relay_ssrc, times.sender, times.reference, 0);
        th_rtcp_send(egress, peer, writer);
    }
}
