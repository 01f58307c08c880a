/* Whether the relay hears this endpoint. It counts pings, not time, so a stall is no evidence. */
#include <errno.h>

#include "participant.h"
#include "scan.h"

/* In doubt it pings faster: this many are not all lost by chance, and take about three seconds. */
#define DOUBT_PINGS 2
#define WARNING_PINGS 10
#define DOUBT_INTERVAL_US (TH_US_PER_S / 4) /* the relay answers once in 200 ms */

static bool has_dropped(const struct th_participant *self, unsigned reason)
{
    return self->counters.drops[reason] > self->health.at_ping.drops[reason];
}

static bool has_counted(const struct th_participant *self, enum th_event event)
{
    return self->counters.events[event] > self->health.at_ping.events[event];
}

static const char *likely_cause(const struct th_participant *self)
{
    int error = self->health.icmp_error;
    if (error == ECONNREFUSED)
        return "nothing listens on that port; check --relay, and that the relay is running";
    if (error == EHOSTUNREACH || error == ENETUNREACH || has_dropped(self, TH_SEND_FAILED))
        return "that address cannot be reached; check --relay, --bind and the network";
    if (has_counted(self, TH_RECEIVED_RTP) || has_counted(self, TH_RECEIVED_RTCP))
        return "its packets do arrive, so send_key may not be the peer's rx_key";
    if (has_dropped(self, TH_AUTH))
        return "its packets fail authentication, so receive_key may not be the peer's tx_key";
    if (has_dropped(self, TH_REPLAY) || has_dropped(self, TH_TOO_OLD))
        return "its packets repeat old indexes; a relay that has lost its state needs new keys";
    if (has_dropped(self, TH_WRONG_SOURCE))
        return "packets come from another address, which may be the one for --relay";
    return "check the address and port of --relay, that the peer was added there with these keys, "
           "and that its address, if it has one, is that of --bind";
}

static void warn_of_silence(struct th_participant *self)
{
    const char *cause = likely_cause(self);
    char relay[TH_UDP_TEXT_SIZE];
    if (cause != self->health.cause)
        th_warn("the relay at %s does not answer: %s", th_udp_text(&self->options.relay, relay),
                cause);
    self->health.cause = cause;
}

uint64_t th_health_pinged(struct th_participant *self)
{
    struct th_health *health = &self->health;
    /* The cause is judged afresh from each run of pings, as it may change. */
    if (health->unanswered && health->unanswered % WARNING_PINGS == 0)
        warn_of_silence(self);
    if (health->unanswered++ % WARNING_PINGS == 0) {
        health->at_ping = self->counters;
        health->icmp_error = 0;
    }
    return health->unanswered >= DOUBT_PINGS && !health->cause ? self->now + DOUBT_INTERVAL_US
                                                               : UINT64_MAX;
}

/* Anyone can send ICMP, so it only explains a silence. At the start there is no need to wait. */
void th_health_unreachable(struct th_participant *self, int error)
{
    struct th_health *health = &self->health;
    if (error)
        health->icmp_error = error;
    if (error == ECONNREFUSED && !health->ever_answered && !health->cause)
        warn_of_silence(self);
}

void th_health_answered(struct th_participant *self)
{
    char relay[TH_UDP_TEXT_SIZE];
    if (self->health.cause)
        warnx("recovered: the relay at %s answers", th_udp_text(&self->options.relay, relay));
    self->health.cause = NULL;
    self->health.unanswered = 0;
    self->health.ever_answered = true;
    self->ping_due = UINT64_MAX;
}
