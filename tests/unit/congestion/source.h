/* A publisher with audio and three simulcast layers, each in three temporal layers. */
#pragma once

#include "media.h"

struct source {
    unsigned flow;
    int64_t rates[LAYERS]; /* on the wire */
    int64_t frame_at;
    int64_t audio_at;
    int64_t report_at;
    uint16_t seqs[LAYERS + 1];
    struct encoder {
        int64_t key_at; /* when a request has reached it, or INT64_MAX */
        unsigned frame; /* since the last keyframe */
        double debt;    /* bytes above its rate, which later frames make up for */
    } encoders[LAYERS];
};

/* The share of a layer's rate that goes to the temporal layers up to each, as with libvpx. */
extern const double temporal_shares[TEMPORAL_LAYERS];

void source_start(struct source *source, unsigned flow, const int kbps[LAYERS], int64_t now);
void source_run(struct source *source, int64_t now);
void source_take(struct source *source, const uint8_t *rtcp, size_t len, int64_t now);
