/* The RTP streams of a publisher's track: which there are, in what order, and under which SSRCs. */
#pragma once

#include "control/webrtc/negotiation/negotiation.h"

/*
 * Fills in the layers and the SSRC of a track whose codec is chosen. Returns 0, or a negative errno
 * with `error`.
 */
int th_layers_read(struct th_negotiated_track *track, const struct th_sdp_media *media,
                   struct th_error *error);
