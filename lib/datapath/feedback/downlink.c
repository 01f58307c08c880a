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
        th_report_rtt(block, stream->clock.ntp + th_ntp_from_us(now - stream->reception.sr_arrival),
                      &rtt))
        downlink->rtt = RTE_MAX(rtt, 1U);
}

/* Feedback may have changed the estimate, or made an allocation or a probe due. */
static void review(struct th_runtime *runtime, struct th_adaptation *adaptation)
{
    const struct th_controller *controller = &adaptation->controller;
    th_stat_set(&adaptation->estimate, th_controller_estimate(controller));
    if (!LIST_EMPTY(&adaptation->shares))
        th_adaptation_wake(runtime, adaptation,
                           RTE_MIN(th_controller_allocation_time(controller),
                                   th_controller_probe_time(controller)));
}

void th_downlink_report_end(struct th_runtime *runtime, const struct th_peer *peer)
{
    if (!peer->adaptation)
        return;
    th_controller_report(&peer->adaptation->controller, peer->downlink.fraction_lost,
                         peer->downlink.rtt, runtime->now);
    review(runtime, peer->adaptation);
}

void th_downlink_remb(struct th_runtime *runtime, const struct th_peer *peer, uint64_t rate)
{
    if (!peer->adaptation)
        return;
    th_controller_remb(&peer->adaptation->controller, rate, runtime->now);
    review(runtime, peer->adaptation);
}

static void add_to_span(struct th_downlink *downlink, const struct th_twcc_status *status,
                        size_t len)
{
    if (!status->received) {
        downlink->lost++;
        return;
    }
    if (downlink->received++ == 0)
        downlink->first_arrival = status->arrival;
    else
        downlink->received_bytes += len;
    downlink->last_arrival = status->arrival;
}

static void end_span(struct th_downlink *downlink, uint64_t now)
{
    int64_t span = downlink->last_arrival - downlink->first_arrival;
    downlink->feedback_loss = (float)downlink->lost / (float)(downlink->lost + downlink->received);
    downlink->received_bps =
        span > 0 ? 8 * downlink->received_bytes * TH_SECOND / (uint64_t)span : 0;
    downlink->has_rate = true;
    downlink->since = now;
    downlink->received = downlink->lost = 0;
    downlink->received_bytes = 0;
}

void th_downlink_feedback(struct th_runtime *runtime, struct th_peer *peer,
                          struct th_twcc_reader *reader)
{
    struct th_downlink *downlink = &peer->downlink;
    const struct th_send_log *log = peer->send_log;
    uint64_t now = runtime->now;
    if (!log)
        return;
    /* Numbers that have left the log are past asking about. */
    if ((uint16_t)(peer->out->twcc_next - downlink->next_number) > TH_SEND_LOG_PACKETS)
        downlink->next_number = peer->out->twcc_next - TH_SEND_LOG_PACKETS;
    struct th_twcc_status status;
    while (th_twcc_next(reader, &status)) {
        /* Skip numbers that were never sent, and those that earlier feedback has covered. */
        uint16_t len = th_send_log_len(log, status.seq);
        if (len == 0 || (uint16_t)(status.seq - downlink->next_number) >=
                            (uint16_t)(peer->out->twcc_next - downlink->next_number))
            continue;
        downlink->next_number = status.seq + 1;
        add_to_span(downlink, &status, len);
        if (peer->adaptation)
            th_controller_ack(&peer->adaptation->controller,
                              &(struct th_ack){.sent = th_send_log_time(log, status.seq, now),
                                               .arrival = status.arrival,

                                               .size = (uint16_t)(peer->out->path.len + len),
                                               .received = status.received});
    }
    if (now - downlink->since >= RATE_SPAN && downlink->received + downlink->lost > 0)
        end_span(downlink, now);
    if (peer->adaptation) {
        th_controller_acks_end(&peer->adaptation->controller, now);
        review(runtime, peer->adaptation);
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
