#include "control/tables/legs.h"

#include "control/tables/context.h"
#include "control/tables/rules.h"

static const struct th_subscription_options no_options = {.max_layer = TH_LAYER_MAX,
                                                          .max_temporal_layer = TH_LAYER_MAX};

/* One subscriber as it will be after the change. */
struct subscriber {
    struct th_control_peer *control_peer;
    const struct th_peer_spec *spec;
    struct th_key_marks *marks;
};

/* Returns the subscriber's settings for another peer's media stream, or NULL if it is not sent. */
static const struct th_subscription_spec *wanted(struct th_table_change *change,
                                                 const struct subscriber *subscriber,
                                                 const struct th_stream *stream)
{
    static const struct th_subscription_spec defaults;
    const struct th_subscription_spec *subscription =
        th_peer_spec_subscription(subscriber->spec, stream->ssrc);
    if (!subscriber->spec)
        return NULL;
    enum th_delivery delivery =
        th_delivery_of(subscriber->spec, subscription, stream->peer->is_double, false);
    if (delivery == TH_DELIVERY_SENT)
        return subscription ? subscription : &defaults;
    if (delivery == TH_DELIVERY_SUITE_MISMATCH)
        th_change_refuse(change, 409, "suite_mismatch",
                         subscriber->control_peer == change->control_peer ? "subscribe" : "publish",
                         "SSRC %u would be published on a %s suite and subscribed to on a %s one; "
                         "the relay cannot add or remove the inner layer",
                         stream->ssrc, stream->peer->is_double ? "double" : "single",
                         stream->peer->is_double ? "single" : "double");
    return NULL;
}

/* Gives up what `old` has and `new`, which may be NULL, has not taken over. */
static void retire_extra(struct th_table_change *change, struct th_key_marks *marks,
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
        th_change_retire(change, NULL, old->fec);
    }
    if (old->skips != new->skips)
        th_change_retire(change, NULL, old->skips);
    th_change_retire(change, NULL, old);
}

static void retire_leg(struct th_table_change *change, const struct th_stream *stream,
                       const struct th_leg *leg)
{
    struct th_key_marks *marks = th_control_peer_of(leg->peer)->tx_marks;
    th_change_release(change, marks, TH_MARK_RTP, stream->ssrc);
    retire_extra(change, marks, leg->extra, NULL);
}

static struct th_leg_extra *plan_extra(struct th_table_change *change,
                                       const struct subscriber *subscriber,
                                       const struct th_subscription_options *options,
                                       const struct th_leg_extra *old)
{
    /* Once a leg has skipped, its numbering depends on the record of that. */
    struct th_skips *skips = old ? old->skips : NULL;
    struct th_leg_extra *extra = options || skips ? th_change_alloc(change, sizeof(*extra)) : NULL;
    if (!extra)
        return NULL;
    extra->options = options = options ? options : &no_options;
    extra->skips = skips || options->max_temporal_layer == TH_LAYER_MAX
                       ? skips
                       : th_change_alloc(change, sizeof(*skips));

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
    return extra;
}

/* Compares everything on the subscriber's side that goes into a sealed packet, except the key. */
static bool looks_different(const struct th_table_change *change, const struct th_leg *leg,
                            const struct th_subscription_spec *subscription)
{
    const struct th_peer_spec *before = change->control_peer->spec;
    const struct th_peer_spec *after = change->request.spec;
    const struct th_subscription_options *old = leg->extra ? leg->extra->options : &no_options;
    const struct th_subscription_options *new =
        subscription->options ? subscription->options : &no_options;
    return leg->marker != subscription->marker || strcmp(old->mid, new->mid) != 0 ||
           memcmp(&old->payload_types, &new->payload_types, sizeof(old->payload_types)) != 0 ||
           before->cryptex != after->cryptex || before->ekt != after->ekt ||
           memcmp(&before->encrypted_extensions, &after->encrypted_extensions,
                  sizeof(after->encrypted_extensions)) != 0 ||
           before->tx_params.mki != after->tx_params.mki ||
           before->tx_params.mki_len != after->tx_params.mki_len ||
           leg->peer->extmap != change->update.extmap;
}

/* A list grows by an eighth when it is full, and shrinks when half of it is unused. */
static void plan_list(struct th_table_change *change, struct th_leg_edit *edit)
{
    const struct th_stream *stream = edit->stream;
    uint32_t live = stream->leg_count - stream->leg_holes;
    if (edit->edit == TH_EDIT_ADD && stream->leg_count == stream->leg_capacity)
        edit->leg_capacity = live + 1 + live / 8;
    else if (edit->edit == TH_EDIT_REMOVE && live > 1 && live <= stream->leg_capacity / 2)
        edit->leg_capacity = live + live / 8;
    else
        return;
    edit->legs = th_change_alloc(change, edit->leg_capacity * sizeof(struct th_leg));
    th_change_retire(change, NULL, stream->legs);
}

/* `*has_history` says whether the stream will have a history, and is set if this leg adds one. */
static void plan_leg(struct th_table_change *change, const struct subscriber *subscriber,
                     struct th_stream *stream, bool *has_history)
{
    struct th_peer *peer = &subscriber->control_peer->peer;
    const struct th_subscription_spec *subscription = wanted(change, subscriber, stream);
    const struct th_leg *old = th_leg_find(stream, peer);
    struct th_update *update = &change->update;
    struct th_leg_edit *edit = NULL;
    if (subscription || old)
        edit = th_change_append(change, &update->leg_edits, &update->leg_edit_count, sizeof(*edit));
    if (!edit)
        return;
    edit->edit = !subscription ? TH_EDIT_REMOVE : old ? TH_EDIT_KEEP : TH_EDIT_ADD;
    edit->stream = stream;
    edit->subscriber = peer;
    plan_list(change, edit);
    if (!subscription) {
        retire_leg(change, stream, old);
        return;
    }

    struct th_key_marks *old_marks = subscriber->control_peer->tx_marks;
    if (!old || subscriber->marks != old_marks)
        edit->mark = th_change_hold(change, subscriber->marks, TH_MARK_RTP, stream->ssrc);
    edit->extra = plan_extra(change, subscriber, subscription->options, old ? old->extra : NULL);
    if (edit->extra && edit->extra->rtx_mark && !*has_history) {
        edit->repair = th_change_alloc(change, sizeof(*edit->repair));
        *has_history = true;
    }
    edit->first_seq = subscription->first_seq;
    edit->has_first_seq = subscription->has_first_seq;
    edit->marker = subscription->marker;
    edit->paused = subscription->paused;
    if (old) {
        edit->looks_different = looks_different(change, old, subscription);
        retire_extra(change, old_marks, old->extra, edit->extra);
        if (edit->mark)
            th_change_release(change, old_marks, TH_MARK_RTP, stream->ssrc);
    }
}

/* No worker knows a new stream yet, so its list can be made at once, at its exact size. */
static void plan_new_stream(struct th_table_change *change, struct th_stream *stream,
                            bool has_history)
{
    const struct th_control_room *control_room = th_control_room_of(stream->peer->room);
    for (int pass = 0; pass < 2 && !change->failed; pass++) {
        struct th_control_peer *control_peer;
        TAILQ_FOREACH (control_peer, &control_room->subscribers, subscribing) {
            struct subscriber subscriber = {control_peer, control_peer->spec,
                                            control_peer->tx_marks};
            if (control_peer == change->control_peer)
                continue;
            if (pass == 0)
                stream->leg_capacity += wanted(change, &subscriber, stream) != NULL;
            else
                plan_leg(change, &subscriber, stream, &has_history);
        }
        if (pass == 0)
            stream->legs = th_change_alloc(change, stream->leg_capacity * sizeof(struct th_leg));
    }
}

static void visit_listed(const struct th_tables *tables, const struct th_peer *peer,
                         const struct th_peer_spec *spec, const struct th_peer_spec *except,
                         void (*visit)(void *, struct th_stream *), void *context)
{
    for (uint32_t i = 0; spec && i < spec->subscription_count; i++) {
        uint32_t ssrc = spec->subscriptions[i].ssrc;
        struct th_stream *stream = th_room_stream(tables->datapath->routes, peer->room, ssrc);
        if (stream && stream->peer != peer && stream->role == TH_ROLE_MEDIA &&
            !th_peer_spec_subscription(except, ssrc))
            visit(context, stream);
    }
}

void th_each_subscribed(const struct th_tables *tables, struct th_peer *peer,
                        const struct th_peer_spec *one, const struct th_peer_spec *other,
                        void (*visit)(void *context, struct th_stream *stream), void *context)
{
    if (!(one && one->subscribe_all) && !(other && other->subscribe_all)) {
        visit_listed(tables, peer, one, NULL, visit, context);
        visit_listed(tables, peer, other, one, visit, context);
        return;
    }
    const struct th_control_peer *control_peer;
    TAILQ_FOREACH (control_peer, &th_control_room_of(peer->room)->publishers, publishing) {
        for (uint32_t i = 0; &control_peer->peer != peer && i < control_peer->spec->stream_count;
             i++)
            visit(context, control_peer->peer.streams[i]);
    }
}

static void plan_own_leg(void *context, struct th_stream *stream)
{
    struct th_table_change *change = context;
    struct subscriber self = {change->control_peer, change->request.spec, change->request.tx_marks};
    plan_leg(change, &self, stream, &(bool){stream->setup.repair != NULL});
}

static void check_own_stream(struct th_table_change *change, const struct th_stream *stream)
{
    const struct th_peer_spec *spec = change->request.spec;
    const struct th_subscription_spec *listed = th_peer_spec_subscription(spec, stream->ssrc);
    if (th_delivery_of(spec, listed, stream->peer->is_double, true) == TH_DELIVERY_OWN_STREAM)
        th_change_refuse(change, 400, "invalid", "subscribe",
                         "SSRC %u is this peer's own, and is never sent back to it", stream->ssrc);
}

void th_plan_legs(struct th_table_change *change)
{
    const struct th_update *update = &change->update;
    for (size_t i = 0; i < update->stream_edit_count; i++) {
        struct th_stream *stream = update->stream_edits[i].stream;
        enum th_edit edit = update->stream_edits[i].edit;
        if (stream->role != TH_ROLE_MEDIA)
            continue;
        if (edit != TH_EDIT_REMOVE)
            check_own_stream(change, stream);
        if (edit == TH_EDIT_ADD)
            plan_new_stream(change, stream, update->stream_edits[i].setup.repair != NULL);
        if (edit != TH_EDIT_REMOVE)
            continue;
        for (uint32_t j = 0; j < stream->leg_count; j++) {
            if (stream->legs[j].peer)
                retire_leg(change, stream, &stream->legs[j]);
        }
        th_change_retire(change, NULL, stream->legs);
    }
    th_each_subscribed(change->tables, &change->control_peer->peer, change->request.spec,
                       change->control_peer->spec, plan_own_leg, change);
}
