/*
 * Retransmission packets (RFC 4588 4). CSRCs and the extension block are copied as they are, so
 * unwrapping gives back the original header to the bit. Headers have passed th_rtp_parse().
 */
#pragma once

#include "rtp/rtp.h"

#define TH_RTX_OSN_LEN 2

enum th_rtx_payload {
    /* Under a single suite, wrapping and unwrapping both remove padding and the P bit. */
    TH_RTX_PLAIN,
    /*
     * Under a double suite the payload is the ciphertext from the wire (RFC 8723 7.1). The P bit is
     * the original's, and is authenticated.
     */
    TH_RTX_SEALED,
};

enum th_rtx_kind {
    TH_RTX_PACKET,
    TH_RTX_PROBE, /* only padding, or too short for a sequence number: nothing to recover */
    TH_RTX_BAD_PADDING,
};

/*
 * Writes the RTX header and the original sequence number, for a caller that adds the payload
 * itself. Returns their length. `out` may overlap `header`.
 */
static inline size_t th_rtx_header(uint8_t *out, const uint8_t *header, size_t header_len,
                                   struct th_rtp_id rtx)
{
    uint16_t original = th_rtp_seq(header);
    memmove(out, header, header_len);
    th_rtp_set_id(out, rtx);
    th_store16(out + header_len, original);
    return header_len + TH_RTX_OSN_LEN;
}

/*
 * Writes the whole RTX packet and updates `len`. `out` is another buffer, `rtp` itself, or
 * `rtp - TH_RTX_OSN_LEN`, which leaves the payload in place. Fails with TH_TOO_BIG, or with
 * TH_MALFORMED for impossible padding, and then writes nothing.
 */
enum th_status th_rtx_wrap(uint8_t *out, size_t size, const uint8_t *rtp, size_t *len,
                           size_t header_len, enum th_rtx_payload payload, struct th_rtp_id rtx);

/*
 * Whether the payload of a packet with the P bit is a probe's. A sealed payload ends in a tag,
 * whose last byte can look like a padding count, so the zeros that senders pad with must be there
 * too.
 */
bool th_rtx_only_padding(const uint8_t *payload, size_t len);

/*
 * Rebuilds the original in place, with its stream's `ssrc` and `pt`. For TH_RTX_PACKET, `packet`
 * and `len` then describe it and `header_len` still holds; otherwise nothing changes.
 */
enum th_rtx_kind th_rtx_unwrap(uint8_t **packet, size_t *len, size_t header_len,
                               enum th_rtx_payload payload, uint32_t ssrc, uint8_t pt);
