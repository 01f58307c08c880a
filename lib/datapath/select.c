#include "datapath/select.h"

#include "datapath/reports.h"

static void set_hold(struct th_stream *stream, struct th_leg *leg, unsigned hold, uint64_t floor)
{
    if (leg->hold && !hold) {
        stream->open_legs++;
        th_numbering_restart(&leg->numbering, floor);
    } else if (!leg->hold && hold) {
        stream->open_legs--;
    }
    leg->hold = (uint8_t)hold;
}

static bool has_keyframes(const struct th_stream_spec *spec)
{
    return spec->kind == TH_KIND_VIDEO ||
           (spec->kind == TH_KIND_UNKNOWN && spec->simulcast.present);
}

void th_leg_hold(struct th_worker *worker, struct th_stream *stream, struct th_leg *leg,
                 unsigned reasons, bool held)
{
    unsigned hold = held ? leg->hold | reasons : leg->hold & ~reasons;
    if (leg->hold && !hold && has_keyframes(stream->setup.spec))
        th_request_keyframe(worker, stream, false);
    set_hold(stream, leg, hold, stream->window.next);
}

/* A subscriber who is among the first N speakers gets the one after them in its own place. */
static bool is_among_speakers(const struct th_stream *stream, const struct th_peer *subscriber)
{
    const struct th_room *room = subscriber->room;
    const struct th_stream *voice = stream->setup.voice;
    unsigned n = stream->setup.spec->kind == TH_KIND_VIDEO ? room->spec.last_n_video
                                                           : room->spec.last_n_audio;
    if (!voice || n == 0 || subscriber->is_relay || voice->rank < n)
        return true;
    for (unsigned rank = 0; voice->rank == n && rank < n; rank++) {
        if (room->speakers[rank]->peer == subscriber)
            return true;
    }
    return false;
}

struct choice {
    struct th_stream *stream;
    struct th_leg *leg;
};

/* Layers that flow beat silent ones. Then the highest within the cap, or else the lowest. */
static int merit(const struct th_stream *stream, unsigned cap)
{
    int layer = stream->setup.spec->simulcast.layer;
    return (stream->live ? 100 : 0) + (layer <= (int)cap ? layer : -layer);
}

static struct choice best_layer(struct th_stream *first, const struct th_peer *subscriber)
{
    unsigned cap = subscriber->max_layer;
    struct th_stream *stream = first;
    do {
        const struct th_leg *leg = th_leg_find(stream, subscriber);
        if (leg && leg->extra)
            cap = RTE_MIN(cap, (unsigned)leg->extra->options->max_layer);
    } while ((stream = stream->setup.sibling) != first);

    struct choice best = {0};
    do {
        struct th_leg *leg = th_leg_find(stream, subscriber);
        if (leg && !(leg->hold & TH_HOLD_PAUSED) &&
            (!best.leg || merit(stream, cap) > merit(best.stream, cap)))
            best = (struct choice){stream, leg};
    } while ((stream = stream->setup.sibling) != first);
    return best;
}

/* Holds the subscriber's legs in the group of `first`, but for `spared`. */
static void hold_other_layers(struct th_stream *first, const struct th_peer *subscriber,
                              const struct th_leg *spared)
{
    struct th_stream *stream = first;
    do {
        struct th_leg *leg = th_leg_find(stream, subscriber);
        if (leg) {
            leg->awaits_keyframe = false;
            if (leg != spared)
                set_hold(stream, leg, leg->hold | TH_HOLD_LAYER, 0);
        }
    } while ((stream = stream->setup.sibling) != first);
}

/* The leg of the group that is open, if one is. */
static const struct th_leg *current_layer(struct th_stream *first, const struct th_peer *subscriber)
{
    struct th_stream *stream = first;
    do {
        const struct th_leg *leg = th_leg_find(stream, subscriber);
        if (leg && !leg->hold)
            return leg;
    } while ((stream = stream->setup.sibling) != first);
    return NULL;
}

static void choose_layer(struct th_worker *worker, struct th_stream *first,
                         const struct th_peer *subscriber)
{
    struct choice best = best_layer(first, subscriber);
    const struct th_leg *current = current_layer(first, subscriber);
    /* Without frame marking the relay cannot see a keyframe, and can only ask for one. */
    if (!best.leg || !current || current == best.leg || !first->peer->ids.frame_marking) {
        hold_other_layers(first, subscriber, best.leg);
        if (best.leg)
            th_leg_hold(worker, best.stream, best.leg, TH_HOLD_LAYER, false);
        return;
    }
    bool was_waiting = best.leg->awaits_keyframe;
    hold_other_layers(first, subscriber, current);
    best.leg->awaits_keyframe = true;
    best.stream->awaited = true;
    if (!was_waiting)
        th_request_keyframe(worker, best.stream, false);
}

void th_select_for(struct th_worker *worker, struct th_stream *stream,
                   const struct th_peer *subscriber)
{
    bool layered = stream->setup.sibling && !subscriber->is_relay;
    struct th_leg *leg = th_leg_find(stream, subscriber);
    if (leg) {
        if (!layered)
            leg->awaits_keyframe = false;
        else if (leg->hold & TH_HOLD_NEW)
            leg->hold |= TH_HOLD_LAYER;
        th_leg_hold(worker, stream, leg, TH_HOLD_LAST_N, !is_among_speakers(stream, subscriber));
        th_leg_hold(worker, stream, leg, TH_HOLD_NEW | (layered ? 0 : TH_HOLD_LAYER), false);
    }
    if (layered)
        choose_layer(worker, stream, subscriber);
}

void th_select_all(struct th_worker *worker, struct th_stream *stream)
{
    for (uint32_t i = 0; i < stream->leg_count; i++) {
        if (stream->legs[i].peer)
            th_select_for(worker, stream, stream->legs[i].peer);
    }
}

void th_select_silent(struct th_worker *worker, struct th_stream *stream)
{
    bool was_live = stream->live;
    stream->live = false;
    if (was_live && stream->setup.sibling)
        th_select_all(worker, stream);
}

void th_select_notice_silence(struct th_worker *worker, const struct th_peer *peer)
{
    bool layers_stopped = false;
    for (uint32_t i = 0; i < peer->stream_count; i++) {
        struct th_stream *stream = peer->streams[i];
        if (stream->live && !stream->media_heard) {
            stream->live = false;
            layers_stopped |= stream->setup.sibling != NULL;
        }
        stream->media_heard = false;
    }
    /* Only now, or subscribers would be moved from one silent layer to the next. */
    for (uint32_t i = 0; layers_stopped && i < peer->stream_count; i++) {
        if (peer->streams[i]->setup.sibling)
            th_select_all(worker, peer->streams[i]);
    }
}

void th_select_revive(struct th_worker *worker, struct th_stream *stream, uint64_t position)
{
    stream->live = true;
    if (!stream->setup.sibling)
        return;
    for (uint32_t i = 0; i < stream->leg_count; i++) {
        struct th_leg *leg = &stream->legs[i];
        bool was_held = leg->hold;
        if (leg->peer)
            th_select_for(worker, stream, leg->peer);
        /* The window has already taken in this packet, which may well start a keyframe. */
        if (was_held && !leg->hold && position + 1 == stream->window.next)
            th_numbering_restart(&leg->numbering, position);
    }
}

bool th_select_awaits_keyframe(struct th_stream *stream)
{
    bool awaited = false;
    for (uint32_t i = 0; stream->awaited && !awaited && i < stream->leg_count; i++)
        awaited = stream->legs[i].awaits_keyframe;
    stream->awaited = awaited;
    return awaited && stream->live;
}

void th_select_at_keyframe(struct th_stream *stream, uint64_t position)
{
    /* Packets that overtook a late first one have been withheld, so this frame cannot be whole. */
    if (position + 1 != stream->window.next)
        return;
    stream->awaited = false;
    stream->keyframe_wanted = false;
    for (uint32_t i = 0; i < stream->leg_count; i++) {
        struct th_leg *leg = &stream->legs[i];
        if (leg->awaits_keyframe) {
            hold_other_layers(stream, leg->peer, leg);
            set_hold(stream, leg, leg->hold & ~TH_HOLD_LAYER, position);
        }
    }
}
