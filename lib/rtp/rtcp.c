#include "rtp/rtcp.h"

#include "rtp/rtp.h"

static size_t blocks_offset(const struct th_rtcp *report)
{
    return report->type == TH_RTCP_SR ? 4 + TH_RTCP_SENDER_INFO_LEN : 4;
}

struct sdes_chunk {
    uint32_t ssrc;
    const uint8_t *cname; /* the item, from its type byte; or NULL */
};

/* Reads the chunk at `*offset` and moves past it (RFC 3550 6.5). */
static bool read_chunk(const struct th_rtcp *sdes, size_t *offset, struct sdes_chunk *chunk)
{
    size_t at = *offset + 4;
    if (at > sdes->len)
        return false;
    *chunk = (struct sdes_chunk){.ssrc = th_load32(sdes->body + *offset)};
    while (at + 1 < sdes->len && sdes->body[at] != 0) {
        if (sdes->body[at] == TH_SDES_CNAME)
            chunk->cname = sdes->body + at;
        at += 2 + (size_t)sdes->body[at + 1];
    }
    *offset = (at + 4) & ~(size_t)3;
    return at < sdes->len && sdes->body[at] == 0;
}

static bool chunks_fit(const struct th_rtcp *sdes)
{
    size_t offset = 0;
    struct sdes_chunk chunk;
    for (size_t i = 0; i < sdes->count; i++) {
        if (!read_chunk(sdes, &offset, &chunk))
            return false;
    }
    return true;
}

static bool body_fits(const struct th_rtcp *packet)
{
    switch (packet->type) {
    case TH_RTCP_SR:
    case TH_RTCP_RR:
        return packet->len >= blocks_offset(packet) + TH_RTCP_BLOCK_LEN * (size_t)packet->count;
    case TH_RTCP_SDES:
        return chunks_fit(packet);
    case TH_RTCP_BYE:
        return packet->len >= 4 * (size_t)packet->count;
    case TH_RTCP_RTPFB:
    case TH_RTCP_PSFB:
        return packet->len >= TH_RTCP_FEEDBACK_LEN;
    default:
        return true;
    }
}

/* Returns the packet's length on the wire, or 0 if it is malformed. */
static size_t read_packet(const uint8_t *p, size_t available, struct th_rtcp *packet)
{
    if (available < 4 || p[0] >> 6 != 2 || !th_is_rtcp(p))
        return 0;
    size_t len = 4 * (size_t)th_load16(p + 2);
    if (4 + len > available)
        return 0;
    *packet = (struct th_rtcp){.body = p + 4, .len = len, .type = p[1], .count = p[0] & 0x1f};
    /* RFC 3550 pads only the last packet, but browsers pad transport-wide feedback anywhere. */
    if (p[0] & TH_RTP_PADDING && !th_rtp_strip_padding(packet->body, &packet->len))
        return 0;
    return body_fits(packet) ? 4 + len : 0;
}

bool th_rtcp_next(struct th_rtcp_reader *reader, struct th_rtcp *packet)
{
    if (reader->next == reader->end)
        return false;
    size_t len = read_packet(reader->next, (size_t)(reader->end - reader->next), packet);
    reader->next += len;
    reader->malformed = len == 0;
    return len != 0;
}

bool th_rtcp_valid(const uint8_t *compound, size_t len)
{
    struct th_rtcp_reader reader = th_rtcp_packets(compound, len);
    struct th_rtcp packet;
    while (th_rtcp_next(&reader, &packet))
        continue;
    return len > 0 && !reader.malformed;
}

struct th_sender_info th_rtcp_sender_info(const struct th_rtcp *sr)
{
    return (struct th_sender_info){
        .ntp = th_load64(sr->body + 4),
        .rtp_timestamp = th_load32(sr->body + 12),
        .packets = th_load32(sr->body + 16),
        .octets = th_load32(sr->body + 20),
    };
}

struct th_report_block th_rtcp_block(const struct th_rtcp *report, size_t i)
{
    const uint8_t *p = report->body + blocks_offset(report) + TH_RTCP_BLOCK_LEN * i;
    return (struct th_report_block){
        .ssrc = th_load32(p),
        .fraction_lost = p[4],
        .lost = (int32_t)(th_load32(p + 4) << 8) / 256,
        .highest_seq = th_load32(p + 8),
        .jitter = th_load32(p + 12),
        .lsr = th_load32(p + 16),
        .dlsr = th_load32(p + 20),
    };
}

const uint8_t *th_rtcp_cname(const struct th_rtcp *sdes, uint32_t ssrc, size_t *len)
{
    size_t offset = 0;
    struct sdes_chunk chunk;
    for (size_t i = 0; i < sdes->count && read_chunk(sdes, &offset, &chunk); i++) {
        if (chunk.ssrc == ssrc && chunk.cname) {
            *len = chunk.cname[1];
            return chunk.cname + 2;
        }
    }
    return NULL;
}

bool th_rtcp_remb(const struct th_rtcp *packet, uint32_t *rate)
{
    if (packet->type != TH_RTCP_PSFB || packet->count != TH_PSFB_APPLICATION ||
        packet->len < TH_RTCP_FEEDBACK_LEN + 8)
        return false;
    const uint8_t *fci = packet->body + TH_RTCP_FEEDBACK_LEN;
    if (memcmp(fci, "REMB", 4) != 0)
        return false;
    unsigned exponent = fci[5] >> 2;
    uint64_t exact = (uint64_t)(th_load32(fci + 4) & 0x3ffff) << (exponent < 32 ? exponent : 32);
    *rate = exact < UINT32_MAX ? (uint32_t)exact : UINT32_MAX;
    return true;
}
