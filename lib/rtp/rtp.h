/* The RTP header (RFC 3550 5.1), read in place. */
#pragma once

#include <twinhop/status.h>

#include "rtp/bytes.h"

#define TH_RTP_FIXED_LEN 12
#define TH_RTP_PADDING 0x20   /* in byte 0 */
#define TH_RTP_EXTENSION 0x10 /* in byte 0 */
#define TH_RTP_MARKER 0x80    /* in byte 1 */

static inline uint8_t th_rtp_pt(const uint8_t *rtp)
{
    return rtp[1] & 0x7f;
}

static inline uint16_t th_rtp_seq(const uint8_t *rtp)
{
    return th_load16(rtp + 2);
}

static inline uint32_t th_rtp_timestamp(const uint8_t *rtp)
{
    return th_load32(rtp + 4);
}

static inline uint32_t th_rtp_ssrc(const uint8_t *rtp)
{
    return th_load32(rtp + 8);
}

/* Where the CSRCs end, which is where the extension block starts if there is one. */
static inline size_t th_rtp_csrc_end(const uint8_t *rtp)
{
    return TH_RTP_FIXED_LEN + 4 * (size_t)(rtp[0] & 0x0f);
}

/* RFC 5761 4: RTCP packet types occupy the place of marked payload types 64 to 95. */
static inline bool th_is_rtcp(const uint8_t *packet)
{
    return packet[1] >= 192 && packet[1] <= 223;
}

/* Finds where the payload starts. The extension block must fit; its elements are not read. */
static inline enum th_status th_rtp_parse(const uint8_t *rtp, size_t len, size_t *header_len)
{
    if (th_unlikely(len < TH_RTP_FIXED_LEN || rtp[0] >> 6 != 2))
        return TH_MALFORMED;
    size_t end = th_rtp_csrc_end(rtp);
    if (th_unlikely(end > len))
        return TH_MALFORMED;
    if (rtp[0] & TH_RTP_EXTENSION) {
        if (th_unlikely(end + 4 > len))
            return TH_BAD_EXTENSION;
        end += 4 + 4 * (size_t)th_load16(rtp + end + 2);
        if (th_unlikely(end > len))
            return TH_BAD_EXTENSION;
    }
    *header_len = end;
    return TH_OK;
}

/* Shortens a readable payload whose packet has the P bit. False if the count is impossible. */
static inline bool th_rtp_strip_padding(const uint8_t *payload, size_t *len)
{
    if (*len == 0 || payload[*len - 1] == 0 || payload[*len - 1] > *len)
        return false;
    *len -= payload[*len - 1];
    return true;
}

/* The header fields that RTX and FEC replace to make a packet of another stream. */
struct th_rtp_id {
    uint32_t ssrc;
    uint16_t seq;
    uint8_t pt;
};

/* The marker bit stays. */
static inline void th_rtp_set_id(uint8_t *rtp, struct th_rtp_id id)
{
    rtp[1] = (rtp[1] & TH_RTP_MARKER) | id.pt;
    th_store16(rtp + 2, id.seq);
    th_store32(rtp + 8, id.ssrc);
}
