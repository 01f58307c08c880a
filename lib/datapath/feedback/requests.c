#include "datapath/feedback/requests.h"

#include "datapath/egress/rtcp_out.h"

#define KEYFRAME_SPACING (500 * TH_MS)
#define KEYFRAME_FORMS (TH_FEEDBACK_PLI | TH_FEEDBACK_FIR)
#define NACKS_PER_PACKET 100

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
    if (stream->keyframe_wanted && !(stream->setup.spec->feedback & KEYFRAME_FORMS))
        stream->keyframe_wanted = false;
    if (stream->keyframe_wanted && egress->runtime->now >= stream->keyframe_allowed)
        send_keyframe_request(egress, stream);
    uint64_t next = stream->keyframe_wanted ? stream->keyframe_allowed : TH_NEVER;
    if (stream->setup.repair) {
        const struct th_gaps *gaps = &stream->setup.repair->gaps;
        if (egress->runtime->now >= th_gaps_deadline(gaps))
            send_nacks(egress, stream);
        next = RTE_MIN(next, th_gaps_deadline(gaps));
    }
    return next;
}

void th_request_keyframe(struct th_runtime *runtime, struct th_stream *stream, bool by_fir)
{
    /* The peer's timer sends it, so that the requests of one burst or one change become one. */
    stream->keyframe_wanted = true;
    stream->keyframe_by_fir |= by_fir;
    th_peer_wake(runtime, stream->peer, stream->keyframe_allowed);
}
