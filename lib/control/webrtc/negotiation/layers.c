#include "control/webrtc/negotiation/layers.h"

#include <openssl/rand.h>
#include <string.h>
#include <strings.h>

#include "control/webrtc/negotiation/extensions.h"
#include "rtp/elements.h"

#define NAMES_MAX 10

/* Names that clients give their layers, each row from low to high. "h" is half in one, or high. */
static const char *const namings[][NAMES_MAX] = {
    {"q", "h", "f"},
    {"l", "lo", "low", "m", "mid", "med", "medium", "h", "hi", "high"},
    {"0", "1", "2", "3", "4", "5", "6", "7"},
    {"r0", "r1", "r2", "r3", "r4", "r5", "r6", "r7"},
};

#define CRITERIA (TH_RESTRICTIONS + sizeof(namings) / sizeof(namings[0]))

/* Higher is better. 0 if this criterion says nothing of the rid. */
static uint64_t score(const struct th_rid *rid, size_t criterion)
{
    if (criterion < TH_RESTRICTIONS)
        return rid->limits[criterion];
    const char *const *names = namings[criterion - TH_RESTRICTIONS];
    for (size_t i = 0; i < NAMES_MAX && names[i]; i++) {
        if (strcasecmp(names[i], rid->id) == 0)
            return i + 1;
    }
    return 0;
}

/*
 * No RFC says which stream is the best, and clients list them in either order. So the first
 * criterion that scores every stream and tells these two apart decides, or else the offer's order.
 */
static bool is_below(const struct th_simulcast *simulcast, size_t a, size_t b)
{
    for (size_t criterion = 0; criterion < CRITERIA; criterion++) {
        bool scores_all = true;
        for (size_t i = 0; i < simulcast->count; i++)
            scores_all &= score(&simulcast->rids[i], criterion) != 0;
        uint64_t first = score(&simulcast->rids[a], criterion);
        uint64_t second = score(&simulcast->rids[b], criterion);
        if (scores_all && first != second)
            return first < second;
    }
    return a < b;
}

static void take_rids(struct th_negotiated_track *track, const struct th_simulcast *simulcast)
{
    track->layer_count = simulcast->count;
    for (size_t i = 0; i < simulcast->count; i++) {
        size_t place = 0;
        for (size_t other = 0; other < simulcast->count; other++)
            place += is_below(simulcast, other, i);
        memcpy(track->layers[place].rid, simulcast->rids[i].id, sizeof(track->layers[place].rid));
    }
}

/* Browsers probe on SSRC 0, so it cannot be a stream's. */
static void take_source(struct th_negotiated_track *track, const struct th_sdp_source *source)
{
    if (source->repairs || source->ssrc == 0 || track->layer_count == TH_LAYERS_MAX)
        return;
    track->layers[track->layer_count++] = (struct th_track_layer){
        .ssrc = source->ssrc, .rtx_ssrc = track->has_rtx && source->rtx ? source->rtx->ssrc : 0};
}

/* A SIM group lists its streams from low to high. Without one, the first stream is taken. */
static void take_sources(struct th_negotiated_track *track, const struct th_sdp_media *media)
{
    const struct th_sdp_source_group *group = media->source_groups;
    while (group && strcmp(group->semantics, "SIM") != 0)
        group = group->next;
    for (size_t i = 0; group && track->kind == TH_KIND_VIDEO && i < group->count; i++) {
        const struct th_sdp_source *source = media->sources;
        while (source->ssrc != group->ssrcs[i])
            source = source->next;
        take_source(track, source);
    }
    for (const struct th_sdp_source *s = media->sources; s && !track->layer_count; s = s->next)
        take_source(track, s);
    bool has_rtx = !track->layer_count;
    for (size_t i = 0; i < track->layer_count; i++)
        has_rtx |= track->layers[i].rtx_ssrc != 0;
    track->has_rtx &= has_rtx;
}

static bool draw_ssrc(uint32_t *ssrc)
{
    do {
        if (RAND_bytes((uint8_t *)ssrc, sizeof(*ssrc)) != 1)
            return false;
    } while (*ssrc == 0);
    return true;
}

int th_layers_read(struct th_negotiated_track *track, const struct th_sdp_media *media,
                   struct th_error *error)
{
    struct th_simulcast simulcast = {0};
    const char *fault = track->kind == TH_KIND_VIDEO
                            ? th_simulcast_read(&simulcast, media, track->payload_type)
                            : NULL;
    if (!fault && simulcast.count && !th_extensions_sends(media, TH_URI_RID))
        fault = "a=simulcast needs the extension " TH_URI_RID;
    if (fault)
        return th_refuse_offer(error, "line %u: %s", media->line, fault);

    /* Any a=ssrc lines beside the rids do not say which stream is which. */
    if (simulcast.count) {
        take_rids(track, &simulcast);
        track->has_rtx &= th_extensions_sends(media, TH_URI_REPAIRED_RID);
    } else {
        take_sources(track, media);
    }
    track->learns_ssrcs = simulcast.count || !track->layer_count;
    track->layer_count = track->layer_count ?: 1;
    track->is_merged = track->learns_ssrcs || track->layer_count > 1;
    track->ssrc = track->layers[0].ssrc;
    bool drawn = !track->is_merged || draw_ssrc(&track->ssrc);
    for (size_t i = 0; track->learns_ssrcs && i < track->layer_count; i++) {
        track->layers[i].is_stand_in = true;
        drawn &= draw_ssrc(&track->layers[i].ssrc);
    }
    return drawn ? 0 : th_fail_no_memory(error);
}
