#include "datapath/undeclared.h"

#include "datapath/notice.h"
#include "datapath/open.h"
#include "datapath/rtcp_in.h"
#include "datapath/transmit.h"

/* Enough for the first keyframe of a stream. */
#define DEFERRED_PER_PEER (TH_DEFERRED_MAX / 4)
/* Only an answer that found the worker stalled takes longer. */
#define DEFERRED_AGE (5 * TH_SECOND)
/* A learned stream that has been silent for this long gives way to a new one. */
#define LEARNED_IDLE (5 * TH_SECOND)
/* After a refusal, so that a peer cannot keep the control core busy with one that is repeated. */
#define LEARN_PAUSE TH_SECOND

static uint32_t *find_unknown(struct th_unknown_ssrcs *unknown, uint32_t ssrc)
{
    for (unsigned i = 0; i < unknown->count; i++)
        if (unknown->ssrcs[i] == ssrc)
            return &unknown->ssrcs[i];
    return NULL;
}

static void forget_unknown(struct th_unknown_ssrcs *unknown, uint32_t *at)
{
    unknown->count--;
    memmove(at, at + 1, (size_t)(unknown->ssrcs + unknown->count - at) * sizeof(*at));
}

static void note_unknown(struct th_unknown_ssrcs *unknown, uint32_t ssrc)
{
    if (find_unknown(unknown, ssrc))
        return;
    if (unknown->count == TH_UNKNOWN_SSRCS)
        forget_unknown(unknown, unknown->ssrcs);
    unknown->ssrcs[unknown->count++] = ssrc;
}

/* Whether the peer may learn one more stream, if need be in place of the one that it names. */
static bool find_place(const struct th_peer *peer, uint64_t now, struct th_notice *question)
{
    const struct th_stream *idlest = NULL;
    unsigned learned = 0;
    for (uint32_t i = 0; i < peer->stream_count; i++) {
        const struct th_stream *stream = peer->streams[i];
        if (stream->role != TH_ROLE_MEDIA || !stream->setup.spec->learned)
            continue;
        learned++;
        if (!idlest || stream->heard < idlest->heard)
            idlest = stream;
    }
    if (learned < peer->learn_ssrcs)
        return true;
    if (!idlest || now - idlest->heard < LEARNED_IDLE)
        return false;
    question->replaces = true;
    question->replaced_ssrc = idlest->ssrc;
    return true;
}

enum th_drop th_undeclared_rtp(struct th_worker *worker, struct th_peer *peer,
                               struct th_arrival *arrival, uint8_t *plain)
{
    struct th_notice question = {.ssrc = th_rtp_ssrc(arrival->data)};
    const struct th_stream *taken = th_stream_find(worker, peer->room, question.ssrc);
    bool may_learn = peer->learn_ssrcs && !taken && worker->now >= peer->learn_after &&
                     find_place(peer, worker->now, &question);
    /* There is no need to open what can tell nothing new. */
    if ((taken && taken->peer == peer) ||
        (!may_learn && find_unknown(&peer->unknown, question.ssrc)) ||
        !th_open_undeclared(worker, peer, arrival, plain, &question.index))
        return TH_DROP_AUTH;
    note_unknown(&peer->unknown, question.ssrc);
    return may_learn ? th_undeclared_defer(worker, peer, arrival, question)
                     : TH_DROP_UNKNOWN_STREAM;
}

/* Counts how a waiting packet has ended, and takes it off the list. */
static void finish(struct th_worker *worker, struct th_deferred *deferred, enum th_drop outcome)
{
    th_conclude(worker, outcome);
    /* Pending seals read the plain buffer and the frame. */
    if (worker->out_count)
        th_transmit_flush(worker);
    rte_pktmbuf_free(deferred->arrival.frame);
    deferred->peer->deferred_count--;
    worker->deferred_count--;
    memmove(deferred, deferred + 1,
            (size_t)(worker->deferred + worker->deferred_count - deferred) * sizeof(*deferred));
}

static void expire(struct th_worker *worker, struct th_timer *timer)
{
    while (worker->deferred_count && worker->now - worker->deferred[0].since >= DEFERRED_AGE)
        finish(worker, worker->deferred, TH_DROP_CONTROL_BUSY);
    if (worker->deferred_count)
        th_timer_arm(&worker->wheel, timer, worker->deferred[0].since + DEFERRED_AGE);
}

enum th_drop th_undeclared_defer(struct th_worker *worker, struct th_peer *peer,
                                 struct th_arrival *arrival, struct th_notice question)
{
    question.kind = TH_NOTICE_UNDECLARED;
    question.peer = peer->id;
    question.rtcp = th_is_rtcp(arrival->data);
    if (worker->deferred_count == TH_DEFERRED_MAX || peer->deferred_count == DEFERRED_PER_PEER ||
        !th_tell_undeclared(worker, question))
        return TH_DROP_CONTROL_BUSY;
    peer->deferred_count++;
    arrival->status = TH_NO_KEY;
    worker->deferred[worker->deferred_count++] = (struct th_deferred){
        *arrival, peer, worker->now, question.index, question.ssrc, question.rtcp};
    arrival->frame = NULL;
    worker->deferred_timer.fire = expire;
    th_timer_arm(&worker->wheel, &worker->deferred_timer, worker->now + DEFERRED_AGE);
    return TH_DEFERRED;
}

void th_undeclared_answer(struct th_worker *worker, void *argument)
{
    const struct th_undeclared_answer *answer = argument;
    const struct th_notice *question = answer->question;
    struct th_peer *peer = answer->peer;
    if (!question->rtcp && answer->refusal == TH_DROP_UNKNOWN_STREAM)
        peer->learn_after = worker->now + LEARN_PAUSE;
    for (struct th_deferred *d = worker->deferred; d < worker->deferred + worker->deferred_count;
         d++) {
        if (d->peer != peer || d->ssrc != question->ssrc || d->index != question->index ||
            d->rtcp != question->rtcp)
            continue;
        finish(worker, d,
               d->rtcp ? th_rtcp_receive(worker, peer, &d->arrival, th_plain_buffer(worker, 0),
                                         &answer->lookup)
                       : answer->refusal);
        return;
    }
}

void th_undeclared_resume(struct th_worker *worker, struct th_stream *stream)
{
    struct th_peer *peer = stream->peer;
    uint32_t *listed = find_unknown(&peer->unknown, stream->ssrc);
    if (listed)
        forget_unknown(&peer->unknown, listed);
    for (unsigned i = 0; peer->deferred_count && i < worker->deferred_count;) {
        struct th_deferred *d = &worker->deferred[i];
        if (d->peer == peer && d->ssrc == stream->ssrc && !d->rtcp)
            finish(worker, d,
                   th_open_alone(worker, stream, &d->arrival, th_plain_buffer(worker, 0)));
        else
            i++;
    }
}

void th_undeclared_abandon(struct th_worker *worker, const struct th_peer *peer)
{
    for (unsigned i = 0; peer->deferred_count && i < worker->deferred_count;) {
        if (worker->deferred[i].peer == peer)
            finish(worker, &worker->deferred[i], TH_DROP_UNKNOWN_STREAM);
        else
            i++;
    }
}
