#include "datapath/adaptation/allocation.h"

#include "datapath/adaptation/ladder.h"
#include "datapath/runtime/notify.h"
#include "datapath/runtime/prefetch.h"
#include "datapath/runtime/turns.h"
#include "datapath/selection/layers.h"

/* How much of the estimate the videos may take while a switch waits for its keyframe. */
#define INTERIM_PERCENT 85

/*
 * A switch down waits for a keyframe. Until then, as many temporal layers of what is being sent go
 * on as fit `allowance`, which may be none.
 */
static uint8_t interim_layers(struct th_share *share, const struct th_peer *peer,
                              uint64_t allowance, uint64_t now)
{
    share->switching = false;
    TH_EACH_LAYER (stream, share->stream) {
        const struct th_leg *leg = th_leg_find(stream, peer);
        const struct th_selector *selector = leg && !leg->hold ? th_leg_selector(leg) : NULL;
        if (!selector || !stream->setup.frames)
            continue;
        const struct th_layer_meter *meter = &stream->setup.frames->meter;
        struct th_decode_target top = th_layer_meter_top(meter, now);
        struct th_decode_target sent = {RTE_MIN(selector->filter.current.spatial, top.spatial), 0};
        unsigned layer = stream->traits.layer;
        if (layer < share->choice.layer ||
            (layer == share->choice.layer && sent.spatial <= share->choice.target.spatial))
            break;
        share->switching = true;
        for (; sent.temporal <= top.temporal; sent.temporal++) {
            if (th_layer_meter_rate(meter, sent, now) > allowance)
                return sent.temporal;
        }
    }
    return TH_TEMPORAL_LAYERS;
}

static void announce(struct th_runtime *runtime, struct th_share *share, const struct th_peer *peer)
{
    if (share->paused != share->announced_paused &&
        th_notify(runtime, (struct th_notice){
                               .kind = TH_NOTICE_PAUSE,
                               .peer = peer->id,
                               .ssrc = th_leg_ssrc(share->stream, th_leg_find(share->stream, peer)),
                               .sent = !share->paused}))
        share->announced_paused = share->paused;
}

/* `choice` is NULL for a pause. */
static void apply(struct th_runtime *runtime, struct th_share *share, const struct th_peer *peer,
                  const struct th_layer_choice *choice, uint64_t allowance)
{
    bool changed = share->paused != !choice ||
                   (choice && memcmp(choice, &share->choice, sizeof(*choice)) != 0);
    share->paused = !choice;
    if (choice)
        share->choice = *choice;
    announce(runtime, share, peer);
    if (changed || share->switching) {
        share->interim_layers = interim_layers(share, peer, allowance, runtime->now);
        th_choose_layers(runtime, share->stream, peer);
    }
}

static void publish(struct th_adaptation *adaptation)
{
    uint64_t by_layer[TH_LAYER_MAX + 1] = {0};
    uint64_t paused = 0;
    const struct th_share *share;
    LIST_FOREACH (share, &adaptation->shares, link) {
        paused += share->paused;
        by_layer[share->choice.layer ?: share->choice.target.spatial] += !share->paused;
    }
    for (unsigned layer = 0; layer <= TH_LAYER_MAX; layer++)
        th_stat_set(&adaptation->videos_by_layer[layer], by_layer[layer]);
    th_stat_set(&adaptation->videos_paused, paused);
    th_stat_set(&adaptation->estimate, th_controller_estimate(&adaptation->controller));
}

static uint32_t chosen_rate(const struct th_ladder *ladder)
{
    return ladder->step == TH_STEP_PAUSED ? 0 : ladder->rates[ladder->step];
}

void th_allocation_prefetch(const struct th_adaptation *adaptation, unsigned stage)
{
    const struct th_share *share;
    if (stage == 0) {
        th_prefetch_range(adaptation, adaptation->controller.timeline.slots);
        th_prefetch_range(&adaptation->peer, adaptation + 1);
        return;
    }
    /* The timer also fires for each packet that is paced or that probes. */
    if (adaptation->timer.due < th_controller_allocation_time(&adaptation->controller))
        return;
    if (stage == 1) {
        th_prefetch(&adaptation->peer->address);
        th_prefetch(&adaptation->peer->ids);
        for (size_t i = 0; i < TH_SHARE_HINTS && adaptation->share_hints[i]; i++)
            th_prefetch(adaptation->share_hints[i]);
        return;
    }
    th_prefetch(adaptation->peer->extmap);
    LIST_FOREACH (share, &adaptation->shares, link)
        th_prefetch_lines(&share->stream->setup, 2);
}

/* Fetches what the ladders are built from, so that those misses overlap. */
static void survey(struct th_adaptation *adaptation)
{
    size_t count = 0;
    const struct th_share *share;
    LIST_FOREACH (share, &adaptation->shares, link) {
        const struct th_stream_setup *setup = &share->stream->setup;
        th_prefetch(&setup->frames->meter.started);
        if (setup->speaker)
            th_prefetch(&setup->speaker->rank);
        if (count < TH_SHARE_HINTS)
            adaptation->share_hints[count++] = share;
    }
    if (count < TH_SHARE_HINTS)
        adaptation->share_hints[count] = NULL;
}

static void allocate(struct th_runtime *runtime, const struct th_peer *peer)
{
    struct th_adaptation *adaptation = peer->adaptation;
    struct th_ladder ladders[TH_SHARES_MAX];
    struct th_layer_choice choices[TH_SHARES_MAX][TH_LADDER_STEPS];
    survey(adaptation);
    size_t count = 0;
    struct th_share *share = LIST_FIRST(&adaptation->shares);
    for (; share && count < TH_SHARES_MAX; share = LIST_NEXT(share, link), count++)
        th_ladder_build(&ladders[count], choices[count], share, runtime->now);
    uint64_t turn = th_turn_get(runtime->turns, &peer->address);
    turn = th_controller_allocate(&adaptation->controller, ladders, count, turn, runtime->now);
    if (turn)
        th_turn_set(runtime->turns, &peer->address, turn);

    uint64_t estimate = th_controller_estimate(&adaptation->controller) ?: UINT32_MAX;
    uint64_t spare = estimate * INTERIM_PERCENT / 100;
    for (size_t i = 0; i < count; i++)
        spare -= RTE_MIN(spare, (uint64_t)chosen_rate(&ladders[i]));
    /* Selection may list another share in this one's place, but leaves the rest as they are. */
    struct th_share *next = LIST_FIRST(&adaptation->shares);
    for (size_t i = 0; (share = next); i++) {
        next = LIST_NEXT(share, link);
        if (i < count && ladders[i].step != TH_STEP_PAUSED)
            apply(runtime, share, peer, &choices[i][ladders[i].step],
                  chosen_rate(&ladders[i]) + spare / count);
        else
            apply(runtime, share, peer, NULL, 0);
    }
    adaptation->shares_changed = false;
    publish(adaptation);
}

uint64_t th_allocation_run(struct th_runtime *runtime, const struct th_peer *peer)
{
    struct th_adaptation *adaptation = peer->adaptation;
    if (adaptation->shares_changed ||
        runtime->now >= th_controller_allocation_time(&adaptation->controller))
        allocate(runtime, peer);
    return LIST_EMPTY(&adaptation->shares) ? TH_NEVER
                                           : th_controller_allocation_time(&adaptation->controller);
}
