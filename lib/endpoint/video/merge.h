/*
 * Follows the relay from one layer to another. Nothing announces a switch, so the merged stream
 * moves when a keyframe starts on a layer other than its own.
 */
#pragma once

#include "endpoint/video/merged.h"

/* Makes a merged stream for each group of the options. Returns false if memory runs out. */
bool th_merge_start(struct th_hop *hop);
void th_merge_clear(struct th_hop *hop);

/*
 * Takes a packet that th_inbound's `gaps` and `seen` have noted, and sets what that stream is to
 * ask for. `number` is the transport-wide one that the packet was first sent with, or TH_NO_NUMBER.
 */
void th_merge_rtp(struct th_hop *hop, struct th_inbound *stream, struct th_layer_packet *packet,
                  int32_t number);
