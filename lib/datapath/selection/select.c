#include "datapath/selection/select.h"

#include "datapath/selection/hold.h"
#include "datapath/selection/layers.h"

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

/* Another relay gets all layers side by side, unless it subscribes to them as one stream. */
static bool chooses_layers(const struct th_stream *stream, const struct th_peer *subscriber,
                           const struct th_leg *leg)
{
    return (stream->setup.next_layer && !subscriber->is_relay) ||
           (leg && th_leg_selector(leg) && th_leg_reads_descriptors(leg));
}

void th_select_for(struct th_runtime *runtime, struct th_stream *stream,
                   const struct th_peer *subscriber)
{
    struct th_leg *leg = th_leg_find(stream, subscriber);
    bool layered = chooses_layers(stream, subscriber, leg);
    if (leg) {
        if (!layered) {
            leg->awaits_keyframe = false;
            th_aim_filter(leg, TH_WHOLE_STREAM, true);
        } else if (leg->hold & TH_HOLD_NEW) {
            leg->hold |= TH_HOLD_LAYER;
        }
        th_leg_hold(runtime, stream, leg, TH_HOLD_LAST_N, !is_among_speakers(stream, subscriber));
        th_leg_hold(runtime, stream, leg, TH_HOLD_NEW | (layered ? 0 : TH_HOLD_LAYER), false);
    }
    if (layered)
        th_choose_layers(runtime, stream, subscriber);
}

void th_select_all(struct th_runtime *runtime, struct th_stream *stream)
{
    for (uint32_t i = 0; i < stream->leg_count; i++) {
        if (stream->legs[i].out)
            th_select_for(runtime, stream, stream->legs[i].out->peer);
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
    if (th_stream_is_awaited(stream))
        th_request_keyframe(runtime, stream);
    if (!stream->setup.next_layer)
        return;
    for (uint32_t i = 0; i < stream->leg_count; i++) {
        struct th_leg *leg = &stream->legs[i];
        bool was_held = leg->hold;
        if (leg->out)
            th_select_for(runtime, stream, leg->out->peer);
        /*
         * A leg that opens starts after the window's top, which is this packet. It may begin a
         * keyframe, so the leg is made to start with it.
         */
        if (was_held && !leg->hold && position + 1 == stream->window.next)
            th_leg_start_at(stream, leg, position);
    }
}
