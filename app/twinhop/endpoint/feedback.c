/* RTCP: the endpoint's own reports, and what passes between program and relay. */
#include <inttypes.h>
#include <stdio.h>
#include <time.h>

#include "participant.h"
#include "rtp/xr.h"

#define REPORT_INTERVAL_US TH_US_PER_S
#define SENDER_SILENCE_US (2 * REPORT_INTERVAL_US) /* RFC 3550 6.4: after that it is no sender */
#define PROGRAM_SILENCE_US (UINT64_C(25) * TH_US_PER_S) /* RFC 3550 6.3.5: five usual intervals */
#define NTP_UNIX_EPOCH UINT64_C(2208988800)
/* With a CNAME, a reference time and SRTCP's trailer, this many fit the smallest MTU. */
#define BLOCKS_MAX 16
#define COMPOUND_MAX 576

void th_feedback_name(struct th_participant *self)
{
    struct th_key_id names = th_report_names(th_file_key_id(&self->keys->send));
    self->rtcp_ssrc = th_load32(names.bytes);
    if (!self->cname[0])
        snprintf(self->cname, sizeof(self->cname), "%016" PRIx64, th_load64(names.bytes + 8));
}

static uint64_t ntp_now(void)
{
    struct timespec now;
    clock_gettime(CLOCK_REALTIME, &now);
    return th_ntp_from_us(((uint64_t)now.tv_sec + NTP_UNIX_EPOCH) * TH_US_PER_S +
                          (uint64_t)now.tv_nsec / 1000);
}

struct compound {
    uint32_t ssrc;
    const struct th_sender_info *info;
    struct th_report_block blocks[BLOCKS_MAX];
    size_t block_count;
    uint32_t media_ssrc;
    const uint16_t *nacks;
    size_t nack_count;
    bool pli;
    bool ping; /* RFC 3611 4.4: the relay answers a reference time, even in an empty room */
    const struct th_xr_times *answered;
};

static void send_compound(struct th_participant *self, const struct compound *compound)
{
    uint8_t data[COMPOUND_MAX];
    struct th_rtcp_writer writer = {.data = data, .size = sizeof(data)};
    th_rtcp_write_report(&writer, compound->ssrc, compound->info, compound->blocks,
                         compound->block_count);
    th_rtcp_write_cname(&writer, compound->ssrc, self->cname, strlen(self->cname));
    if (compound->nack_count)
        th_rtcp_write_nack(&writer, compound->ssrc, compound->media_ssrc, compound->nacks,
                           compound->nack_count);
    if (compound->pli)
        th_rtcp_write_pli(&writer, compound->ssrc, compound->media_ssrc);
    if (compound->ping)
        th_xr_write_reference(&writer, compound->ssrc, ntp_now());
    if (compound->answered)
        th_xr_write_answer(&writer, compound->ssrc, compound->answered->sender,
                           compound->answered->reference, 0);
    if (th_transmit_rtcp(self, data, writer.len))
        self->counters.events[TH_SENT_NACKS] += compound->nack_count;
    if (compound->ping)
        self->ping_due = th_health_pinged(self);
}

void th_feedback_request(struct th_participant *self, uint32_t ssrc, const uint16_t *seqs,
                         size_t count)
{
    send_compound(self, &(struct compound){.ssrc = self->rtcp_ssrc,
                                           .media_ssrc = ssrc,
                                           .nacks = seqs,
                                           .nack_count = count,
                                           .pli = count == 0});
}

static void send_sender_reports(struct th_participant *self)
{
    for (size_t i = 0; i < self->outbound.count; i++) {
        struct th_outbound *stream = self->outbound.slots[i].record;
        th_outbound_repeat_tail(self, stream);
        uint64_t silence = self->now - stream->sent_at;
        if (!stream->sent_at || silence > SENDER_SILENCE_US ||
            self->now < stream->program_reports_until)
            continue;
        struct th_sender_info info = stream->info;
        info.ntp = ntp_now();
        info.rtp_timestamp += (uint32_t)(silence * stream->options->clock_rate / TH_US_PER_S);
        send_compound(self, &(struct compound){.ssrc = stream->source.ssrc, .info = &info});
    }
}

/* One goes out even with nothing heard, which opens a NAT and tells the relay where we are. */
static void send_receiver_reports(struct th_participant *self)
{
    struct compound compound = {.ssrc = self->rtcp_ssrc};
    for (size_t i = 0; i < self->inbound.count; i++) {
        struct th_inbound *stream = self->inbound.slots[i].record;
        if (!th_reception_heard(&stream->reception))
            continue;
        if (compound.block_count == BLOCKS_MAX) {
            send_compound(self, &compound);
            compound.block_count = 0;
        }
        compound.blocks[compound.block_count++] =
            th_reception_report(&stream->reception, stream->source.ssrc, self->now);
    }
    compound.ping = true;
    send_compound(self, &compound);
}

uint64_t th_feedback_poll(struct th_participant *self)
{
    if (self->now >= self->report_due) {
        th_health_review(self);
        th_sources_tidy(self);
        send_sender_reports(self);
        send_receiver_reports(self);
        self->report_due = self->now + REPORT_INTERVAL_US;
    } else if (self->now >= self->ping_due) {
        send_compound(self, &(struct compound){.ssrc = self->rtcp_ssrc, .ping = true});
    }
    return self->ping_due < self->report_due ? self->ping_due : self->report_due;
}

void th_feedback_from_program(struct th_participant *self, uint8_t *data, size_t len)
{
    self->counters.events[TH_LOCAL_RTCP]++;
    if (len < 8 || !th_rtcp_valid(data, len)) {
        th_count_drop(&self->counters, TH_MALFORMED);
        return;
    }
    /* Two clocks for one stream would spoil lip sync, and the program's is the better one. */
    struct th_rtcp_reader reader = th_rtcp_packets(data, len);
    for (struct th_rtcp packet; th_rtcp_next(&reader, &packet);) {
        struct th_outbound *stream =
            packet.type == TH_RTCP_SR ? th_outbound_get(self, th_rtcp_sender(&packet)) : NULL;
        if (stream)
            stream->program_reports_until = self->now + PROGRAM_SILENCE_US;
    }
    th_transmit_rtcp(self, data, len);
}

/* A compound from the relay, as far as it has been read. */
struct reading {
    uint32_t known_ssrc; /* one of ours by which the relay can find this peer */
    bool answers_ping;
    bool for_program;
};

static void read_blocks(struct th_participant *self, const struct th_rtcp *report,
                        struct reading *reading)
{
    for (size_t i = 0; i < report->count; i++) {
        struct th_report_block block = th_rtcp_block(report, i);
        struct th_outbound *stream = th_streams_find(&self->outbound, block.ssrc);
        if (stream) {
            stream->reported_seq = (uint16_t)block.highest_seq;
            reading->known_ssrc = block.ssrc;
            th_health_reported(self, stream);
        }
    }
}

static void read_extended_report(struct th_participant *self, const struct th_rtcp *xr,
                                 struct reading *reading)
{
    struct th_xr_times times;
    if (!th_xr_read(xr, self->rtcp_ssrc, &times))
        return;
    reading->answers_ping |= times.has_answer;
    if (times.has_answer)
        th_health_answered(self);
    /* RFC 3611 4.5: the relay has no other way to learn the round trip to one who only sends. */
    if (times.has_reference)
        send_compound(self, &(struct compound){.ssrc = reading->known_ssrc, .answered = &times});
}

/* A stream that flows again after this starts anew for the local program. */
static void read_bye(struct th_participant *self, const struct th_rtcp *bye)
{
    for (size_t i = 0; i < bye->count; i++) {
        struct th_inbound *stream = th_streams_find(&self->inbound, th_rtcp_bye_ssrc(bye, i));
        if (stream)
            stream->delivering = false;
    }
}

static void act_on(struct th_participant *self, const struct th_rtcp *packet,
                   struct reading *reading)
{
    bool report = packet->type == TH_RTCP_SR || packet->type == TH_RTCP_RR;
    reading->for_program |= packet->type != TH_RTCP_SDES && packet->type != TH_RTCP_XR &&
                            (packet->type != TH_RTCP_RR || packet->count);
    if (report)
        read_blocks(self, packet, reading);
    if (th_rtcp_is_nack(packet)) {
        struct th_nack_reader reader = th_nack_seqs(packet);
        for (uint16_t seq; th_nack_next(&reader, &seq);)
            th_outbound_nack(self, th_rtcp_media(packet), seq);
    } else if (th_rtcp_is_pli(packet) || th_rtcp_is_fir(packet)) {
        self->health.keyframe_requested = true;
    } else if (packet->type == TH_RTCP_SR) {
        struct th_inbound *stream = th_streams_find(&self->inbound, th_rtcp_sender(packet));
        if (stream)
            th_reception_sender_report(&stream->reception, th_rtcp_sender_info(packet).ntp,
                                       self->now);
    } else if (packet->type == TH_RTCP_BYE) {
        read_bye(self, packet);
    } else if (packet->type == TH_RTCP_XR) {
        read_extended_report(self, packet, reading);
    }
}

void th_feedback_from_relay(struct th_participant *self, uint8_t *data, size_t len)
{
    struct th_packet opened = {.data = data, .len = len};
    enum th_status status = th_receive_rtcp(self, &opened);
    if (status != TH_OK || !th_rtcp_valid(data, opened.len)) {
        th_count_drop(&self->counters, status == TH_OK ? TH_MALFORMED : status);
        return;
    }
    self->counters.events[TH_RECEIVED_RTCP]++;
    th_warn_of_limit(self, &opened);
    struct reading reading = {.known_ssrc = self->rtcp_ssrc};
    struct th_rtcp_reader reader = th_rtcp_packets(data, opened.len);
    for (struct th_rtcp packet; th_rtcp_next(&reader, &packet);)
        act_on(self, &packet, &reading);
    if (reading.answers_ping && !reading.for_program)
        return;
    for (size_t i = 0; i < self->options.rtcp_to.count; i++)
        th_deliver(self, &self->options.rtcp_to.items[i], data, opened.len, TH_DELIVERED_RTCP);
}
