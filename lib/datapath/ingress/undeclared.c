#include "datapath/ingress/undeclared.h"

#include "datapath/ingress/framing.h"
#include "datapath/ingress/observe.h"
#include "datapath/ingress/open.h"
#include "datapath/ingress/resync.h"
#include "datapath/ingress/rtcp_in.h"
#include "rtp/elements.h"

/* A learned stream that has been silent for this long gives way to a new one. */
#define LEARNED_IDLE (5 * TH_SECOND)
/*
 * The pause after a refusal. Without it, each packet of that SSRC would cost the control core a
 * change.
 */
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

static void read_label(char *label, const struct th_opened_packet *packet, uint8_t id)
{
    struct th_element element;
    if (!id || !th_element_find(packet->plain, packet->header_len, id, &element))
        return;
    /* A text that is too long becomes a space, which is in no MID and no rid. */
    if (element.len > TH_LABEL_MAX)
        label[0] = ' ';
    else
        memcpy(label, element.data, element.len);
}

/*
 * A sender measures its first probes by when they came, and not by when their SSRC was learned. The
 * packet has passed no replay window, so only a transport-wide number just beyond the latest
 * counts.
 */
static void record_arrival(struct th_runtime *runtime, const struct th_peer *peer,
                           const struct th_opened_packet *packet)
{
    struct th_element element;
    uint16_t number;
    if (peer->twcc &&
        th_element_find(packet->plain, packet->header_len, peer->ids.twcc, &element) &&
        th_twcc_seq_read(&element, &number) &&
        (!peer->twcc->started || (uint16_t)(number - peer->twcc->end) < TH_TWCC_WINDOW))
        th_observe_transport(runtime, peer->streams[0], packet->plain, packet->header_len);
}

/* Some browsers put no rid on the padding with which they probe, so it cannot name its layer. */
static bool is_nameless_probe(const struct th_peer *peer, const struct th_opened_packet *packet,
                              const struct th_packet_labels *labels)
{
    size_t end = (size_t)packet->header_len + packet->payload_len;
    return peer->ids.rid && !labels->rid[0] && !labels->repaired_rid[0] && !peer->is_double &&
           packet->plain[0] & TH_RTP_PADDING && packet->plain[end - 1] >= packet->payload_len;
}

/* `plain` holds the opened arrival. */
static enum th_drop ask(struct th_ingress *ingress, struct th_peer *peer,
                        struct th_arrival *arrival, uint8_t *plain, struct th_notice question)
{
    struct th_arrival measured = *arrival;
    th_arrival_measure(peer, &measured);
    struct th_opened_packet packet = th_arrival_opened(NULL, &measured, &peer->rx, plain, 0);
    question.labels.payload_type = th_rtp_pt(plain);
    read_label(question.labels.mid, &packet, peer->ids.mid);
    read_label(question.labels.rid, &packet, peer->ids.rid);
    read_label(question.labels.repaired_rid, &packet, peer->ids.repaired_rid);
    record_arrival(ingress->runtime, peer, &packet);
    if (is_nameless_probe(peer, &packet, &question.labels))
        return TH_DROP_UNKNOWN_STREAM;
    return th_defer(ingress, peer, arrival, question);
}

enum th_drop th_undeclared_rtp(struct th_ingress *ingress, struct th_peer *peer,
                               struct th_arrival *arrival, uint8_t *plain)
{
    struct th_notice question = {.ssrc = th_rtp_ssrc(arrival->data)};
    const struct th_stream *taken = th_room_stream(ingress->routes, peer->room, question.ssrc);
    bool may_learn = peer->learn_ssrcs && !taken && ingress->runtime->now >= peer->learn_after &&
                     find_place(peer, ingress->runtime->now, &question);
    /* Opening is skipped where its result could neither teach an SSRC nor add one to the list. */
    if ((taken && taken->peer == peer) ||
        (!may_learn && find_unknown(&peer->unknown, question.ssrc)) ||
        !th_resync_try(ingress, peer, arrival, plain, &question.index))
        return TH_DROP_AUTH;
    note_unknown(&peer->unknown, question.ssrc);
    return may_learn ? ask(ingress, peer, arrival, plain, question) : TH_DROP_UNKNOWN_STREAM;
}

void th_undeclared_answer(struct th_ingress *ingress, const struct th_undeclared_answer *answer)
{
    const struct th_notice *question = answer->question;
    struct th_peer *peer = answer->peer;
    if (!question->rtcp && answer->refusal == TH_DROP_UNKNOWN_STREAM)
        peer->learn_after = ingress->runtime->now + LEARN_PAUSE;
    for (struct th_deferred *d = ingress->deferred; d < ingress->deferred + ingress->deferred_count;
         d++) {
        if (d->peer != peer || d->ssrc != question->ssrc || d->index != question->index ||
            d->rtcp != question->rtcp)
            continue;
        th_deferred_finish(ingress, d,
                           d->rtcp ? th_rtcp_receive(ingress, peer, &d->arrival, ingress->plain[0],
                                                     &answer->lookup)
                                   : answer->refusal);
        return;
    }
}

void th_undeclared_resume(struct th_ingress *ingress, struct th_stream *stream)
{
    struct th_peer *peer = stream->peer;
    uint32_t *listed = find_unknown(&peer->unknown, stream->ssrc);
    if (listed)
        forget_unknown(&peer->unknown, listed);
    for (unsigned i = 0; peer->deferred_count && i < ingress->deferred_count;) {
        struct th_deferred *d = &ingress->deferred[i];
        if (d->peer == peer && d->ssrc == stream->ssrc && !d->rtcp)
            th_deferred_finish(ingress, d,
                               th_open_single(ingress, stream, &d->arrival, ingress->plain[0]));
        else
            i++;
    }
}
