#include "rtp/rtx.h"

enum th_status th_rtx_wrap(uint8_t *out, size_t size, const uint8_t *rtp, size_t *len,
                           size_t header_len, enum th_rtx_payload payload, struct th_rtp_id rtx)
{
    size_t payload_len = *len - header_len;
    bool strip = payload == TH_RTX_PLAIN && rtp[0] & TH_RTP_PADDING;
    if (strip && !th_rtp_strip_padding(rtp + header_len, &payload_len))
        return TH_MALFORMED;
    if (header_len + TH_RTX_OSN_LEN + payload_len > size)
        return TH_TOO_BIG;
    memmove(out + header_len + TH_RTX_OSN_LEN, rtp + header_len, payload_len);
    *len = th_rtx_header(out, rtp, header_len, rtx) + payload_len;
    if (strip)
        out[0] &= ~TH_RTP_PADDING;
    return TH_OK;
}

bool th_rtx_only_padding(const uint8_t *payload, size_t len)
{
    if (len == 0 || payload[len - 1] != len)
        return false;
    for (size_t i = 0; i < len - 1; i++) {
        if (payload[i] != 0)
            return false;
    }
    return true;
}

enum th_rtx_kind th_rtx_unwrap(uint8_t **packet, size_t *len, size_t header_len,
                               enum th_rtx_payload payload, uint32_t ssrc, uint8_t pt)
{
    uint8_t *rtx = *packet;
    const uint8_t *body = rtx + header_len;
    size_t body_len = *len - header_len;
    if (body_len < TH_RTX_OSN_LEN)
        return TH_RTX_PROBE;
    if (rtx[0] & TH_RTP_PADDING) {
        if (payload == TH_RTX_PLAIN && !th_rtp_strip_padding(body, &body_len))
            return TH_RTX_BAD_PADDING;
        if (payload == TH_RTX_PLAIN ? body_len < TH_RTX_OSN_LEN
                                    : th_rtx_only_padding(body, body_len))
            return TH_RTX_PROBE;
    }
    struct th_rtp_id original = {.ssrc = ssrc, .seq = th_load16(body), .pt = pt};
    uint8_t *rtp = memmove(rtx + TH_RTX_OSN_LEN, rtx, header_len);
    th_rtp_set_id(rtp, original);
    if (payload == TH_RTX_PLAIN)
        rtp[0] &= ~TH_RTP_PADDING;
    *packet = rtp;
    *len = header_len + body_len - TH_RTX_OSN_LEN;
    return TH_RTX_PACKET;
}
