/*
 * Whether the relay hears this endpoint. A ping is an RTCP reference time, which the relay answers.
 * Pings are counted in place of time, so that a stall of this process is not taken for silence.
 */
#pragma once

#include "endpoint/hop/hop.h"

struct th_reachability {
    const struct th_hop *hop;
    unsigned unanswered; /* pings since the relay last showed that it hears us */
    bool ever_answered;
    struct th_endpoint_counters at_ping; /* the counters when this run of unanswered pings began */
    int icmp_error;                      /* the last errno that ICMP has brought since then, or 0 */
    const char *cause; /* what the warning in force blames; NULL if there is none */
    uint64_t ping_due; /* when to ping again, if that is before the next report */
};

void th_reachability_pinged(struct th_reachability *reachability);
void th_reachability_answered(struct th_reachability *reachability);
void th_reachability_icmp_error(struct th_reachability *reachability, int error);
