#include "endpoint/rtp/feedback.h"

#include "endpoint/hop/receive.h"
#include "endpoint/hop/send.h"
#include "endpoint/rtp/outbound.h"
#include "endpoint/video/merge_rtcp.h"

#define PROGRAM_SILENCE_US (UINT64_C(25) * TH_US_PER_S) /* RFC 3550 6.3.5: five usual intervals */

void th_feedback_from_program(struct th_hop *hop, uint8_t *data, size_t len)
{
    hop->counters.events[TH_LOCAL_RTCP]++;
    if (len < 8 || !th_rtcp_valid(data, len)) {
        th_count_drop(&hop->counters, TH_MALFORMED);
        return;
    }
    len = th_merge_rtcp_from_program(hop, data, len);
    /* Two clocks for one stream would spoil lip sync, and the program's is the better one. */
    struct th_rtcp_reader reader = th_rtcp_packets(data, len);
    for (struct th_rtcp packet; th_rtcp_next(&reader, &packet);) {
        struct th_outbound *stream =
            packet.type == TH_RTCP_SR ? th_outbound_get(hop, th_rtcp_sender(&packet)) : NULL;
        if (stream)
            stream->program_reports_until = hop->now + PROGRAM_SILENCE_US;
        struct th_inbound *asked = th_rtcp_is_nack(&packet)
                                       ? th_streams_find(&hop->inbound, th_rtcp_media(&packet))
                                       : NULL;
        if (asked)
            asked->nacked = true;
    }
    if (len >= 8)
        th_hop_send_rtcp(hop, data, len);
}

/* What has been learned so far from one compound packet of the relay's. */
struct reading {
    uint32_t known_ssrc; /* an SSRC of ours by which the relay can find this peer */
    bool answers_ping;
    bool for_program;
};

static void read_blocks(struct th_reports *reports, const struct th_rtcp *report,
                        struct reading *reading)
{
    for (size_t i = 0; i < report->count; i++) {
        struct th_report_block block = th_rtcp_block(report, i);
        struct th_outbound *stream = th_streams_find(&reports->hop->outbound, block.ssrc);
        if (stream) {
            stream->reported_seq = (uint16_t)block.highest_seq;
            reading->known_ssrc = block.ssrc;
            th_health_reported(reports->health, stream);
        }
    }
}

static void read_extended_report(struct th_reports *reports, const struct th_rtcp *xr,
                                 struct reading *reading)
{
    struct th_xr_times times;
    if (!th_xr_read(xr, reports->ssrc, &times))
        return;
    reading->answers_ping |= times.has_answer;
    if (times.has_answer)
        th_reports_answered(reports, &times);
    /*
     * RFC 3611 4.5: the relay has no other way to learn the round trip to a peer that only sends.
     */
    if (times.has_reference)
        th_reports_answer(reports, reading->known_ssrc, &times);
}

/* If a stream flows again after its BYE, the local program needs a new keyframe. */
static void read_bye(struct th_hop *hop, const struct th_rtcp *bye)
{
    for (size_t i = 0; i < bye->count; i++) {
        struct th_inbound *stream = th_streams_find(&hop->inbound, th_rtcp_bye_ssrc(bye, i));
        if (stream)
            stream->delivering = false;
    }
}

static void act_on(struct th_reports *reports, const struct th_rtcp *packet,
                   struct reading *reading)
{
    struct th_hop *hop = reports->hop;
    bool report = packet->type == TH_RTCP_SR || packet->type == TH_RTCP_RR;
    reading->for_program |= packet->type != TH_RTCP_SDES && packet->type != TH_RTCP_XR &&
                            (packet->type != TH_RTCP_RR || packet->count);
    if (report)
        read_blocks(reports, packet, reading);
    if (th_rtcp_is_nack(packet)) {
        struct th_nack_reader reader = th_nack_seqs(packet);
        for (uint16_t seq; th_nack_next(&reader, &seq);)
            th_outbound_nack(hop, th_rtcp_media(packet), seq);
    } else if (th_rtcp_is_pli(packet) || th_rtcp_is_fir(packet)) {
        reports->health->keyframe_requested = true;
    } else if (packet->type == TH_RTCP_SR) {
        struct th_inbound *stream = th_streams_find(&hop->inbound, th_rtcp_sender(packet));
        if (stream)
            th_reception_sender_report(&stream->reception, th_rtcp_sender_info(packet).ntp,
                                       hop->now);
    } else if (packet->type == TH_RTCP_BYE) {
        read_bye(hop, packet);
    } else if (packet->type == TH_RTCP_XR) {
        read_extended_report(reports, packet, reading);
    }
}

void th_feedback_from_relay(struct th_reports *reports, uint8_t *data, size_t len)
{
    struct th_hop *hop = reports->hop;
    struct th_packet opened = {.data = data, .len = len};
    enum th_status status = th_hop_open_rtcp(hop, &opened);
    if (status != TH_OK || !th_rtcp_valid(data, opened.len)) {
        th_count_drop(&hop->counters, status == TH_OK ? TH_MALFORMED : status);
        return;
    }
    hop->counters.events[TH_RECEIVED_RTCP]++;
    th_hop_warn_of_limit(hop, &opened);
    struct reading reading = {.known_ssrc = reports->ssrc};
    struct th_rtcp_reader reader = th_rtcp_packets(data, opened.len);
    for (struct th_rtcp packet; th_rtcp_next(&reader, &packet);)
        act_on(reports, &packet, &reading);
    len = th_merge_rtcp_from_relay(hop, data, opened.len);
    if (len == 0 || (reading.answers_ping && !reading.for_program))
        return;
    for (size_t i = 0; i < hop->options->rtcp_to.count; i++)
        th_hop_deliver(hop, &hop->options->rtcp_to.items[i], data, len, TH_DELIVERED_RTCP);
}
