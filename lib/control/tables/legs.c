#include "control/tables/legs.h"

#include "control/tables/context.h"
#include "control/tables/extras.h"
#include "control/tables/rules.h"
#include "control/tables/subscribed.h"

/* One stream as it will be after the change. */
struct source {
    struct th_stream *stream;
    const struct th_stream_spec *spec;
    bool has_history;  /* or a leg that has been planned gives it one */
    bool list_planned; /* it has room for every leg that the change may add */
};

/* Whether the subscriber is sent another peer's media stream, and if so with which settings. */
static bool is_wanted(struct th_table_change *change, const struct th_subscriber *subscriber,
                      const struct source *source, struct th_subscription_spec *subscription)
{
    const struct th_subscription_spec *listed = th_listed_for(subscriber->spec, source->spec);
    bool is_double = source->stream->peer->is_double;
    if (!subscriber->spec)
        return false;
    *subscription = listed ? *listed : (struct th_subscription_spec){.ssrc = source->spec->ssrc};
    enum th_delivery delivery =
        th_delivery_of(subscriber->spec, listed, subscription->ssrc, is_double, false);
    if (delivery == TH_DELIVERY_SUITE_MISMATCH)
        th_change_refuse(change, 409, "suite_mismatch",
                         subscriber->control_peer == change->control_peer ? "subscribe" : "publish",
                         "SSRC %u would be published on a %s suite and subscribed to on a %s one; "
                         "the relay cannot add or remove the inner layer",
                         subscription->ssrc, is_double ? "double" : "single",
                         is_double ? "single" : "double");
    return delivery == TH_DELIVERY_SENT;
}

/*
 * What the legs of a merged group share is given up with the leg of its first stream, unless the
 * publisher is changing and its group goes on.
 */
static void retire_leg(struct th_table_change *change, const struct th_stream *stream,
                       const struct th_leg *leg)
{
    struct th_key_marks *marks = th_control_peer_of(leg->out->peer)->tx_marks;
    uint32_t ssrc = th_leg_ssrc(stream, leg);
    if (th_room_stream(change->tables->datapath->routes, leg->out->peer->room, ssrc) != stream ||
        (th_leg_merger(leg) && stream->peer == change->update.peer &&
         th_peer_spec_merged_group(change->request.spec, ssrc)))
        return;
    th_change_release(change, marks, TH_MARK_RTP, ssrc);
    th_retire_extra(change, marks, leg->extra, NULL);
}

/* Compares everything on the subscriber's side that goes into a sealed packet, except the key. */
static bool looks_different(const struct th_table_change *change, const struct th_leg *leg,
                            const struct th_subscription_spec *subscription)
{
    const struct th_peer_spec *before = change->control_peer->spec;
    const struct th_peer_spec *after = change->request.spec;
    const struct th_subscription_options *old = leg->extra ? leg->extra->options : &th_no_options;
    const struct th_subscription_options *new =
        subscription->options ? subscription->options : &th_no_options;
    return leg->marker != subscription->marker || strcmp(old->mid, new->mid) != 0 ||
           memcmp(&old->payload_types, &new->payload_types, sizeof(old->payload_types)) != 0 ||
           before->cryptex != after->cryptex || before->ekt != after->ekt ||
           memcmp(&before->encrypted_extensions, &after->encrypted_extensions,
                  sizeof(after->encrypted_extensions)) != 0 ||
           before->tx_params.mki != after->tx_params.mki ||
           before->tx_params.mki_len != after->tx_params.mki_len ||
           leg->out->extmap != change->update.extmap;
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
    th_change_retire(change, stream->legs);
}

/* The result is valid until the next edit is added. */
static struct th_leg_edit *add_edit(struct th_table_change *change, enum th_edit kind,
                                    struct th_stream *stream, struct th_peer *subscriber)
{
    struct th_update *update = &change->update;
    struct th_leg_edit *edit =
        th_change_append(change, &update->leg_edits, &update->leg_edit_count, sizeof(*edit));
    if (edit)
        *edit = (struct th_leg_edit){.edit = kind, .stream = stream, .subscriber = subscriber};
    return edit;
}

/* Gives the edit its mark and its extra, unless another layer of a merged group has them. */
static void plan_state(struct th_table_change *change, const struct th_subscriber *subscriber,
                       const struct th_subscription_spec *subscription, const struct source *source,
                       const struct th_leg *old, struct th_leg_edit *edit)
{
    if (subscription->ssrc != source->spec->ssrc) {
        if (subscriber->control_peer != change->control_peer)
            edit->extra = th_running_merge(change, edit->subscriber, subscription->ssrc);
        edit->extra = edit->extra ?: th_planned_merge(change, edit->subscriber, subscription->ssrc);
        if (edit->extra)
            return;
    }
    struct th_key_marks *old_marks = subscriber->control_peer->tx_marks;
    if (!old || subscriber->marks != old_marks)
        edit->mark = th_change_hold(change, subscriber->marks, TH_MARK_RTP, subscription->ssrc);
    edit->extra =
        th_plan_extra(change, subscriber, subscription, source->spec, old ? old->extra : NULL);
    if (old)
        th_retire_extra(change, old_marks, old->extra, edit->extra);
    if (old && edit->mark)
        th_change_release(change, old_marks, TH_MARK_RTP, subscription->ssrc);
}

static void plan_leg(struct th_table_change *change, const struct th_subscriber *subscriber,
                     struct source *source)
{
    struct th_peer *peer = &subscriber->control_peer->peer;
    struct th_stream *stream = source->stream;
    struct th_subscription_spec subscription;
    bool wanted = is_wanted(change, subscriber, source, &subscription);
    const struct th_leg *old = th_leg_find(stream, peer);
    /* A leg that changes its SSRC is a new one, in the place that the old one leaves. */
    bool replaced = old && wanted && th_leg_ssrc(stream, old) != subscription.ssrc;
    bool keeps_list = replaced || source->list_planned;
    if (old && (!wanted || replaced)) {
        struct th_leg_edit *removal = add_edit(change, TH_EDIT_REMOVE, stream, peer);
        if (removal && !keeps_list)
            plan_list(change, removal);
        retire_leg(change, stream, old);
        old = NULL;
    }
    struct th_leg_edit *edit =
        wanted ? add_edit(change, old ? TH_EDIT_KEEP : TH_EDIT_ADD, stream, peer) : NULL;
    if (!edit)
        return;
    if (!keeps_list)
        plan_list(change, edit);
    plan_state(change, subscriber, &subscription, source, old, edit);
    if (edit->extra && edit->extra->rtx_mark && !source->has_history) {
        edit->repair = th_change_alloc(change, sizeof(*edit->repair));
        source->has_history = true;
    }
    edit->first_seq = subscription.first_seq;
    edit->has_first_seq = subscription.has_first_seq;
    edit->marker = subscription.marker;
    edit->paused = subscription.paused;
    edit->looks_different = old && subscriber->control_peer == change->control_peer &&
                            looks_different(change, old, &subscription);
}

/* Plans the legs from one of the peer's streams to all the room's subscribers, in one new list. */
static void plan_all_legs(struct th_table_change *change, struct source *source)
{
    struct th_update *update = &change->update;
    struct th_stream *stream = source->stream;
    const struct th_control_room *control_room = th_control_room_of(stream->peer->room);
    size_t first_edit = update->leg_edit_count;
    source->list_planned = true;
    struct th_control_peer *control_peer;
    TAILQ_FOREACH (control_peer, &control_room->subscribers, subscribing) {
        struct th_subscriber subscriber = {control_peer, control_peer->spec,
                                           control_peer->tx_marks};
        if (control_peer != change->control_peer)
            plan_leg(change, &subscriber, source);
    }
    if (update->leg_edit_count == first_edit)
        return;
    struct th_leg_edit *edit = &update->leg_edits[first_edit];
    edit->leg_capacity = stream->leg_count - stream->leg_holes;
    for (size_t i = first_edit; i < update->leg_edit_count; i++)
        edit->leg_capacity += update->leg_edits[i].edit == TH_EDIT_ADD;
    edit->legs = th_change_alloc(change, edit->leg_capacity * sizeof(struct th_leg));
    th_change_retire(change, stream->legs);
}

/* Whether a stream that is kept would have other legs, or other selectors on them. */
static bool legs_differ(const struct th_stream_spec *old, const struct th_stream_spec *new)
{
    return th_stream_spec_is_video(old) != th_stream_spec_is_video(new) ||
           old->simulcast.mergeable != new->simulcast.mergeable ||
           old->simulcast.merged_ssrc != new->simulcast.merged_ssrc;
}

static void plan_removed_stream(struct th_table_change *change, const struct th_stream *stream)
{
    for (uint32_t i = 0; i < stream->leg_count; i++) {
        if (stream->legs[i].out)
            retire_leg(change, stream, &stream->legs[i]);
    }
    th_change_retire(change, stream->legs);
}

static void plan_own_leg(void *context, struct th_stream *stream)
{
    struct th_table_change *change = context;
    struct th_subscriber self = {change->control_peer, change->request.spec,
                                 change->request.tx_marks};
    plan_leg(change, &self,
             &(struct source){stream, stream->setup.spec, stream->setup.repair != NULL, false});
}

static void check_own_stream(struct th_table_change *change, const struct source *source)
{
    const struct th_peer_spec *spec = change->request.spec;
    const struct th_subscription_spec *listed = th_listed_for(spec, source->spec);
    if (listed && th_delivery_of(spec, listed, listed->ssrc, source->stream->peer->is_double,
                                 true) == TH_DELIVERY_OWN_STREAM)
        th_change_refuse(change, 400, "invalid", "subscribe",
                         "SSRC %u is this peer's own, and is never sent back to it", listed->ssrc);
}

void th_plan_legs(struct th_table_change *change)
{
    const struct th_update *update = &change->update;
    for (size_t i = 0; i < update->stream_edit_count; i++) {
        const struct th_stream_edit *edit = &update->stream_edits[i];
        struct source source = {edit->stream, edit->setup.spec, edit->setup.repair != NULL, false};
        if (edit->stream->role != TH_ROLE_MEDIA)
            continue;
        if (edit->edit == TH_EDIT_REMOVE) {
            plan_removed_stream(change, edit->stream);
            continue;
        }
        check_own_stream(change, &source);
        if (edit->edit == TH_EDIT_ADD || legs_differ(edit->stream->setup.spec, source.spec))
            plan_all_legs(change, &source);
    }
    th_each_subscribed(change->tables, &change->control_peer->peer, change->request.spec,
                       change->control_peer->spec, plan_own_leg, change);
}
