#include "control/tables/extras.h"

#include "control/tables/context.h"

const struct th_subscription_options th_no_options = {.max_layer = TH_LAYER_MAX,
                                                      .max_temporal_layer = TH_LAYER_MAX};

void th_retire_extra(struct th_table_change *change, struct th_key_marks *marks,
                     struct th_leg_extra *old, const struct th_leg_extra *new)
{
    static const struct th_leg_extra none;
    if (!old)
        return;
    new = new ? new : &none;
    if (old->rtx_mark && old->rtx_mark != new->rtx_mark)
        th_change_release(change, marks, TH_MARK_RTP, old->options->rtx.ssrc);
    if (old->fec_mark && old->fec_mark != new->fec_mark) {
        th_change_release(change, marks, TH_MARK_RTP, old->options->fec.ssrc);
        th_change_retire(change, old->fec);
    }
    if (old->selector != new->selector)
        th_change_retire(change, old->selector);
    if (!old->selector)
        th_change_retire(change, old);
}

static void plan_repair(struct th_table_change *change, const struct th_subscriber *subscriber,
                        struct th_leg_extra *extra, const struct th_leg_extra *old)
{
    const struct th_subscription_options *options = extra->options;
    if (subscriber->marks != subscriber->control_peer->tx_marks)
        old = NULL;
    if (options->rtx.present)
        extra->rtx_mark =
            old && old->rtx_mark && old->options->rtx.ssrc == options->rtx.ssrc
                ? old->rtx_mark
                : th_change_hold(change, subscriber->marks, TH_MARK_RTP, options->rtx.ssrc);
    if (options->fec.present && old && old->fec && old->options->fec.ssrc == options->fec.ssrc) {
        extra->fec_mark = old->fec_mark;
        extra->fec = old->fec;
    } else if (options->fec.present) {
        extra->fec_mark = th_change_hold(change, subscriber->marks, TH_MARK_RTP, options->fec.ssrc);
        extra->fec = th_change_alloc(change, sizeof(*extra->fec));
    }
}

struct th_leg_extra *th_plan_extra(struct th_table_change *change,
                                   const struct th_subscriber *subscriber,
                                   const struct th_subscription_spec *subscription,
                                   const struct th_stream_spec *stream,
                                   const struct th_leg_extra *old)
{
    const struct th_subscription_options *options = subscription->options ?: &th_no_options;
    bool merged = subscription->ssrc != stream->ssrc;
    /* Once a leg has skipped, its numbering depends on the selector's record of that. */
    struct th_selector *selector = old ? old->selector : NULL;
    if (!selector && (merged || options->max_temporal_layer != TH_LAYER_MAX ||
                      (subscriber->spec->adaptive && th_stream_spec_is_video(stream)))) {
        selector = th_change_alloc(change, sizeof(*selector));
        if (selector) {
            selector->merged = merged;
            selector->ssrc = subscription->ssrc;
        }
    }
    struct th_leg_extra *extra =
        subscription->options || selector ? th_change_alloc(change, sizeof(*extra)) : NULL;
    if (!extra)
        return NULL;
    /* The worker keeps a copy in the selector instead. */
    if (selector)
        th_change_retire(change, extra);
    extra->options = options;
    extra->selector = selector;
    plan_repair(change, subscriber, extra, old);
    return extra;
}

static bool merges_into(const struct th_leg_extra *extra, uint32_t ssrc)
{
    return extra && extra->selector && extra->selector->merged && extra->selector->ssrc == ssrc;
}

struct th_leg_extra *th_running_merge(const struct th_table_change *change,
                                      const struct th_peer *subscriber, uint32_t ssrc)
{
    const struct th_stream *first =
        th_room_stream(change->tables->datapath->routes, subscriber->room, ssrc);
    const struct th_leg *leg = first ? th_leg_find(first, subscriber) : NULL;
    return leg && merges_into(leg->extra, ssrc) ? leg->extra : NULL;
}

struct th_leg_extra *th_planned_merge(const struct th_table_change *change,
                                      const struct th_peer *subscriber, uint32_t ssrc)
{
    for (size_t i = change->update.leg_edit_count; i-- > 0;) {
        const struct th_leg_edit *edit = &change->update.leg_edits[i];
        if (edit->subscriber == subscriber && merges_into(edit->extra, ssrc))
            return edit->extra;
    }
    return NULL;
}
