#include "datapath/feedback/downlink.h"

#include "datapath/egress/rtcp_out.h"
#include "datapath/runtime/prefetch.h"
#include "rtp/xr.h"

/* Report blocks that arrive this close together count as one report, of their worst stream. */
#define REPORT_SPAN (200 * TH_MS)
#define RATE_SPAN (500 * TH_MS)
/* Acknowledgements are read this many at a time, which fits the first-level cache well. */
#define ACKS_AT_ONCE 128
/* One message seldom covers more. */
#define ACKS_PREFETCHED 512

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
    uint32_t clock_rate = stream->traits.clock_rate;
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

static void add_to_span(struct th_downlink *downlink, const struct th_acks *acks, uint32_t bytes,
                        uint32_t first_len)
{
    if (!acks->arrivals) {
        downlink->lost += acks->count;
        return;
    }
    if (downlink->received == 0) {
        downlink->first_arrival = acks->arrivals[0];
        bytes -= first_len;
    }
    downlink->received += acks->count;
    downlink->received_bytes += bytes;
    downlink->last_arrival = acks->arrivals[acks->count - 1];
}

static bool is_awaited(const struct th_peer *peer, uint16_t number)
{
    uint16_t next = peer->downlink.next_number;
    return (uint16_t)(number - next) < (uint16_t)(peer->out->twcc_next - next) &&
           th_send_log_len(peer->send_log, number) != 0;
}

static void take_run(struct th_peer *peer, struct th_twcc_run run, const int64_t *arrivals,
                     uint64_t now)
{
    /* Skip numbers that were never sent, and those that earlier feedback has covered. */
    for (; run.count > 0 && !is_awaited(peer, run.seq); run.count--, run.seq++)
        arrivals++;
    if (run.count == 0)
        return;
    uint32_t sent[ACKS_AT_ONCE];
    uint32_t sizes[ACKS_AT_ONCE];
    struct th_acks acks = {sent, sizes, run.received ? arrivals : NULL,
                           RTE_MIN(run.count, (uint16_t)(peer->out->twcc_next - run.seq))};
    uint32_t bytes = th_send_log_read(peer->send_log, run.seq, acks.count, peer->out->path.len, now,
                                      sent, sizes);
    peer->downlink.next_number = (uint16_t)(run.seq + acks.count);
    add_to_span(&peer->downlink, &acks, bytes, th_send_log_len(peer->send_log, run.seq));
    if (peer->adaptation)
        th_controller_acks(&peer->adaptation->controller, &acks, now);
}

void th_downlink_prefetch(const struct th_peer *peer, unsigned stage)
{
    if (stage == 0) {
        th_prefetch_range(&peer->downlink, &peer->downlink + 1);
        return;
    }
    const struct th_adaptation *adaptation = peer->adaptation;
    if (stage == 1 && peer->send_log) {
        th_prefetch_lines(peer->out, 2);
        if (adaptation) {
            th_prefetch_range(adaptation, adaptation->controller.timeline.slots);
            th_prefetch_range(&adaptation->timer, &adaptation->estimate + 1);
        }
    } else if (peer->send_log) {
        const unsigned per_line = 64 / sizeof(peer->send_log->entries[0]);
        uint16_t first = peer->downlink.next_number;
        unsigned count = RTE_MIN((uint16_t)(peer->out->twcc_next - first), ACKS_PREFETCHED);
        for (unsigned i = 0; i < count + per_line; i += per_line)
            th_prefetch(&peer->send_log->entries[(first + i) % TH_SEND_LOG_PACKETS]);
        if (adaptation)
            th_timeline_prefetch(&adaptation->controller.timeline,
                                 adaptation->controller.read - TH_CARRIED_SLOTS);
    }
}

void th_downlink_feedback(struct th_runtime *runtime, struct th_peer *peer,
                          struct th_twcc_reader *reader)
{
    struct th_downlink *downlink = &peer->downlink;
    uint64_t now = runtime->now;
    if (!peer->send_log)
        return;
    /* Numbers that have left the log are past asking about. */
    if ((uint16_t)(peer->out->twcc_next - downlink->next_number) > TH_SEND_LOG_PACKETS)
        downlink->next_number = peer->out->twcc_next - TH_SEND_LOG_PACKETS;
    struct th_twcc_run run;
    int64_t arrivals[ACKS_AT_ONCE];
    while (th_twcc_next(reader, &run, arrivals, ACKS_AT_ONCE))
        take_run(peer, run, arrivals, now);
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
