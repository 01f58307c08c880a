/* What an endpoint counts. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include <twinhop/status.h>

enum th_endpoint_event {
    TH_LOCAL_RTP,
    TH_LOCAL_RTCP,
    TH_SENT_RTP,
    TH_SENT_RTCP,
    TH_SENT_RTX,
    TH_SENT_FEC,
    TH_RESENT,
    TH_RECEIVED_RTP,
    TH_RECEIVED_RTCP,
    TH_RECEIVED_RTX,
    TH_RECEIVED_FEC,
    TH_SENT_NACKS,
    TH_RECEIVED_NACKS,
    TH_RECOVERED_RTX,
    TH_RECOVERED_FEC,
    TH_DELIVERED_RTP,
    TH_DELIVERED_RTCP,
    TH_RECEIVED_PROBES,
    TH_SENT_TRANSPORT_FEEDBACK,
    TH_LAYER_SWITCHES,
    TH_EVENTS,
};

/* The reason for a drop is an enum th_status, or one of these. */
enum {
    TH_WRONG_SOURCE = TH_SUITE_MISMATCH + 1,
    TH_NO_DESTINATION,
    TH_BAD_REPAIR,
    TH_NOT_IN_HISTORY,
    TH_SEND_FAILED,
    TH_NOT_MERGED,
    TH_REASONS,
};

struct th_endpoint_counters {
    uint64_t events[TH_EVENTS];
    uint64_t drops[TH_REASONS];
    bool reported[TH_REASONS];
};

/*
 * Counts a drop, and reports it unless a healthy call has such drops too. Returns false, so that a
 * caller can write `return th_count_drop(...)`.
 */
bool th_count_drop(struct th_endpoint_counters *counters, unsigned reason);
/* Prints a line for the first drop of each reason. */
void th_report_drop(struct th_endpoint_counters *counters, unsigned reason);
/* Returns the likely cause in words, or NULL. */
const char *th_drop_hint(unsigned reason);
const char *th_endpoint_drop_name(unsigned reason);
const char *th_endpoint_event_name(enum th_endpoint_event event);
