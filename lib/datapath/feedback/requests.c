#include "datapath/feedback/requests.h"

#include "datapath/egress/rtcp_out.h"

#define KEYFRAME_SPACING (500 * TH_MS)
#define KEYFRAME_FORMS (TH_FEEDBACK_PLI | TH_FEEDBACK_FIR)
#define NACKS_PER_PACKET 100
/* A keyframe can be lost, so a subscriber may ask for this many in a row at the usual spacing. */
#define FREE_REPEATS 2
/* After those the spacing doubles with each one, up to 8 s. */
#define BACKOFF_MAX (FREE_REPEATS + 4)
/* A browser that cannot decode asks at least every 3 s, so a longer silence means that it can. */
#define QUIET_SECONDS 5

static void send_keyframe_request(struct th_egress *egress, struct th_stream *stream)
{
    struct th_peer *peer = stream->peer;
    struct th_rtcp_draft draft;
    struct th_rtcp_writer *writer = th_rtcp_begin(egress, peer, &draft, NULL, 0);
    /* A publisher that takes only one of the two forms gets that one. */
    unsigned forms = stream->setup.spec->feedback & KEYFRAME_FORMS;
    if (forms == KEYFRAME_FORMS ? stream->keyframe_by_fir : forms == TH_FEEDBACK_FIR)
        th_rtcp_write_fir(writer, peer->relay_ssrc,
                          (struct th_fir){stream->ssrc, stream->fir_seq++});
    else
        th_rtcp_write_pli(writer, peer->relay_ssrc, stream->ssrc);
    th_rtcp_send(egress, peer, writer);
    th_count(egress->runtime, TH_COUNT_KEYFRAME_REQUESTS, 1);
    stream->keyframe_allowed = egress->runtime->now + KEYFRAME_SPACING;
    stream->keyframe_by_fir = false;
    stream->keyframe_deferred = 0;
    stream->keyframe_requests++;
    /* A layer switch goes on asking until its keyframe comes. */
    stream->keyframe_wanted = th_stream_is_awaited(stream);
}

static void send_nacks(struct th_egress *egress, struct th_stream *stream)
{
    struct th_peer *peer = stream->peer;
    uint16_t seqs[NACKS_PER_PACKET];
    size_t count = th_gaps_due(&stream->setup.repair->gaps, egress->runtime->now,
                               peer->downlink.rtt, seqs, NACKS_PER_PACKET);
    if (count == 0)
        return;
    struct th_rtcp_draft draft;
    struct th_rtcp_writer *writer = th_rtcp_begin(egress, peer, &draft, NULL, 0);
    th_rtcp_write_nack(writer, peer->relay_ssrc, stream->ssrc, seqs, count);
    th_rtcp_send(egress, peer, writer);
    th_count(egress->runtime, TH_COUNT_NACKS_SENT, count);
}

uint64_t th_requests_send(struct th_egress *egress, struct th_stream *stream)
{
    if (stream->keyframe_deferred && egress->runtime->now >= stream->keyframe_deferred) {
        stream->keyframe_deferred = 0;
        stream->keyframe_wanted = true;
    }
    if (stream->keyframe_wanted && !(stream->setup.spec->feedback & KEYFRAME_FORMS))
        stream->keyframe_wanted = false;
    if (stream->keyframe_wanted && egress->runtime->now >= stream->keyframe_allowed)
        send_keyframe_request(egress, stream);
    uint64_t next =
        stream->keyframe_wanted ? stream->keyframe_allowed : stream->keyframe_deferred ?: TH_NEVER;
    if (stream->setup.repair) {
        const struct th_gaps *gaps = &stream->setup.repair->gaps;
        if (egress->runtime->now >= th_gaps_deadline(gaps))
            send_nacks(egress, stream);
        next = RTE_MIN(next, th_gaps_deadline(gaps));
    }
    return next;
}

/*
 * A subscriber backs off a step whenever it asks again after the publisher has been asked. A leg
 * has room only for the low bits of the time and of that count, and a wrap costs at most one late
 * answer.
 */
static void note_request(struct th_leg *leg, const struct th_stream *stream, uint64_t now)
{
    const struct th_leg before = *leg;
    leg->asked_at = now / TH_SECOND & 0x1ff;
    leg->requests_then = stream->keyframe_requests & 7;
    if (((unsigned)(leg->asked_at - before.asked_at) & 0x1ff) > QUIET_SECONDS)
        leg->backoff = 0;
    else if (leg->requests_then != before.requests_then && leg->backoff < BACKOFF_MAX)
        leg->backoff++;
}

void th_requests_take_keyframe(struct th_runtime *runtime, struct th_stream *stream,
                               struct th_leg *leg, bool by_fir)
{
    stream->keyframe_by_fir |= by_fir;
    note_request(leg, stream, runtime->now);
    /* Another relay asks for many subscribers, and has backed them off itself. */
    if (leg->backoff <= FREE_REPEATS || leg->out->peer->is_relay) {
        th_request_keyframe(runtime, stream);
        return;
    }
    /* The wait counts from the stream's last request, so many bad subscribers cost as much as one.
     */
    uint64_t due = stream->keyframe_allowed - KEYFRAME_SPACING +
                   (KEYFRAME_SPACING << (leg->backoff - FREE_REPEATS));
    if (!stream->keyframe_deferred || due < stream->keyframe_deferred)
        stream->keyframe_deferred = due;
    th_peer_wake(runtime, stream->peer, due);
}
