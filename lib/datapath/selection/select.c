#include "datapath/selection/select.h"

#include "datapath/feedback/requests.h"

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

void th_leg_hold(struct th_runtime *runtime, struct th_stream *stream, struct th_leg *leg,
                 unsigned reasons, bool held)
{
    unsigned hold = held ? leg->hold | reasons : leg->hold & ~reasons;
    if (leg->hold && !hold && has_keyframes(stream->setup.spec))
        th_request_keyframe(runtime, stream, false);
    set_hold(stream, leg, hold, stream->window.next);
}

/*
 * A subscriber is not sent its own stream, so one who is among the first N gets number N + 1 too.
 */
static bool is_among_speakers(const struct th_stream *stream, const struct th_peer *subscriber)
{
    const struct th_room *room = subscriber->room;
    const struct th_stream *speaker = stream->setup.speaker;
    unsigned n = stream->setup.spec->kind == TH_KIND_VIDEO ? room->spec.last_n_video
                                                           : room->spec.last_n_audio;
    if (!speaker || n == 0 || subscriber->is_relay || speaker->rank < n)
        return true;
    for (unsigned rank = 0; speaker->rank == n && rank < n; rank++) {
        if (room->speakers[rank]->peer == subscriber)
            return true;
    }
    return false;
}

struct choice {
    struct th_stream *stream;
    struct th_leg *leg;
};

/*
 * A score for choosing a layer. One that flows beats a silent one. Among those, the highest within
 * the cap wins, or the lowest if none is within it.
 */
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
    } while ((stream = stream->setup.next_layer) != first);

    struct choice best = {0};
    do {
        struct th_leg *leg = th_leg_find(stream, subscriber);
        if (leg && !(leg->hold & TH_HOLD_PAUSED) &&
            (!best.leg || merit(stream, cap) > merit(best.stream, cap)))
            best = (struct choice){stream, leg};
    } while ((stream = stream->setup.next_layer) != first);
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
    } while ((stream = stream->setup.next_layer) != first);
}

/* The leg of the group that is open, if one is. */
static const struct th_leg *current_layer(struct th_stream *first, const struct th_peer *subscriber)
{
    struct th_stream *stream = first;
    do {
        const struct th_leg *leg = th_leg_find(stream, subscriber);
        if (leg && !leg->hold)
            return leg;
    } while ((stream = stream->setup.next_layer) != first);
    return NULL;
}

static void choose_layer(struct th_runtime *runtime, struct th_stream *first,
                         const struct th_peer *subscriber)
{
    struct choice best = best_layer(first, subscriber);
    const struct th_leg *current = current_layer(first, subscriber);
    /* Without frame marking the relay cannot see a keyframe, and can only ask for one. */
    if (!best.leg || !current || current == best.leg || !first->peer->ids.frame_marking) {
        hold_other_layers(first, subscriber, best.leg);
        if (best.leg)
            th_leg_hold(runtime, best.stream, best.leg, TH_HOLD_LAYER, false);
        return;
    }
    bool was_waiting = best.leg->awaits_keyframe;
    hold_other_layers(first, subscriber, current);
    best.leg->awaits_keyframe = true;
    best.stream->awaited = true;
    if (!was_waiting)
        th_request_keyframe(runtime, best.stream, false);
}

void th_select_for(struct th_runtime *runtime, struct th_stream *stream,
                   const struct th_peer *subscriber)
{
    bool layered = stream->setup.next_layer && !subscriber->is_relay;
    struct th_leg *leg = th_leg_find(stream, subscriber);
    if (leg) {
        if (!layered)
            leg->awaits_keyframe = false;
        else if (leg->hold & TH_HOLD_NEW)
            leg->hold |= TH_HOLD_LAYER;
        th_leg_hold(runtime, stream, leg, TH_HOLD_LAST_N, !is_among_speakers(stream, subscriber));
        th_leg_hold(runtime, stream, leg, TH_HOLD_NEW | (layered ? 0 : TH_HOLD_LAYER), false);
    }
    if (layered)
        choose_layer(runtime, stream, subscriber);
}

void th_select_all(struct th_runtime *runtime, struct th_stream *stream)
{
    for (uint32_t i = 0; i < stream->leg_count; i++) {
        if (stream->legs[i].peer)
            th_select_for(runtime, stream, stream->legs[i].peer);
    }
}

void th_select_silent(struct th_runtime *runtime, struct th_stream *stream)
{
    bool was_live = stream->live;
    stream->live = false;
    if (was_live && stream->setup.next_layer)
        th_select_all(runtime, stream);
}

void th_select_notice_silence(struct th_runtime *runtime, const struct th_peer *peer)
{
    bool layers_stopped = false;
    for (uint32_t i = 0; i < peer->stream_count; i++) {
        struct th_stream *stream = peer->streams[i];
        if (stream->live && !stream->media_heard) {
            stream->live = false;
            layers_stopped |= stream->setup.next_layer != NULL;
        }
        stream->media_heard = false;
    }
    /*
     * Selection comes after all layers are marked, or it would go from one silent layer to the
     * next.
     */
    for (uint32_t i = 0; layers_stopped && i < peer->stream_count; i++) {
        if (peer->streams[i]->setup.next_layer)
            th_select_all(runtime, peer->streams[i]);
    }
}

void th_select_revive(struct th_runtime *runtime, struct th_stream *stream, uint64_t position)
{
    stream->live = true;
    if (!stream->setup.next_layer)
        return;
    for (uint32_t i = 0; i < stream->leg_count; i++) {
        struct th_leg *leg = &stream->legs[i];
        bool was_held = leg->hold;
        if (leg->peer)
            th_select_for(runtime, stream, leg->peer);
        /*
         * A leg that opens starts after the window's top, which is this packet. It may begin a
         * keyframe, so the leg is made to start with it.
         */
        if (was_held && !leg->hold && position + 1 == stream->window.next)
            th_numbering_restart(&leg->numbering, position);
    }
}

void th_select_at_keyframe(struct th_stream *stream, uint64_t position)
{
    /*
     * If later packets of the keyframe came first, they were withheld, so the switch waits for the
     * next.
     */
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
