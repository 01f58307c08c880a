/* What repair under a single suite must know of SRTP, at the relay and at an endpoint alike. */
#pragma once

#include <string.h>

#include "srtp/batch.h"
#include "srtp/privacy.h"

/*
 * Makes a plain header what the far side will open once Cryptex has carried it, which is what FEC
 * must cover. Cryptex adds an empty block to CSRCs that have none, and loses the application bits
 * (RFC 9335 5). `len` may include a payload, and 4 more bytes must fit. Returns the new length.
 */
static inline size_t th_cryptex_as_opened(uint8_t *rtp, size_t len)
{
    if (rtp[0] & TH_RTP_EXTENSION) {
        th_cryptex_mark(rtp);
        th_cryptex_unmark(rtp);
        return len;
    }
    size_t end = th_rtp_csrc_end(rtp);
    memmove(rtp + end + 4, rtp + end, len - end);
    th_cryptex_add_block(rtp);
    return len + 4;
}
