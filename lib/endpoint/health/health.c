#include "endpoint/health/health.h"

#include "text/message.h"

/*
 * Reviews come once a second, as the relay's reports do. Each threshold is high enough that chance
 * loss does not reach it.
 */
#define UNKNOWN_REVIEWS 4
#define FORGOTTEN_REVIEWS 6
#define UNKNOWN_PACKETS 3
#define STARVED_REVIEWS 3
#define KEYFRAME_REVIEWS 4
/* The relay backs off a viewer that keeps asking, so its fourth request comes seconds late. */
#define KEYFRAME_RUN_GAP_US (UINT64_C(9) * TH_US_PER_S / 2)
#define UNOPENED_US (UINT64_C(2) * TH_US_PER_S)
#define STOPPED_US (TH_US_PER_S / 2)
#define UNANSWERED_NACKS 10
#define PACKETS_WITHOUT_FEC 500
#define WARNINGS_PER_REVIEW 8

void th_health_start(struct th_health *health, struct th_hop *hop)
{
    *health = (struct th_health){.hop = hop, .reachability.hop = hop};
    const struct th_endpoint_options *options = hop->options;
    if (th_suite_is_double(hop->sessions.suite))
        return;
    if (options->original_header)
        th_warn("--original-header has no effect, as only a double suite carries that header");
    for (size_t i = 0; i < options->stream_count; i++)
        if (options->streams[i].roc[TH_COUNTER_INNER])
            th_warn("--inner-roc has no effect, as only a double suite has an inner layer");
}

void th_health_reported(struct th_health *health, struct th_outbound *stream)
{
    th_reachability_answered(&health->reachability);
    if (stream->health.warned)
        warnx("recovered: the relay receives SSRC %u", stream->source.ssrc);
    stream->health = (struct th_outbound_health){.reported = true};
}

static bool review_outbound(const struct th_health *health, struct th_outbound *stream)
{
    const struct th_hop *hop = health->hop;
    struct th_outbound_health *state = &stream->health;
    /* One report can be lost, and none follows the last packet of a stream that has ended. */
    bool ended = state->reported && hop->now - stream->sent_at > TH_US_PER_S;
    if (health->reachability.cause || !health->reachability.ever_answered || ended)
        state->unreported = state->reviews = 0;
    if (state->warned || state->unreported < UNKNOWN_PACKETS || health->reachability.unanswered ||
        ++state->reviews < (state->reported ? FORGOTTEN_REVIEWS : UNKNOWN_REVIEWS))
        return false;
    th_warn(
        "the relay answers, but does not know SSRC %u or drops its packets: it may be missing "
        "from the peer's \"publish\" (see twinhop peer show), or the peer's \"ekt\" should be %s "
        "and its \"cryptex\" %s",
        stream->source.ssrc, hop->sessions.ekt ? "true" : "false",
        hop->options->cryptex ? "on" : "not required");
    return state->warned = true;
}

void th_health_opened(struct th_inbound *stream, enum th_status status, uint64_t now)
{
    struct th_inbound_health *state = &stream->health;
    if (state->failure == TH_OK)
        state->failing_since = now;
    state->failure = status;
    if (status == TH_OK && state->warned)
        warnx("recovered: SSRC %u opens", stream->source.ssrc);
    state->warned &= status != TH_OK;
}

static bool warn_of_unopened(struct th_inbound *stream)
{
    struct th_inbound_health *state = &stream->health;
    if (state->failure == TH_OK || state->warned)
        return false;
    th_warn("SSRC %u is dropped as %s: %s", stream->source.ssrc, th_status_name(state->failure),
            th_drop_hint(state->failure));
    return state->warned = true;
}

static bool review_inbound(const struct th_health *health, struct th_inbound *stream)
{
    const struct th_hop *hop = health->hop;
    struct th_inbound_health *state = &stream->health;
    const struct th_stream_options *options = stream->options;
    if (!options)
        return false;
    /* The relay answers no NACK for a layer that it has stopped. */
    bool stopped = options->group && hop->now - stream->advanced_at > STOPPED_US;
    if (!state->warned_of_nack && !state->repaired && th_options_request(hop->options, options) &&
        !stopped && stream->gaps.abandoned >= UNANSWERED_NACKS && !health->reachability.cause) {
        th_warn("no NACK for SSRC %u is answered: at the relay the stream may lack \"nack: true\", "
                "or the subscription's \"rtx\" may differ from --rtx",
                stream->source.ssrc);
        return state->warned_of_nack = true;
    }
    if (!state->warned_of_fec && options->fec_block &&
        stream->reception.received >= PACKETS_WITHOUT_FEC &&
        !th_streams_find(&hop->inbound, options->fec_ssrc)) {
        th_warn("no FEC comes for SSRC %u: the subscription's \"fec\" may differ from --fec",
                options->ssrc);
        return state->warned_of_fec = true;
    }
    return hop->now - state->failing_since >= UNOPENED_US && warn_of_unopened(stream);
}

static void review_drops(struct th_health *health)
{
    static const unsigned reasons[] = {TH_AUTH, TH_REPLAY, TH_TOO_OLD};
    struct th_endpoint_counters *now = &health->hop->counters;
    bool media = now->events[TH_RECEIVED_RTP] > health->at_review.events[TH_RECEIVED_RTP];
    for (size_t i = 0; i < sizeof(reasons) / sizeof(reasons[0]); i++) {
        unsigned reason = reasons[i];
        bool starved = !media && now->drops[reason] > health->at_review.drops[reason];
        health->starved_reviews[reason] = starved ? health->starved_reviews[reason] + 1 : 0;
        if (health->starved_reviews[reason] == STARVED_REVIEWS)
            th_report_drop(now, reason);
    }
    health->at_review = *now;
}

/* Only a stream that the endpoint marks shows its keyframes. */
static bool sent_keyframe(const struct th_hop *hop)
{
    bool sent = false;
    for (size_t i = 0; i < hop->outbound.count; i++) {
        struct th_outbound *stream = hop->outbound.slots[i].record;
        sent |= stream->marking.keyframe_since_review;
        stream->marking.keyframe_since_review = false;
    }
    return sent;
}

/*
 * Each viewer that joins or changes its layer causes one request. Repeated requests with no
 * keyframe between them mean that a viewer has no picture.
 */
static void review_keyframe_requests(struct th_health *health)
{
    if (health->hop->options->rtcp_to.count || health->keyframe_reviews == KEYFRAME_REVIEWS)
        return;
    uint64_t now = health->hop->now;
    if (sent_keyframe(health->hop) || now - health->keyframe_reviewed_at > KEYFRAME_RUN_GAP_US)
        health->keyframe_reviews = 0;
    if (health->keyframe_requested) {
        health->keyframe_reviews++;
        health->keyframe_reviewed_at = now;
    }
    health->keyframe_requested = false;
    if (health->keyframe_reviews == KEYFRAME_REVIEWS)
        th_warn("the relay keeps asking for a keyframe, and without --rtcp-to the local program "
                "cannot hear that");
}

void th_health_review(struct th_health *health)
{
    struct th_hop *hop = health->hop;
    unsigned warnings = 0;
    for (size_t i = 0; i < hop->outbound.count && warnings < WARNINGS_PER_REVIEW; i++)
        warnings += review_outbound(health, hop->outbound.slots[i].record);
    for (size_t i = 0; i < hop->inbound.count && warnings < WARNINGS_PER_REVIEW; i++)
        warnings += review_inbound(health, hop->inbound.slots[i].record);
    review_drops(health);
    review_keyframe_requests(health);
}

static bool has_flowed(const struct th_hop *hop, uint32_t ssrc)
{
    const struct th_outbound *sent = th_streams_find(&hop->outbound, ssrc);
    const struct th_inbound *received = th_streams_find(&hop->inbound, ssrc);
    return (sent && sent->options) || (received && received->options);
}

/* The relay may send one layer of a group for a whole call, and none has the merged SSRC. */
static bool had_effect(const struct th_hop *hop, const struct th_stream_options *stream)
{
    const struct th_group_options *group =
        stream->group ? stream->group : th_group_options(hop->options, stream->ssrc);
    for (size_t i = 0; group && i < group->count; i++)
        if (has_flowed(hop, group->layers[i]))
            return true;
    return has_flowed(hop, stream->ssrc);
}

/* Only at the end is it known that a stream was not merely late. */
void th_health_finish(struct th_health *health)
{
    struct th_hop *hop = health->hop;
    const uint64_t *events = hop->counters.events;
    unsigned warnings = 0;
    for (size_t i = 0; i < hop->inbound.count && warnings < WARNINGS_PER_REVIEW; i++)
        warnings += warn_of_unopened(hop->inbound.slots[i].record);
    if (hop->counters.drops[TH_AUTH] && !events[TH_RECEIVED_RTP])
        th_report_drop(&hop->counters, TH_AUTH);
    if (!events[TH_SENT_RTP] && !events[TH_RECEIVED_RTP])
        return;
    for (size_t i = 0; i < hop->options->stream_count; i++)
        if (!had_effect(hop, &hop->options->streams[i]))
            th_warn("the options for SSRC %u had no effect, as only other streams were seen",
                    hop->options->streams[i].ssrc);
}
