#include "endpoint/runtime/counters.h"

#include <err.h>
#include <stddef.h>

static const char *const event_names[TH_EVENTS] = {
    [TH_LOCAL_RTP] = "local_rtp",
    [TH_LOCAL_RTCP] = "local_rtcp",
    [TH_SENT_RTP] = "sent_rtp",
    [TH_SENT_RTCP] = "sent_rtcp",
    [TH_SENT_RTX] = "sent_rtx",
    [TH_SENT_FEC] = "sent_fec",
    [TH_RESENT] = "resent",
    [TH_RECEIVED_RTP] = "received_rtp",
    [TH_RECEIVED_RTCP] = "received_rtcp",
    [TH_RECEIVED_RTX] = "received_rtx",
    [TH_RECEIVED_FEC] = "received_fec",
    [TH_SENT_NACKS] = "sent_nacks",
    [TH_RECEIVED_NACKS] = "received_nacks",
    [TH_RECOVERED_RTX] = "recovered_rtx",
    [TH_RECOVERED_FEC] = "recovered_fec",
    [TH_DELIVERED_RTP] = "delivered_rtp",
    [TH_DELIVERED_RTCP] = "delivered_rtcp",
    [TH_RECEIVED_PROBES] = "received_probes",
    [TH_SENT_TRANSPORT_FEEDBACK] = "sent_transport_feedback",
    [TH_LAYER_SWITCHES] = "layer_switches",
};

static const char *const own_reasons[TH_REASONS] = {
    [TH_WRONG_SOURCE] = "wrong_source", [TH_NO_DESTINATION] = "no_destination",
    [TH_BAD_REPAIR] = "bad_repair",     [TH_NOT_IN_HISTORY] = "not_in_history",
    [TH_SEND_FAILED] = "send_failed",   [TH_NOT_MERGED] = "not_merged",
};

static const char *const hints[TH_REASONS] = {
    [TH_AUTH] = "receive_key, the suite or the use of EKT may not match the relay's",
    [TH_INNER_AUTH] = "the stream's inner key may not match its sender's",
    [TH_REPLAY] = "its index was used before; a relay that has lost its state needs new keys",
    [TH_BAD_OHB] = "it may be RTX, FEC or a probe, which need --rtx, --fec or --extensions",
    [TH_BAD_EKT] = "the EKT keys may differ, or the relay may lack \"ekt: true\"",
    [TH_CRYPTEX_REQUIRED] = "set \"cryptex\" for this peer at the relay, or use --cryptex on",
    [TH_CRYPTEX_OFF] = "add --cryptex on",
    [TH_TOO_BIG] = "have the local program send at most 1,200 bytes, or raise --mtu",
    [TH_KEY_EXHAUSTED] = "make new keys",
    [TH_NO_KEY] = "the stream has no inner key, or EKT has not brought it",
    [TH_WRONG_SOURCE] = "it did not come from the address of --relay",
    [TH_NO_DESTINATION] = "no --to matches its SSRC",
};

/* A healthy call has these drops too, from repair, from joining a stream, and from a change of
 * layer. */
static const bool harmless[TH_REASONS] = {
    [TH_AUTH] = true,   [TH_INNER_AUTH] = true, [TH_REPLAY] = true,         [TH_TOO_OLD] = true,
    [TH_NO_KEY] = true, [TH_BAD_REPAIR] = true, [TH_NOT_IN_HISTORY] = true, [TH_NOT_MERGED] = true,
};

const char *th_endpoint_event_name(enum th_endpoint_event event)
{
    return event_names[event];
}

const char *th_endpoint_drop_name(unsigned reason)
{
    return own_reasons[reason] ? own_reasons[reason] : th_status_name(reason);
}

const char *th_drop_hint(unsigned reason)
{
    return hints[reason];
}

void th_report_drop(struct th_endpoint_counters *counters, unsigned reason)
{
    if (!counters->reported[reason])
        warnx("dropped a packet as %s%s%s", th_endpoint_drop_name(reason),
              hints[reason] ? ": " : "", hints[reason] ? hints[reason] : "");
    counters->reported[reason] = true;
}

bool th_count_drop(struct th_endpoint_counters *counters, unsigned reason)
{
    counters->drops[reason]++;
    if (!harmless[reason])
        th_report_drop(counters, reason);
    return false;
}
