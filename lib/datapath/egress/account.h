/* Records what is sent to a peer, so that its feedback can be read and its budget kept. */
#pragma once

#include "datapath/tables/peer.h"

/* The stamp for the peer's next packet that has a place for one. */
static inline uint16_t th_next_stamp(const struct th_outbound *out, uint64_t now)
{
    /* The absolute send time counts seconds in 6.18 bits. Its low byte stays zero. */
    return out->send_log ? out->twcc_next : (uint16_t)(now * 1024 / TH_SECOND);
}

/* For a datagram of `len` bytes that has that stamp. */
static inline void th_account_stamp(struct th_outbound *out, size_t len, uint64_t now)
{
    if (out->send_log)
        th_send_log_add(out->send_log, out->twcc_next++, len, now);
}

/* For every datagram to a peer that may be adaptive. */
static inline void th_account(const struct th_outbound *out, enum th_traffic traffic, size_t len,
                              uint64_t now)
{
    if (out->adaptation)
        th_controller_sent(&out->adaptation->controller, traffic, out->path.len + len, now);
}
