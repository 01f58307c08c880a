#include "datapath/worker/update.h"

#include "datapath/egress/transmit.h"
#include "datapath/fanout/pacer.h"
#include "datapath/ingress/observe.h"
#include "datapath/ingress/resync.h"
#include "datapath/ingress/rx_key.h"
#include "datapath/ingress/undeclared.h"
#include "datapath/selection/hold.h"
#include "datapath/selection/select.h"
#include "datapath/selection/speakers.h"
#include "datapath/worker/outbound.h"
#include "datapath/worker/peer_timer.h"

#define UNPLACED (TH_TX_NO_ADDRESS | TH_TX_NO_MAC)

void th_peer_place(struct th_worker *worker, struct th_peer *peer,
                   const struct th_destination *destination)
{
    peer->address = destination->address;
    peer->out->path = destination->path;
    peer->out->flags = (uint8_t)((peer->out->flags & ~UNPLACED) | destination->tx_flags);
    if (destination->tx_flags != TH_TX_NO_MAC)
        th_transmit_release(&worker->egress, peer);
}

void th_peer_set_capture(struct th_peer *peer, bool on)
{
    peer->out->flags =
        (uint8_t)(on ? peer->out->flags | TH_TX_CAPTURE : peer->out->flags & ~TH_TX_CAPTURE);
    th_peer_review_batching(peer);
}

static void rekey_rx(struct th_worker *worker, struct th_peer *peer, const struct th_update *update)
{
    th_peer_drop_old_key(peer);
    peer->old_key = update->old_key;
    if (peer->old_key) {
        peer->old_key->layer = peer->rx;
        th_rtcp_replay_retire(peer, peer->old_key);
        peer->old_key->until = worker->runtime.now + TH_KEY_OVERLAP;
        th_peer_wake(&worker->runtime, peer, peer->old_key->until);
    }
    peer->rx = update->rx;
    peer->rx_total = update->rx_total;
    th_rtcp_replay_bind(peer, &update->rx_rtcp);
    peer->rx_limit_notified = false;
}

/* The update of a peer that is removed has no adaptation. */
static void set_adaptation(struct th_worker *worker, struct th_peer *peer,
                           const struct th_update *update)
{
    struct th_adaptation *old = peer->adaptation;
    if (old && old != update->adaptation) {
        th_timer_cancel(&worker->runtime.wheel, &old->timer);
        while (!LIST_EMPTY(&old->shares))
            th_share_unlist(LIST_FIRST(&old->shares));
    }
    peer->adaptation = update->adaptation;
    if (!peer->adaptation)
        return;
    peer->adaptation->peer = peer;
    peer->adaptation->probe_mark = update->probe_mark;
    th_adaptation_timer_set_up(peer->adaptation, worker);
}

static void set_up_peer(struct th_worker *worker, struct th_peer *peer,
                        const struct th_update *update)
{
    th_peer_timers_set_up(peer, &worker->egress);
    if (update->rx_total)
        rekey_rx(worker, peer, update);
    th_layer_set_privacy(&peer->rx, update->cryptex, &update->encrypted_ids);
    th_layer_set_mki(&peer->rx, update->rx_mki.bytes, update->rx_mki.len);
    if (update->usage.total) {
        peer->usage = update->usage;
        peer->tx_limit_notified = false;
    }
    th_outbound_set_up(peer->out, update);
    peer->ekt = update->ekt;
    peer->roaming = update->roaming;
    peer->is_relay = update->is_relay;
    peer->max_layer = update->max_layer;
    peer->learn_ssrcs = update->learn_ssrcs;
    peer->rtcp_port = update->rtcp_port;
    peer->relay_ssrc = update->relay_ssrc;
    peer->extmap = update->extmap;
    peer->ids = update->ids;
    peer->twcc = update->twcc;
    peer->send_log = update->send_log;
    peer->streams = update->streams;
    peer->stream_count = update->stream_count;
    th_peer_place(worker, peer, &update->destination);
}

static void tear_down_peer(struct th_worker *worker, struct th_peer *peer)
{
    peer->stream_count = 0;
    peer->out->flags |= TH_TX_NO_ADDRESS;
    th_transmit_release(&worker->egress, peer);
    th_peer_drop_old_key(peer);
    th_deferred_abandon(&worker->ingress, peer);
    th_timer_cancel(&worker->runtime.wheel, &peer->timer);
    th_timer_cancel(&worker->runtime.wheel, &peer->feedback_timer);
    th_timer_cancel(&worker->runtime.wheel, &peer->moves.timer);
}

/* The packets that the leg has sent would now be built differently. */
static void note_change(const struct th_stream *stream, struct th_leg *leg)
{
    struct th_numbering *numbering = th_leg_numbering(stream, leg);
    if (numbering)
        th_numbering_changed(numbering, stream->window.next);
}

static void edit_stream(const struct th_stream_edit *edit, bool extensions_changed)
{
    struct th_stream *stream = edit->stream;
    bool removing = edit->edit == TH_EDIT_REMOVE;
    /* The kind decides whether some subscribers get a transport-wide number. */
    bool changed =
        extensions_changed || (edit->edit == TH_EDIT_KEEP && stream->role == TH_ROLE_MEDIA &&
                               stream->setup.spec->kind != edit->setup.spec->kind);
    for (uint32_t i = 0; (removing || changed) && i < stream->leg_count; i++) {
        struct th_leg *leg = &stream->legs[i];
        if (leg->out && removing)
            th_leg_end(stream, leg);
        note_change(stream, leg);
    }
    th_speakers_list(stream->peer->room, stream, edit->setup.speaker == stream);
    if (removing) {
        stream->peer->has_ended_streams |= stream->rtcp.mark && th_mark_load(stream->rtcp.mark);
        return;
    }

    if (edit->edit == TH_EDIT_ADD)
        th_resync_begin(stream, edit->mark);
    else if (edit->mark)
        th_resync_rekey(stream, edit->mark);
    else if (stream->role == TH_ROLE_MEDIA && stream->setup.spec->roc != edit->setup.spec->roc)
        stream->synced = false;
    if (edit->mark)
        th_rtcp_replay_begin(stream, edit->rtcp_mark);
    stream->setup = edit->setup;
    if (stream->setup.repair && !th_stream_sends_nacks(stream))
        stream->setup.repair->gaps = (struct th_gaps){0};
    th_observe_review(stream);
}

/* Copies the stream's legs into a new list, and leaves out those that were removed. */
static void move_legs(struct th_stream *stream, struct th_leg *legs, uint32_t room)
{
    uint32_t count = 0;
    for (uint32_t i = 0; i < stream->leg_count; i++) {
        if (stream->legs[i].out)
            legs[count++] = stream->legs[i];
    }
    stream->legs = legs;
    stream->leg_capacity = room;
    stream->leg_count = count;
    stream->leg_holes = 0;
}

static struct th_leg *insert_leg(struct th_stream *stream, struct th_peer *subscriber)
{
    uint32_t place = th_leg_place(stream, subscriber->serial);
    struct th_leg *leg = &stream->legs[place];
    if (place < stream->leg_count && !leg->out) {
        stream->leg_holes--;
    } else {
        memmove(leg + 1, leg, (stream->leg_count - place) * sizeof(*leg));
        stream->leg_count++;
    }
    *leg =
        (struct th_leg){.out = subscriber->out, .serial = subscriber->serial, .hold = TH_HOLD_NEW};
    return leg;
}

static void set_extra(const struct th_stream *stream, struct th_leg *leg,
                      struct th_leg_extra *extra)
{
    struct th_selector *selector = extra ? extra->selector : NULL;
    /* A merged selector comes only with a new leg, and is set up when that opens. */
    if (selector && !selector->merged && selector != th_leg_selector(leg)) {
        selector->skips.window.next = stream->window.next;
        selector->filter.current = selector->filter.wanted = TH_WHOLE_STREAM;
        selector->started = !leg->hold && stream->heard;
    }
    if (selector && extra != &selector->extra)
        selector->extra = *extra;
    leg->extra = selector ? &selector->extra : extra;
    if (extra)
        leg->extra->fits_template =
            !extra->fec && !th_leg_mid(leg) && extra->options->payload_types.count == 0;
}

static void set_numbering(const struct th_leg_edit *edit, struct th_leg *leg)
{
    struct th_selector *merger = th_leg_merger(leg);
    struct th_numbering *numbering = merger ? &merger->numbering : &leg->numbering;
    const struct th_stream *source = merger && merger->source ? merger->source : edit->stream;
    if (edit->mark) {
        th_numbering_bind(numbering, edit->mark);
        th_numbering_restart(numbering, source->window.next);
    }
    if (edit->looks_different)
        note_change(edit->stream, leg);
    numbering->first_seq = edit->first_seq;
    numbering->has_first_seq = edit->has_first_seq;
}

static void edit_leg(struct th_worker *worker, const struct th_leg_edit *edit)
{
    struct th_stream *stream = edit->stream;
    if (edit->edit == TH_EDIT_REMOVE) {
        struct th_leg *leg = th_leg_find(stream, edit->subscriber);
        th_leg_end(stream, leg);
        th_leg_hold(&worker->runtime, stream, leg, TH_HOLD_GONE, true);
        *leg = (struct th_leg){.serial = leg->serial, .hold = TH_HOLD_GONE};
        stream->leg_holes++;
    }
    if (edit->legs)
        move_legs(stream, edit->legs, edit->leg_capacity);
    if (edit->edit == TH_EDIT_REMOVE)
        return;

    struct th_leg *leg = edit->edit == TH_EDIT_ADD ? insert_leg(stream, edit->subscriber)
                                                   : th_leg_find(stream, edit->subscriber);
    if (edit->repair) {
        stream->setup.repair = edit->repair;
        th_observe_review(stream);
    }
    leg->marker = edit->marker;
    set_extra(stream, leg, edit->extra);
    set_numbering(edit, leg);
    th_leg_hold(&worker->runtime, stream, leg, TH_HOLD_PAUSED, edit->paused);
}

/* It runs last, when every stream and leg that selection may look at is in place. */
static void select_anew(struct th_worker *worker, const struct th_update *update,
                        bool own_streams_too)
{
    struct th_peer *peer = update->peer;
    th_speakers_review(&worker->runtime, peer->room, false);
    for (size_t i = 0; i < update->leg_edit_count; i++)
        th_select_for(&worker->runtime, update->leg_edits[i].stream,
                      update->leg_edits[i].subscriber);
    for (uint32_t i = 0; own_streams_too && i < peer->stream_count; i++)
        th_select_all(&worker->runtime, peer->streams[i]);
}

static bool is_selected(const struct th_stream_setup *setup)
{
    return setup->speaker || setup->next_layer || setup->frames;
}

/* Sends every paced packet that the change could concern, as it was going to be. */
static void flush_pacers(struct th_worker *worker, const struct th_update *update)
{
    th_pacer_flush(&worker->egress, &worker->history, update->peer);
    for (size_t i = 0; i < update->stream_edit_count && worker->egress.paced->in_use; i++) {
        const struct th_stream *stream = update->stream_edits[i].stream;
        for (uint32_t j = 0; j < stream->leg_count; j++) {
            if (stream->legs[j].out)
                th_pacer_flush(&worker->egress, &worker->history, stream->legs[j].out->peer);
        }
    }
}

void th_update_apply(struct th_worker *worker, void *argument)
{
    const struct th_update *update = argument;
    struct th_peer *peer = update->peer;
    bool extensions_changed = peer->extmap != update->extmap;
    if (update->out)
        th_outbound_add(&worker->egress, update);
    flush_pacers(worker, update);
    set_adaptation(worker, peer, update);
    if (update->removing)
        tear_down_peer(worker, peer);
    else
        set_up_peer(worker, peer, update);

    bool selects = false;
    for (size_t i = 0; i < update->stream_edit_count; i++) {
        const struct th_stream_edit *edit = &update->stream_edits[i];
        selects |= is_selected(&edit->stream->setup) || is_selected(&edit->setup);
        edit_stream(edit, extensions_changed);
    }
    for (size_t i = 0; i < update->leg_edit_count; i++)
        edit_leg(worker, &update->leg_edits[i]);
    select_anew(worker, update, selects);
    if (!update->removing)
        th_peer_review_rx_limit(&worker->runtime, peer, th_mark_load(peer->rx_total));

    for (size_t i = 0; i < update->route_count; i++)
        th_route_link(worker->datapath->routes, &update->routes[i]);
    for (size_t i = 0; i < update->old_route_count; i++)
        th_route_unlink(worker->datapath->routes, &update->old_routes[i]);
    for (size_t i = 0; i < update->stream_edit_count; i++)
        if (update->stream_edits[i].edit == TH_EDIT_ADD)
            th_undeclared_resume(&worker->ingress, update->stream_edits[i].stream);
}
