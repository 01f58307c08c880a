/* Measures the bit rate and the frame rate of each decode target of one RTP stream. */
#pragma once

#include <stddef.h>

#include "video/frame_info.h"

/* A rate is the mean of this many windows, each of half a second or a little more. */
#define TH_METER_WINDOWS 4

struct th_metered_layer {
    uint64_t seen_at; /* its last frame, or that of a higher temporal layer */
    /*
     * In the open window: by how much, modulo 2^32, this spatial layer needs more bytes than the
     * one below. So a packet that all of them need is counted once.
     */
    uint32_t more_bytes;
    uint32_t rates[TH_METER_WINDOWS]; /* of the whole target, the newest first */
    uint16_t gap_ms;                  /* the longest recent time between its frames */
    int8_t windows; /* how many `rates` hold; -1 if it missed the open one's start */
};

/* Valid when zeroed. Times are in microseconds. What most packets touch comes first. */
struct th_layer_meter {
    uint64_t opened_at;
    uint64_t known_until; /* till then, a packet that is not `known` shows no layer to flow */
    uint16_t pictures[TH_TEMPORAL_LAYERS]; /* in the open window, up to each layer */
    uint8_t started[TH_SPATIAL_LAYERS];    /* a bit for each temporal layer */
    uint8_t counted[TH_SPATIAL_LAYERS];    /* the same, where `more_bytes` is of the open window */
    bool open;
    bool in_first_cycle; /* the open window has had only one picture of the base temporal layer */
    struct th_metered_layer layers[TH_SPATIAL_LAYERS][TH_TEMPORAL_LAYERS];
    uint32_t millihertz[TH_TEMPORAL_LAYERS]; /* `pictures`, smoothed */
};

/* `size` is the packet's on the wire. One that is not `known` counts for every target. */
void th_layer_meter_add(struct th_layer_meter *meter, const struct th_frame_info *info,
                        bool starts_picture, size_t size, uint64_t now);

/*
 * Bits a second; 0 if the target's own spatial and temporal layer is not flowing, or too new. A
 * layer flows for 1.2 s after a frame, or for three of its recent gaps between frames, up to 10 s.
 */
uint32_t th_layer_meter_rate(const struct th_layer_meter *meter, struct th_decode_target target,
                             uint64_t now);
/* Pictures a second, up to this temporal layer. */
unsigned th_layer_meter_frame_rate(const struct th_layer_meter *meter, unsigned temporal);
/* The highest spatial and the highest temporal layer that flow. */
struct th_decode_target th_layer_meter_top(const struct th_layer_meter *meter, uint64_t now);
