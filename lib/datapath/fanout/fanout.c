#include "datapath/fanout/fanout.h"

#include "datapath/fanout/pacer.h"
#include "datapath/fanout/send.h"
#include "datapath/fanout/thinning.h"

/* What has become of a packet's open legs, beyond being sent it. */
struct unsent {
    uint32_t skipped;
    uint32_t paced;
};

/* For a packet that is not simply the next of a running lease. */
static __rte_noinline enum th_drop claim_index(struct th_runtime *runtime,
                                               const struct th_opened_packet *packet,
                                               const struct th_leg *leg,
                                               struct th_numbering *numbering, uint64_t *index)
{
    struct th_peer *peer = leg->out->peer;
    if (leg->out->flags & TH_TX_NO_ADDRESS) {
        /* Nothing is numbered until the peer can be reached, so it starts at rollover counter 0. */
        th_numbering_restart(numbering, packet->stream->window.next);
        return TH_DROP_NO_ADDRESS;
    }
    enum th_claim claim = th_numbering_claim(numbering, th_leg_skips(leg), &peer->usage,
                                             packet->position, th_rtp_seq(packet->plain), index);
    th_review_tx_limit(runtime, peer);
    if (claim == TH_CLAIM_OK)
        return TH_ACCEPTED;
    return claim == TH_CLAIM_LATE ? TH_DROP_LATE : TH_DROP_KEY_EXHAUSTED;
}

static __rte_always_inline void serve_leg(struct th_egress *egress, struct th_opened_packet *packet,
                                          struct th_leg *leg, struct unsent *unsent)
{
    struct th_runtime *runtime = egress->runtime;
    struct th_outbound *out = leg->out;
    struct th_selector *selector = th_leg_selector(leg);
    struct th_numbering *numbering = th_leg_numbering(packet->stream, leg);
    bool selects = selector && !th_selector_is_idle(selector, packet->stream);
    if (selects && (!numbering || th_selector_skips(runtime, packet, leg, numbering))) {
        unsent->skipped++;
        return;
    }
    uint64_t index = numbering->next;
    if (th_unlikely(out->flags & TH_TX_NO_ADDRESS ||
                    !th_numbering_claim_next(numbering, selector ? &selector->skips : NULL,
                                             packet->position))) {
        uint64_t claimed = 0;
        enum th_drop outcome = claim_index(runtime, packet, leg, numbering, &claimed);
        if (outcome != TH_ACCEPTED) {
            th_drop(runtime, outcome);
            return;
        }
        index = claimed;
    }

    struct th_copy copy = {.serial = leg->serial};
    if (selects)
        th_selector_rewrite(packet, leg, runtime->now, &copy);
    if (out->adaptation && th_pacer_holds(egress, packet, out, index)) {
        copy.flags |= TH_COPY_PACED;
        unsent->paced++;
    } else {
        enum th_drop outcome = th_send_copy(egress, packet, leg, index, &copy);
        if (th_unlikely(outcome != TH_ACCEPTED))
            th_drop(runtime, outcome);
    }
    if (packet->entry && (egress->template.stamp_at || copy.flags))
        packet->entry->copies[packet->entry->copy_count++] = copy;
}

/*
 * Does what serve_leg would, for as many legs from `first` on as have no state of their own and fit
 * the template. Their buffers are taken and queued all at once. Returns how many they were.
 */
static unsigned serve_alike(struct th_egress *egress, const struct th_opened_packet *packet,
                            struct th_leg *first, size_t left, bool lanes)
{
    const struct th_template *template = &egress->template;
    const size_t len = template->sealed_len;
    const uint64_t position = packet->position;
    const unsigned spares = egress->spare_count;
    const size_t most = RTE_MIN(RTE_MIN(spares, TH_TX_BURST - egress->out_count), left);
    struct rte_mbuf **queued = egress->out + egress->out_count;
    unsigned count = 0;
    for (struct th_leg *leg = first; count < most; count++, leg++) {
        if (count + TH_LEGS_AHEAD < left)
            th_prefetch_subscriber(leg + TH_LEGS_AHEAD, lanes);
        struct th_outbound *out = leg->out;
        uint64_t index = leg->numbering.next;
        if (th_unlikely(leg->hold || leg->extra || out->adaptation ||
                        !th_template_serves(template, out, th_leg_look(packet, leg, index, 0)) ||
                        len > out->path.max_payload ||
                        !th_numbering_claim_next(&leg->numbering, NULL, position)))
            break;
        unsigned place = spares - 1 - count;
        queued[count] = egress->spares[place];
        th_send_describe(egress, packet, out, count, egress->spares[place], index, 0);
        th_transmit_fill(egress, place, out, len);
    }
    if (count == 0)
        return 0;
    th_fanout_add(&egress->fanout, count);
    egress->spare_count -= count;
    egress->out_bytes += count * len;
    egress->out_count += count;
    if (egress->out_count == TH_TX_BURST)
        th_transmit_flush(egress);
    return count;
}

void th_fan_out(struct th_egress *egress, struct th_opened_packet *packet)
{
    const struct th_stream *stream = packet->stream;
    uint32_t count = stream->leg_count;
    uint32_t open = stream->open_legs;
    struct unsent unsent = {0};
    th_compose_forget(egress);
    bool lanes = th_fills_lanes(egress->crypto, stream, packet->payload_len);
    for (uint32_t i = 0; open && i < count;) {
        struct th_leg *leg = &stream->legs[i++];
        if (i + TH_LEGS_AHEAD <= count)
            th_prefetch_subscriber(leg + TH_LEGS_AHEAD, lanes);
        if (i > TH_LEGS_AHEAD / 2 && i + TH_LEGS_AHEAD / 2 <= count)
            th_prefetch_subscriber_state(leg + TH_LEGS_AHEAD / 2);
        if (th_unlikely(leg->hold))
            continue;
        serve_leg(egress, packet, leg, &unsent);
        if (i < count && !egress->template.stamp_at)
            i += serve_alike(egress, packet, leg + 1, count - i, lanes);
    }
    uint32_t due = open - unsent.skipped;
    th_count(egress->runtime, TH_COUNT_TX_ATTEMPTS, due - unsent.paced);
    if (th_unlikely(due != count))
        th_count(egress->runtime, TH_COUNT_WITHHELD, count - stream->leg_holes - due);
}
