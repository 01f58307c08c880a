#include "datapath/selection/layers.h"

#include <rte_common.h>

#include "datapath/selection/hold.h"

/* One layer of a group, with the subscriber's leg on it. */
struct layer {
    struct th_stream *stream;
    struct th_leg *leg;
};

/* The layers of a group that one subscriber has legs on. */
struct group {
    struct layer layers[TH_LAYER_MAX + 1];
    const struct layer *end;
    const struct layer *open; /* NULL if none is */
    uint8_t max_layer;
    bool started; /* a selector has sent something, so the decoder has a state to lose */
};

static unsigned number_of(const struct layer *layer)
{
    return layer->stream->setup.spec->simulcast.layer;
}

/* Whether nothing but the choice of layer keeps it from being sent. */
static bool is_wanted(const struct layer *layer)
{
    return !(layer->leg->hold & ~TH_HOLD_LAYER);
}

static void find_group(struct group *group, struct th_stream *member,
                       const struct th_peer *subscriber)
{
    *group = (struct group){.max_layer = subscriber->max_layer};
    struct layer *next = group->layers;
    TH_EACH_LAYER (stream, member) {
        struct th_leg *leg = th_leg_find(stream, subscriber);
        if (!leg)
            continue;
        if (leg->extra)
            group->max_layer = RTE_MIN(group->max_layer, leg->extra->options->max_layer);
        group->started |= th_leg_selector(leg) && th_leg_selector(leg)->started;
        if (!leg->hold && !group->open)
            group->open = next;
        *next++ = (struct layer){stream, leg};
    }
    group->end = next;
}

/* What the subscriber asks of the group. `lowest` is left alone if that is no video. */
static struct th_video_request request_of(const struct group *group, const struct layer **lowest)
{
    struct th_video_request asked = {.max_layer = group->max_layer,
                                     .max_temporal_layer = TH_LAYER_MAX};
    for (const struct layer *layer = group->layers; layer < group->end; layer++) {
        if (!is_wanted(layer) || !th_leg_selector(layer->leg) ||
            !th_stream_spec_is_video(layer->stream->setup.spec))
            continue;
        const struct th_subscription_options *options = layer->leg->extra->options;
        if (!(asked.layers & ((1U << number_of(layer)) - 1)))
            *lowest = layer;
        asked.layers |= 1U << number_of(layer);
        asked.priority = RTE_MAX(asked.priority, options->priority);
        asked.max_temporal_layer = RTE_MIN(asked.max_temporal_layer, options->max_temporal_layer);
    }
    return asked.layers ? asked : (struct th_video_request){0};
}

/*
 * Keeps one share of the group in the subscriber's list while it asks for the video, and returns
 * that. It is the one in the selector of the lowest layer, and takes over what another had.
 */
static struct th_share *list_share(struct th_runtime *runtime, const struct group *group,
                                   const struct th_peer *subscriber)
{
    struct th_adaptation *adaptation = subscriber->adaptation;
    const struct layer *lowest = NULL;
    struct th_video_request asked = request_of(group, &lowest);
    struct th_share *share = lowest ? &th_leg_selector(lowest->leg)->share : NULL;
    struct th_share before = {.choice.target.temporal = TH_LAYER_MAX,
                              .interim_layers = TH_TEMPORAL_LAYERS,
                              .announced_paused = share && share->announced_paused};
    for (const struct layer *layer = group->layers; layer < group->end; layer++) {
        struct th_selector *selector = th_leg_selector(layer->leg);
        if (!selector || !selector->share.stream)
            continue;
        before = selector->share;
        if (&selector->share != share) {
            selector->share.announced_paused &= !share;
            th_share_unlist(&selector->share);
        }
    }
    if (memcmp(&before.asked, &asked, sizeof(asked)) != 0) {
        adaptation->shares_changed = true;
        th_adaptation_wake(runtime, adaptation, runtime->now);
    }
    if (!share)
        return NULL;
    if (!share->stream) {
        *share = before;
        LIST_INSERT_HEAD(&adaptation->shares, share, link);
    }
    share->stream = lowest->stream;
    share->asked = asked;
    return share;
}

/*
 * A score for choosing a layer. One that flows beats a silent one. Among those, the highest within
 * the cap wins, or the lowest if none is within it.
 */
static int merit(const struct layer *layer, unsigned cap)
{
    int number = (int)number_of(layer);
    return (layer->stream->live ? 100 : 0) + (number <= (int)cap ? number : -number);
}

static const struct layer *best_layer(const struct group *group, const struct th_share *share)
{
    unsigned cap = share ? RTE_MIN(group->max_layer, share->choice.layer) : group->max_layer;
    const struct layer *best = NULL;
    for (const struct layer *layer = group->layers; layer < group->end; layer++) {
        if (!(layer->leg->hold & TH_HOLD_PAUSED) && (!best || merit(layer, cap) > merit(best, cap)))
            best = layer;
    }
    return best;
}

static void hold_all_but(const struct group *group, const struct layer *spared)
{
    for (const struct layer *layer = group->layers; layer < group->end; layer++) {
        layer->leg->awaits_keyframe = false;
        if (layer != spared)
            th_leg_set_hold(layer->stream, layer->leg, layer->leg->hold | TH_HOLD_LAYER, 0);
    }
}

void th_aim_filter(const struct th_leg *leg, struct th_decode_target target, bool at_once)
{
    struct th_selector *selector = th_leg_selector(leg);
    if (!selector)
        return;
    target.temporal = RTE_MIN(target.temporal, leg->extra->options->max_temporal_layer);
    selector->target = target;
    if (at_once)
        selector->filter.wanted = target;
}

/* Says how much of their streams the best layer and the one that is open until then are to send. */
static void aim_filters(const struct group *group, const struct layer *best,
                        const struct th_share *share)
{
    th_aim_filter(best->leg, share ? share->choice.target : TH_WHOLE_STREAM, best == group->open);
    struct th_selector *selector = group->open ? th_leg_selector(group->open->leg) : NULL;
    if (selector && share && share->interim_layers) {
        uint8_t *temporal = &selector->filter.wanted.temporal;
        *temporal = RTE_MIN(*temporal, (uint8_t)(share->interim_layers - 1));
    }
}

/* Where the relay cannot see a keyframe, it can only switch at once and ask for one. */
static bool waits_for_keyframe(const struct group *group, const struct layer *best)
{
    const struct th_frames *frames = best->stream->setup.frames;
    if (!frames)
        return false;
    if (th_leg_reads_descriptors(best->leg) && frames->has_shown_keyframe)
        return group->started;
    return group->open && best->stream->peer->ids.frame_marking;
}

void th_choose_layers(struct th_runtime *runtime, struct th_stream *member,
                      const struct th_peer *subscriber)
{
    struct group group;
    find_group(&group, member, subscriber);
    const struct th_share *share =
        subscriber->adaptation ? list_share(runtime, &group, subscriber) : NULL;
    const struct layer *best = share && share->paused ? NULL : best_layer(&group, share);
    /* A leg with a selector opens only from here, so that it can wait for a keyframe. */
    if (!best || (th_leg_selector(best->leg) && !is_wanted(best))) {
        hold_all_but(&group, NULL);
        return;
    }
    aim_filters(&group, best, share);
    bool stops = share && share->interim_layers == 0;
    if (!waits_for_keyframe(&group, best) || (best == group.open && !stops)) {
        hold_all_but(&group, best);
        th_leg_hold(runtime, best->stream, best->leg, TH_HOLD_LAYER, false);
        return;
    }
    bool was_waiting = best->leg->awaits_keyframe;
    hold_all_but(&group, stops ? NULL : group.open);
    best->leg->awaits_keyframe = true;
    best->stream->awaited = true;
    if (!was_waiting)
        th_request_keyframe(runtime, best->stream);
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
    for (struct th_leg *leg = stream->legs; leg < stream->legs + stream->leg_count; leg++) {
        if (!leg->awaits_keyframe)
            continue;
        struct group group;
        find_group(&group, stream, leg->out->peer);
        hold_all_but(&group, NULL);
        th_leg_set_hold(stream, leg, leg->hold & ~TH_HOLD_LAYER, position);
        /* What was left of the old layer no longer counts. */
        for (const struct layer *layer = group.layers; layer < group.end; layer++) {
            if (th_leg_selector(layer->leg))
                th_leg_selector(layer->leg)->share.interim_layers = TH_TEMPORAL_LAYERS;
        }
    }
}
