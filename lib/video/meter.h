/* Measures the bit rate and the frame rate of each decode target of one RTP stream. */
#pragma once

#include <stddef.h>

#include "video/frame_info.h"

/* Valid when zeroed. Times are in microseconds. */
struct th_layer_meter {
    uint8_t unused;
};

/* `size` is the packet's on the wire. One that is not `known` counts for every target. */
void th_layer_meter_add(struct th_layer_meter *meter, const struct th_frame_info *info,
                        bool starts_picture, size_t size, uint64_t now);

/* Bits a second; 0 if the target's own spatial and temporal layer is not flowing, or too new. */
uint32_t th_layer_meter_rate(const struct th_layer_meter *meter, struct th_decode_target target,
                             uint64_t now);
/* Pictures a second, up to this temporal layer. */
unsigned th_layer_meter_frame_rate(const struct th_layer_meter *meter, unsigned temporal);
/* The highest spatial and the highest temporal layer that flow. */
struct th_decode_target th_layer_meter_top(const struct th_layer_meter *meter, uint64_t now);
