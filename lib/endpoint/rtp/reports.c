#include "endpoint/rtp/reports.h"

#include <inttypes.h>
#include <stdio.h>
#include <time.h>

#include "endpoint/hop/send.h"
#include "endpoint/rtp/outbound.h"

#define REPORT_INTERVAL_US TH_US_PER_S
/* After this long without RTP, a sender stops being one (RFC 3550 6.4). */
#define SENDER_SILENCE_US (2 * REPORT_INTERVAL_US)
#define NTP_UNIX_EPOCH UINT64_C(2208988800)
/*
 * This many report blocks fit the smallest MTU, with a CNAME, a reference time and SRTCP's trailer.
 */
#define BLOCKS_MAX 16
#define COMPOUND_MAX 576

void th_reports_set_identity(struct th_reports *reports)
{
    struct th_key_id names = th_rtcp_identity(th_file_key_id(&reports->hop->sessions.keys->send));
    reports->ssrc = th_load32(names.bytes);
    if (!reports->cname[0])
        snprintf(reports->cname, sizeof(reports->cname), "%016" PRIx64, th_load64(names.bytes + 8));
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

static void send_compound(struct th_reports *reports, const struct compound *compound)
{
    uint8_t data[COMPOUND_MAX];
    struct th_rtcp_writer writer = {.data = data, .size = sizeof(data)};
    th_rtcp_write_report(&writer, compound->ssrc, compound->info, compound->blocks,
                         compound->block_count);
    th_rtcp_write_cname(&writer, compound->ssrc, reports->cname, strlen(reports->cname));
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
    if (th_hop_send_rtcp(reports->hop, data, writer.len))
        reports->hop->counters.events[TH_SENT_NACKS] += compound->nack_count;
    if (compound->ping)
        th_reachability_pinged(&reports->health->reachability);
}

void th_reports_request(struct th_reports *reports, uint32_t ssrc, const uint16_t *seqs,
                        size_t count)
{
    send_compound(reports, &(struct compound){.ssrc = reports->ssrc,
                                              .media_ssrc = ssrc,
                                              .nacks = seqs,
                                              .nack_count = count,
                                              .pli = count == 0});
}

void th_reports_answer(struct th_reports *reports, uint32_t ssrc, const struct th_xr_times *times)
{
    send_compound(reports, &(struct compound){.ssrc = ssrc, .answered = times});
}

void th_reports_answered(struct th_reports *reports, const struct th_xr_times *times)
{
    th_reachability_answered(&reports->health->reachability);
    th_report_rtt(&times->answer, ntp_now(), &reports->hop->rtt);
}

static void send_sender_reports(struct th_reports *reports)
{
    struct th_hop *hop = reports->hop;
    for (size_t i = 0; i < hop->outbound.count; i++) {
        struct th_outbound *stream = hop->outbound.slots[i].record;
        th_outbound_repeat_tail(hop, stream);
        uint64_t silence = hop->now - stream->sent_at;
        if (!stream->sent_at || silence > SENDER_SILENCE_US ||
            hop->now < stream->program_reports_until)
            continue;
        struct th_sender_info info = stream->info;
        info.ntp = ntp_now();
        info.rtp_timestamp += (uint32_t)(silence * stream->options->clock_rate / TH_US_PER_S);
        send_compound(reports, &(struct compound){.ssrc = stream->source.ssrc, .info = &info});
    }
}

/* A report goes out even if nothing was received, to open a NAT and tell the relay our address. */
static void send_receiver_reports(struct th_reports *reports)
{
    struct th_hop *hop = reports->hop;
    struct compound compound = {.ssrc = reports->ssrc};
    for (size_t i = 0; i < hop->inbound.count; i++) {
        struct th_inbound *stream = hop->inbound.slots[i].record;
        if (!th_reception_heard(&stream->reception))
            continue;
        if (compound.block_count == BLOCKS_MAX) {
            send_compound(reports, &compound);
            compound.block_count = 0;
        }
        compound.blocks[compound.block_count++] =
            th_reception_report(&stream->reception, stream->source.ssrc, hop->now);
    }
    compound.ping = true;
    send_compound(reports, &compound);
}

uint64_t th_reports_poll(struct th_reports *reports)
{
    struct th_hop *hop = reports->hop;
    const struct th_reachability *reachability = &reports->health->reachability;
    if (hop->now >= reports->due) {
        th_health_review(reports->health);
        th_sources_expire_packets(hop);
        send_sender_reports(reports);
        send_receiver_reports(reports);
        reports->due = hop->now + REPORT_INTERVAL_US;
    } else if (hop->now >= reachability->ping_due) {
        send_compound(reports, &(struct compound){.ssrc = reports->ssrc, .ping = true});
    }
    return reachability->ping_due < reports->due ? reachability->ping_due : reports->due;
}
