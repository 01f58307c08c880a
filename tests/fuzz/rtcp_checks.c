#include "rtcp_checks.h"

#include "rtp/twcc.h"
#include "rtp/xr.h"

#define NACKS_MAX 256
#define STATUSES_MAX 1024

static struct th_rtcp only_packet(const struct th_rtcp_writer *writer)
{
    struct th_rtcp_reader reader = th_rtcp_packets(writer->data, writer->len);
    struct th_rtcp packet;
    REQUIRE(th_rtcp_next(&reader, &packet) && reader.next == reader.end);
    return packet;
}

static void check_report(const struct th_rtcp *report, struct th_rtcp_writer *writer)
{
    struct th_report_block blocks[TH_RTCP_COUNT_MAX];
    struct th_sender_info info;
    bool is_sr = report->type == TH_RTCP_SR;
    if (is_sr)
        info = th_rtcp_sender_info(report);
    for (size_t i = 0; i < report->count; i++)
        blocks[i] = th_rtcp_block(report, i);
    REQUIRE(th_rtcp_write_report(writer, th_rtcp_sender(report), is_sr ? &info : NULL, blocks,
                                 report->count));
    struct th_rtcp again = only_packet(writer);
    REQUIRE(again.len <= report->len && memcmp(again.body, report->body, again.len) == 0);
}

static void check_nack(const struct th_rtcp *nack, struct th_rtcp_writer *writer)
{
    uint16_t seqs[NACKS_MAX];
    size_t count = 0;
    struct th_nack_reader reader = th_nack_seqs(nack);
    while (count < NACKS_MAX && th_nack_next(&reader, &seqs[count]))
        count++;
    if (count == 0)
        return;
    REQUIRE(th_rtcp_write_nack(writer, th_rtcp_sender(nack), th_rtcp_media(nack), seqs, count));
    struct th_rtcp again = only_packet(writer);
    uint8_t asked[65536 / 8] = {0};
    reader = th_nack_seqs(&again);
    for (uint16_t seq; th_nack_next(&reader, &seq);)
        asked[seq / 8] |= 1U << seq % 8;
    for (size_t i = 0; i < count; i++)
        REQUIRE(asked[seqs[i] / 8] >> seqs[i] % 8 & 1);
}

/* What the feedback says goes through the recorder, whose own feedback must be readable. */
static void check_transport_feedback(const struct th_rtcp *packet, struct th_rtcp_writer *writer)
{
    struct th_twcc_reader reader;
    if (!th_twcc_read(&reader, packet))
        return;
    struct th_twcc_recorder recorder = {0};
    struct th_twcc_run run;
    int64_t arrivals[16];
    for (size_t taken = 0; taken < STATUSES_MAX && th_twcc_next(&reader, &run, arrivals, 16);
         taken += run.count) {
        for (size_t i = 0; run.received && i < run.count; i++)
            th_twcc_record(&recorder, (uint16_t)(run.seq + i), (uint64_t)arrivals[i]);
    }
    writer->size = TH_TWCC_ROOM;
    for (; recorder.pending; writer->len = 0) {
        REQUIRE(th_twcc_write(&recorder, writer, 1, 2));
        struct th_rtcp again = only_packet(writer);
        REQUIRE(th_twcc_read(&reader, &again));
    }
}

static void check_packet(const struct th_rtcp *packet, uint32_t ssrc)
{
    uint8_t buffer[2048];
    struct th_rtcp_writer writer = {.data = buffer, .size = sizeof(buffer)};
    struct th_xr_times times;
    uint32_t rate = 0;
    REQUIRE(!th_rtcp_remb(packet, &rate) || packet->type == TH_RTCP_PSFB);
    if (packet->type == TH_RTCP_SR || packet->type == TH_RTCP_RR) {
        check_report(packet, &writer);
    } else if (packet->type == TH_RTCP_SDES) {
        size_t len = 0;
        const uint8_t *cname = th_rtcp_cname(packet, ssrc, &len);
        if (cname)
            require_within((struct bytes){packet->body, packet->len}, cname, len);
    } else if (packet->type == TH_RTCP_BYE) {
        REQUIRE(4 * (size_t)packet->count <= packet->len);
    } else if (packet->type == TH_RTCP_XR) {
        th_xr_read(packet, ssrc, &times);
    } else if (th_rtcp_is_nack(packet)) {
        check_nack(packet, &writer);
    } else if (th_rtcp_is_twcc(packet)) {
        check_transport_feedback(packet, &writer);
    } else if (th_rtcp_is_pli(packet) || th_rtcp_is_fir(packet)) {
        REQUIRE(packet->len >= TH_RTCP_FEEDBACK_LEN);
    }
}

void check_rtcp(struct bytes compound)
{
    struct th_rtcp_reader reader = th_rtcp_packets(compound.data, compound.len);
    uint32_t ssrc = compound.len >= 8 ? th_load32(compound.data + 4) : 0;
    size_t count = 0;
    for (struct th_rtcp packet; th_rtcp_next(&reader, &packet); count++) {
        require_within(compound, packet.body, packet.len);
        check_packet(&packet, ssrc);
    }
    REQUIRE(th_rtcp_valid(compound.data, compound.len) == (count && !reader.malformed));
}
