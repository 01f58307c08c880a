#include "video/meter.h"

#include <string.h>

#define MILLISECOND UINT64_C(1000)
#define SECOND (1000 * MILLISECOND)
/* A window ends before a base picture, so that it holds whole cycles of the temporal layers. */
#define SHORTEST_WINDOW (500 * MILLISECOND)
/* It does not wait longer than this for one. */
#define LONGEST_WINDOW (5 * SECOND)
/* Chromium repeats a still screen once a second. */
#define SHORTEST_TIMEOUT (1200 * MILLISECOND)
#define LONGEST_TIMEOUT (10 * SECOND)

static uint64_t since(uint64_t then, uint64_t now)
{
    return now > then ? now - then : 0;
}

static uint64_t at_most(uint64_t value, uint64_t limit)
{
    return value < limit ? value : limit;
}

static bool has_started(const struct th_layer_meter *meter, unsigned spatial, unsigned temporal)
{
    return meter->started[spatial] >> temporal & 1;
}

static bool flows(const struct th_layer_meter *meter, unsigned spatial, unsigned temporal,
                  uint64_t now)
{
    if (!has_started(meter, spatial, temporal))
        return false;
    const struct th_metered_layer *layer = &meter->layers[spatial][temporal];
    uint64_t silence = since(layer->seen_at, now);
    return silence <= SHORTEST_TIMEOUT ||
           silence <= at_most(3 * MILLISECOND * layer->gap_ms, LONGEST_TIMEOUT);
}

static void record_rate(struct th_metered_layer *layer, uint64_t rate)
{
    memmove(layer->rates + 1, layer->rates, sizeof(layer->rates) - sizeof(layer->rates[0]));
    layer->rates[0] = (uint32_t)at_most(rate, UINT32_MAX);
    if (layer->windows < TH_METER_WINDOWS)
        layer->windows++;
}

static void record_window(struct th_layer_meter *meter, uint64_t now)
{
    uint64_t length = now - meter->opened_at;
    uint32_t needed[TH_TEMPORAL_LAYERS] = {0};
    for (int spatial = 0; spatial < TH_SPATIAL_LAYERS; spatial++) {
        uint64_t bytes = 0;
        for (int temporal = 0; temporal < TH_TEMPORAL_LAYERS; temporal++) {
            struct th_metered_layer *layer = &meter->layers[spatial][temporal];
            if (meter->counted[spatial] >> temporal & 1)
                needed[temporal] += layer->more_bytes;
            bytes += needed[temporal];
            if (has_started(meter, spatial, temporal) && layer->seen_at >= meter->opened_at)
                record_rate(layer, 8 * bytes * SECOND / length);
            else if (!flows(meter, spatial, temporal, now))
                meter->started[spatial] &= ~(1U << temporal);
        }
    }
    for (int temporal = 0; temporal < TH_TEMPORAL_LAYERS; temporal++) {
        uint32_t *smoothed = &meter->millihertz[temporal];
        uint32_t latest = (uint32_t)(1000 * SECOND * meter->pictures[temporal] / length);
        *smoothed = *smoothed ? (*smoothed + latest) / 2 : latest;
    }
}

static void open_window(struct th_layer_meter *meter, uint64_t now)
{
    memset(meter->counted, 0, sizeof(meter->counted));
    memset(meter->pictures, 0, sizeof(meter->pictures));
    meter->opened_at = now;
    meter->open = true;
    meter->in_first_cycle = true;
}

/* Whether the whole stream has been silent for longer than its habit, after it had a rate. */
static bool was_paused(const struct th_layer_meter *meter, uint64_t now)
{
    bool had_rate = false;
    for (int spatial = 0; spatial < TH_SPATIAL_LAYERS; spatial++) {
        if (flows(meter, spatial, 0, now))
            return false;
        had_rate |= has_started(meter, spatial, 0) && meter->layers[spatial][0].windows > 0;
    }
    return had_rate;
}

/* The silence of a pause is no part of any rate, so the stream comes back with those that it had.
 */
static void start_picture(struct th_layer_meter *meter, unsigned temporal, uint64_t now)
{
    uint64_t length = since(meter->opened_at, now);
    if (!meter->open || was_paused(meter, now)) {
        open_window(meter, now);
    } else if (length >= (temporal == 0 ? SHORTEST_WINDOW : LONGEST_WINDOW)) {
        record_window(meter, now);
        open_window(meter, now);
    } else if (temporal == 0) {
        meter->in_first_cycle = false;
    }
    for (; temporal < TH_TEMPORAL_LAYERS; temporal++)
        meter->pictures[temporal]++;
}

static void see_frame(struct th_layer_meter *meter, unsigned spatial, unsigned temporal,
                      uint64_t now)
{
    struct th_metered_layer *layer = &meter->layers[spatial][temporal];
    uint64_t gap = since(layer->seen_at, now);
    if (!has_started(meter, spatial, temporal) || gap > LONGEST_TIMEOUT) {
        meter->started[spatial] |= 1U << temporal;
        layer->windows = meter->in_first_cycle ? 0 : -1;
        layer->gap_ms = 0;
    } else {
        uint16_t latest = (uint16_t)(gap / MILLISECOND), faded = layer->gap_ms * 7 / 8;
        layer->gap_ms = latest > faded ? latest : faded;
    }
    layer->seen_at = now;
}

static void count_bytes(struct th_layer_meter *meter, unsigned spatial, unsigned temporal,
                        uint32_t more)
{
    uint32_t *more_bytes = &meter->layers[spatial][temporal].more_bytes;
    *more_bytes = (meter->counted[spatial] >> temporal & 1 ? *more_bytes : 0) + more;
    meter->counted[spatial] |= 1U << temporal;
}

void th_layer_meter_add(struct th_layer_meter *meter, const struct th_frame_info *info,
                        bool starts_picture, size_t size, uint64_t now)
{
    if (info->known)
        meter->known_until = now + SHORTEST_TIMEOUT;
    bool shows_layer = info->known || now >= meter->known_until;
    if (shows_layer && (starts_picture || !meter->open))
        start_picture(meter, info->temporal, now);
    /* At a picture a second, the base layer's own frames are four seconds apart. */
    if (shows_layer && (starts_picture || info->start)) {
        for (unsigned temporal = 0; temporal <= info->temporal; temporal++)
            see_frame(meter, info->spatial, temporal, now);
    }
    unsigned needed_by = info->known ? info->needed_by : ~0U;
    unsigned edges = (needed_by ^ needed_by << 1) & ((1U << TH_SPATIAL_LAYERS) - 1);
    for (; edges; edges &= edges - 1) {
        unsigned spatial = (unsigned)__builtin_ctz(edges);
        count_bytes(meter, spatial, info->temporal,
                    (uint32_t)(needed_by >> spatial & 1 ? size : -size));
    }
}

uint32_t th_layer_meter_rate(const struct th_layer_meter *meter, struct th_decode_target target,
                             uint64_t now)
{
    if (target.spatial >= TH_SPATIAL_LAYERS || target.temporal >= TH_TEMPORAL_LAYERS)
        return 0;
    const struct th_metered_layer *layer = &meter->layers[target.spatial][target.temporal];
    if (!flows(meter, target.spatial, target.temporal, now) ||
        !flows(meter, target.spatial, 0, now) || layer->windows <= 0)
        return 0;
    uint64_t sum = 0, highest = 0, second = 0;
    for (int i = 0; i < layer->windows; i++) {
        uint64_t rate = layer->rates[i], lower = at_most(rate, highest);
        sum += rate;
        highest = rate > highest ? rate : highest;
        second = lower > second ? lower : second;
    }
    /* A lone keyframe so adds an eighth at most, while frequent ones count in full. */
    if (second)
        sum -= highest - at_most(highest, second * 3 / 2);
    return (uint32_t)(sum / (unsigned)layer->windows);
}

unsigned th_layer_meter_frame_rate(const struct th_layer_meter *meter, unsigned temporal)
{
    uint32_t millihertz = meter->millihertz[at_most(temporal, TH_TEMPORAL_LAYERS - 1)];
    return millihertz && millihertz < 1000 ? 1 : (millihertz + 500) / 1000;
}

struct th_decode_target th_layer_meter_top(const struct th_layer_meter *meter, uint64_t now)
{
    struct th_decode_target top = {0, 0};
    for (uint8_t spatial = 0; spatial < TH_SPATIAL_LAYERS; spatial++) {
        if (!flows(meter, spatial, 0, now))
            continue;
        top.spatial = spatial;
        while (top.temporal + 1 < TH_TEMPORAL_LAYERS &&
               flows(meter, spatial, top.temporal + 1, now))
            top.temporal++;
    }
    return top;
}
