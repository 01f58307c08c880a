#include "endpoint/health/reachability.h"

#include <errno.h>

#include "rtp/reception.h"
#include "text/message.h"

/*
 * After DOUBT_PINGS unanswered pings the endpoint pings faster. WARNING_PINGS of them take about
 * three seconds, and are not all lost by chance.
 */
#define DOUBT_PINGS 2
#define WARNING_PINGS 10
#define DOUBT_INTERVAL_US (TH_US_PER_S / 4) /* the relay answers once in 200 ms */

static bool has_dropped(const struct th_reachability *reachability, unsigned reason)
{
    return reachability->hop->counters.drops[reason] > reachability->at_ping.drops[reason];
}

static bool has_counted(const struct th_reachability *reachability, enum th_endpoint_event event)
{
    return reachability->hop->counters.events[event] > reachability->at_ping.events[event];
}

static const char *likely_cause(const struct th_reachability *reachability)
{
    int error = reachability->icmp_error;
    if (error == ECONNREFUSED)
        return "nothing listens on that port; check --relay, and that the relay is running";
    if (error == EHOSTUNREACH || error == ENETUNREACH || has_dropped(reachability, TH_SEND_FAILED))
        return "that address cannot be reached; check --relay, --bind and the network";
    if (has_counted(reachability, TH_RECEIVED_RTP) || has_counted(reachability, TH_RECEIVED_RTCP))
        return "its packets do arrive, so send_key may not be the peer's rx_key";
    if (has_dropped(reachability, TH_AUTH))
        return "its packets fail authentication, so receive_key may not be the peer's tx_key";
    if (has_dropped(reachability, TH_REPLAY) || has_dropped(reachability, TH_TOO_OLD))
        return "its packets repeat old indexes; a relay that has lost its state needs new keys";
    if (has_dropped(reachability, TH_WRONG_SOURCE))
        return "packets come from another address, which may be the one for --relay";
    return "check the address and port of --relay, that the peer was added there with these keys, "
           "and that its address, if it has one, is that of --bind";
}

static void warn_of_silence(struct th_reachability *reachability)
{
    const char *cause = likely_cause(reachability);
    char relay[TH_UDP_TEXT_SIZE];
    if (cause != reachability->cause)
        th_warn("the relay at %s does not answer: %s",
                th_udp_text(&reachability->hop->options->relay, relay), cause);
    reachability->cause = cause;
}

void th_reachability_pinged(struct th_reachability *reachability)
{
    /* The cause is judged afresh from each run of pings, as it may change. */
    if (reachability->unanswered && reachability->unanswered % WARNING_PINGS == 0)
        warn_of_silence(reachability);
    if (reachability->unanswered++ % WARNING_PINGS == 0) {
        reachability->at_ping = reachability->hop->counters;
        reachability->icmp_error = 0;
    }
    reachability->ping_due = reachability->unanswered >= DOUBT_PINGS && !reachability->cause
                                 ? reachability->hop->now + DOUBT_INTERVAL_US
                                 : UINT64_MAX;
}

/*
 * Anyone can send ICMP, so an error only explains a silence. The exception is a closed port before
 * the relay has ever answered, which is reported at once.
 */
void th_reachability_icmp_error(struct th_reachability *reachability, int error)
{
    if (error)
        reachability->icmp_error = error;
    if (error == ECONNREFUSED && !reachability->ever_answered && !reachability->cause)
        warn_of_silence(reachability);
}

void th_reachability_answered(struct th_reachability *reachability)
{
    char relay[TH_UDP_TEXT_SIZE];
    if (reachability->cause)
        warnx("recovered: the relay at %s answers",
              th_udp_text(&reachability->hop->options->relay, relay));
    reachability->cause = NULL;
    reachability->unanswered = 0;
    reachability->ever_answered = true;
    reachability->ping_due = UINT64_MAX;
}
