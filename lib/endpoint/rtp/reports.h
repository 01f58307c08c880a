/* The RTCP that an endpoint writes itself: reports, pings and requests. */
#pragma once

#include "endpoint/health/health.h"
#include "rtp/xr.h"

#define TH_NACKS_MAX \
    100 /* in one request, which then fits any MTU with a CNAME and SRTCP's trailer */

struct th_reports {
    struct th_hop *hop;
    struct th_health *health;
    uint32_t ssrc; /* of the receiver reports and requests */
    char cname[17];
    uint64_t due;
};

/* Takes the SSRC from the send key. The first call also takes the CNAME from it. */
void th_reports_set_identity(struct th_reports *reports);
/* Asks for these packets of a stream, or for a keyframe if `count` is 0. */
void th_reports_request(struct th_reports *reports, uint32_t ssrc, const uint16_t *seqs,
                        size_t count);
/* Answers the relay's reference time, as the sender `ssrc`. */
void th_reports_answer(struct th_reports *reports, uint32_t ssrc, const struct th_xr_times *times);
/* Takes the round trip from the relay's answer to a ping. */
void th_reports_answered(struct th_reports *reports, const struct th_xr_times *times);
/* Sends the reports that are due, and returns when it next needs a call. */
uint64_t th_reports_poll(struct th_reports *reports);
