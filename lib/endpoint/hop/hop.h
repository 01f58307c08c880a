/*
 * What the stages of an endpoint share: its sockets, its keys, its tables of SSRCs, its counters
 * and the time. Times are microseconds on the monotonic clock.
 */
#pragma once

#include "endpoint/keys/sessions.h"
#include "endpoint/runtime/counters.h"
#include "rtp/rtx.h"
#include "rtp/twcc.h"
#include "srtp/streams.h"

#define TH_NO_NUMBER (-1) /* of a packet without a transport-wide number */

struct th_hop {
    const struct th_endpoint_options *options;
    struct th_endpoint_counters counters;
    uint64_t now;
    uint64_t arrived_at; /* when the kernel received the datagram that is being handled */
    bool failed;         /* an index could not be recorded, so nothing more may be sent */

    int relay_fd;
    int deliver_fd[2]; /* IPv4 and IPv6, opened when first needed */
    size_t wire_max;   /* the longest UDP payload that fits the MTU */

    struct th_sessions sessions;
    bool warned_of_limit;

    struct th_streams outbound; /* of struct th_outbound */
    struct th_streams inbound;  /* of struct th_inbound */
    uint64_t requests_due; /* when an inbound stream may next need a NACK or a keyframe request */
    uint32_t rtt;          /* by the relay's last answer to a ping; 0 before the first */
    struct th_merged *merged; /* one for each group of the options; NULL if there are none */

    struct th_twcc_recorder arrivals;
    uint64_t arrivals_due;  /* when the pending ones are to be reported */
    uint32_t arrivals_ssrc; /* of the last one */
};

static inline uint64_t th_earlier(uint64_t a, uint64_t b)
{
    return a < b ? a : b;
}

/*
 * Under a double suite, repair works on packets as they crossed the wire (RFC 8723 7). Under a
 * single suite it works on plain RTP.
 */
static inline bool th_repairs_wire(const struct th_hop *hop)
{
    return th_suite_is_double(hop->sessions.suite);
}

static inline enum th_rtx_payload th_rtx_form(const struct th_hop *hop)
{
    return th_repairs_wire(hop) ? TH_RTX_SEALED : TH_RTX_PLAIN;
}
