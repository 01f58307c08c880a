#include "datapath/adaptation/ladder.h"

#include <rte_common.h>

/* A smaller picture is better than one that stutters, so only the smallest goes below this. */
#define SMOOTH_FRAME_RATE 24
/* Speakers who have no rank follow those who have, by how long ago they had one. */
#define RANK_AGE_STEP (2 * TH_SECOND)

struct builder {
    struct th_ladder *ladder;
    struct th_layer_choice *choices;
    uint64_t now;
};

static unsigned order_of(struct th_layer_choice choice)
{
    return (unsigned)choice.layer << 16 | (unsigned)choice.target.spatial << 8 |
           choice.target.temporal;
}

/* A better picture that costs less, as on a still screen, counts as costing the same. */
static void add_step(struct builder *builder, struct th_layer_choice choice, uint32_t rate)
{
    struct th_ladder *ladder = builder->ladder;
    if (ladder->count == TH_LADDER_STEPS)
        ladder->count--;
    if (ladder->count)
        rate = RTE_MAX(rate, ladder->rates[ladder->count - 1] + 1);
    builder->choices[ladder->count] = choice;
    ladder->rates[ladder->count++] = rate;
}

static void add_spatial_layer(struct builder *builder, const struct th_layer_meter *meter,
                              struct th_layer_choice choice, uint8_t max_temporal)
{
    const struct th_ladder *ladder = builder->ladder;
    bool is_smallest = ladder->count == 0;
    uint8_t top = RTE_MIN(th_layer_meter_top(meter, builder->now).temporal, max_temporal);
    for (uint8_t temporal = 0; temporal <= top; temporal++) {
        choice.target.temporal = temporal;
        uint32_t rate = th_layer_meter_rate(meter, choice.target, builder->now);
        if (rate == 0)
            continue;
        if (temporal == top) {
            /* The whole frame rate takes in a temporal layer that has yet to be measured. */
            choice.target.temporal = TH_LAYER_MAX;
            add_step(builder, choice, rate);
        } else if (is_smallest ||
                   (th_layer_meter_frame_rate(meter, temporal) >= SMOOTH_FRAME_RATE &&
                    rate > ladder->rates[ladder->count - 1])) {
            add_step(builder, choice, rate);
        }
    }
}

static void add_stream(struct builder *builder, struct th_stream *stream,
                       const struct th_share *share)
{
    const struct th_layer_meter *meter = &stream->setup.frames->meter;
    uint8_t top = th_layer_meter_top(meter, builder->now).spatial;
    /* `max_layer` counts simulcast layers where there are several, and else spatial ones. */
    if (th_next_layer(stream) == stream)
        top = RTE_MIN(top, share->asked.max_layer);
    for (uint8_t spatial = 0; spatial <= top; spatial++)
        add_spatial_layer(builder, meter,
                          (struct th_layer_choice){stream->traits.layer, {spatial, 0}},
                          share->asked.max_temporal_layer);
}

/* A video that follows no speaker, such as slides, ranks with the first. */
static uint8_t rank_of(const struct th_stream *speaker, uint64_t now)
{
    if (!speaker || speaker->rank != TH_UNRANKED)
        return speaker ? speaker->rank : 0;
    return (uint8_t)RTE_MIN(TH_LAST_N_MAX + 1 + (now - speaker->spoke_at) / RANK_AGE_STEP,
                            (uint64_t)UINT8_MAX);
}

void th_ladder_build(struct th_ladder *ladder, struct th_layer_choice choices[TH_LADDER_STEPS],
                     struct th_share *share, uint64_t now)
{
    struct builder builder = {ladder, choices, now};
    *ladder = (struct th_ladder){.priority = share->asked.priority,
                                 .rank = rank_of(share->stream->setup.speaker, now),
                                 .history = &share->history};
    struct th_stream *streams[TH_LAYER_MAX + 1] = {0};
    TH_EACH_LAYER (stream, share->stream) {
        unsigned layer = stream->traits.layer;
        if (share->asked.layers >> layer & 1 && stream->live)
            streams[layer] = stream;
    }
    /* If no layer within `max_layer` flows, the lowest that does is sent. */
    for (unsigned layer = 0; layer <= TH_LAYER_MAX; layer++) {
        if (streams[layer] && (layer <= share->asked.max_layer || ladder->count == 0))
            add_stream(&builder, streams[layer], share);
    }
    if (ladder->count == 0)
        add_step(&builder, share->choice, 0);

    while (ladder->step + 1 < ladder->count &&
           order_of(choices[ladder->step + 1]) <= order_of(share->choice))
        ladder->step++;
    if (share->paused)
        ladder->step = TH_STEP_PAUSED;
}
