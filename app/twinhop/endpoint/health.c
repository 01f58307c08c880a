/* Streams and options that do nothing although the relay answers. */
#include "participant.h"
#include "scan.h"

/* Reviews come once a second, as the relay's reports do. Each figure outlasts chance loss. */
#define UNKNOWN_REVIEWS 4
#define FORGOTTEN_REVIEWS 6
#define UNKNOWN_PACKETS 3
#define DEAF_REVIEWS 3
#define KEYFRAME_REVIEWS 4
#define UNOPENED_US (UINT64_C(2) * TH_US_PER_S)
#define UNANSWERED_NACKS 10
#define PACKETS_WITHOUT_FEC 500
#define WARNINGS_PER_REVIEW 8

void th_health_start(struct th_participant *self)
{
    const struct th_endpoint_options *options = &self->options;
    if (th_suite_is_double(self->suite))
        return;
    if (options->original_header)
        th_warn("--original-header has no effect, as only a double suite carries that header");
    for (size_t i = 0; i < options->stream_count; i++)
        if (options->streams[i].roc[TH_COUNTER_INNER])
            th_warn("--inner-roc has no effect, as only a double suite has an inner layer");
}

void th_health_reported(struct th_participant *self, struct th_outbound *stream)
{
    th_health_answered(self);
    if (stream->health.warned)
        warnx("recovered: the relay receives SSRC %u", stream->source.ssrc);
    stream->health = (struct th_outbound_health){.reported = true};
}

static bool review_outbound(const struct th_participant *self, struct th_outbound *stream)
{
    struct th_outbound_health *health = &stream->health;
    /* One report can be lost, and none follows the last packet of a stream that has ended. */
    bool ended = health->reported && self->now - stream->sent_at > TH_US_PER_S;
    if (self->health.cause || !self->health.ever_answered || ended)
        health->unreported = health->reviews = 0;
    if (health->warned || health->unreported < UNKNOWN_PACKETS || self->health.unanswered ||
        ++health->reviews < (health->reported ? FORGOTTEN_REVIEWS : UNKNOWN_REVIEWS))
        return false;
    th_warn(
        "the relay answers, but does not know SSRC %u or drops its packets: it may be missing "
        "from the peer's \"publish\" (see twinhop peer show), or the peer's \"ekt\" should be %s "
        "and its \"cryptex\" %s",
        stream->source.ssrc, self->ekt ? "true" : "false",
        self->options.cryptex ? "on" : "not required");
    return health->warned = true;
}

void th_health_opened(struct th_participant *self, struct th_inbound *stream, enum th_status status)
{
    struct th_inbound_health *health = &stream->health;
    if (health->failure == TH_OK)
        health->failing_since = self->now;
    health->failure = status;
    if (status == TH_OK && health->warned)
        warnx("recovered: SSRC %u opens", stream->source.ssrc);
    health->warned &= status != TH_OK;
}

static bool warn_of_unopened(struct th_inbound *stream)
{
    struct th_inbound_health *health = &stream->health;
    if (health->failure == TH_OK || health->warned)
        return false;
    th_warn("SSRC %u is dropped as %s: %s", stream->source.ssrc, th_status_name(health->failure),
            th_drop_hint(health->failure));
    return health->warned = true;
}

static bool review_inbound(const struct th_participant *self, struct th_inbound *stream)
{
    struct th_inbound_health *health = &stream->health;
    const struct th_stream_options *options = stream->options;
    if (!options)
        return false;
    if (!health->warned_of_nack && !health->repaired && (self->options.nack || options->rtx) &&
        stream->gaps.abandoned >= UNANSWERED_NACKS && !self->health.cause) {
        th_warn("no NACK for SSRC %u is answered: at the relay the stream may lack \"nack: true\", "
                "or the subscription's \"rtx\" may differ from --rtx",
                stream->source.ssrc);
        return health->warned_of_nack = true;
    }
    if (!health->warned_of_fec && options->fec_block &&
        stream->reception.received >= PACKETS_WITHOUT_FEC &&
        !th_streams_find(&self->inbound, options->fec_ssrc)) {
        th_warn("no FEC comes for SSRC %u: the subscription's \"fec\" may differ from --fec",
                options->ssrc);
        return health->warned_of_fec = true;
    }
    return self->now - health->failing_since >= UNOPENED_US && warn_of_unopened(stream);
}

static void review_drops(struct th_participant *self)
{
    static const unsigned reasons[] = {TH_AUTH, TH_REPLAY, TH_TOO_OLD};
    struct th_health *health = &self->health;
    struct th_endpoint_counters *now = &self->counters;
    bool media = now->events[TH_RECEIVED_RTP] > health->at_review.events[TH_RECEIVED_RTP];
    for (size_t i = 0; i < sizeof(reasons) / sizeof(reasons[0]); i++) {
        unsigned reason = reasons[i];
        bool deaf = !media && now->drops[reason] > health->at_review.drops[reason];
        health->deaf_reviews[reason] = deaf ? health->deaf_reviews[reason] + 1 : 0;
        if (health->deaf_reviews[reason] == DEAF_REVIEWS)
            th_report_drop(now, reason);
    }
    health->at_review = *now;
}

/* Each viewer that joins brings one request. Requests that go on are from one who sees nothing. */
static void review_keyframe_requests(struct th_participant *self)
{
    struct th_health *health = &self->health;
    if (self->options.rtcp_to.count || health->keyframe_reviews == KEYFRAME_REVIEWS)
        return;
    health->keyframe_reviews = health->keyframe_requested ? health->keyframe_reviews + 1 : 0;
    health->keyframe_requested = false;
    if (health->keyframe_reviews == KEYFRAME_REVIEWS)
        th_warn("the relay keeps asking for a keyframe, and without --rtcp-to the local program "
                "cannot hear that");
}

void th_health_review(struct th_participant *self)
{
    unsigned warnings = 0;
    for (size_t i = 0; i < self->outbound.count && warnings < WARNINGS_PER_REVIEW; i++)
        warnings += review_outbound(self, self->outbound.slots[i].record);
    for (size_t i = 0; i < self->inbound.count && warnings < WARNINGS_PER_REVIEW; i++)
        warnings += review_inbound(self, self->inbound.slots[i].record);
    review_drops(self);
    review_keyframe_requests(self);
}

static bool has_flowed(const struct th_participant *self, uint32_t ssrc)
{
    const struct th_outbound *sent = th_streams_find(&self->outbound, ssrc);
    const struct th_inbound *received = th_streams_find(&self->inbound, ssrc);
    return (sent && sent->options) || (received && received->options);
}

/* Only now is it known that a stream was not merely late. */
void th_health_finish(struct th_participant *self)
{
    const uint64_t *events = self->counters.events;
    unsigned warnings = 0;
    for (size_t i = 0; i < self->inbound.count && warnings < WARNINGS_PER_REVIEW; i++)
        warnings += warn_of_unopened(self->inbound.slots[i].record);
    if (self->counters.drops[TH_AUTH] && !events[TH_RECEIVED_RTP])
        th_report_drop(&self->counters, TH_AUTH);
    if (!events[TH_SENT_RTP] && !events[TH_RECEIVED_RTP])
        return;
    for (size_t i = 0; i < self->options.stream_count; i++)
        if (!has_flowed(self, self->options.streams[i].ssrc))
            th_warn("the options for SSRC %u had no effect, as only other streams were seen",
                    self->options.streams[i].ssrc);
}
