/* Reads a video packet's frame from the best source that it has. */
#pragma once

#include <stddef.h>

#include "video/frame_info.h"

/* Where to look. An id is 0 if the sender did not declare that extension. */
struct th_frame_sources {
    uint8_t dependency_id;
    uint8_t frame_marking_id;
    uint8_t codec; /* enum th_codec; unknown if the payload is not to be read */
};

/* One for each RTP stream, since a keyframe tells how to read what follows. Valid when zeroed. */
struct th_frame_reader {
    uint8_t unused;
};

/*
 * Tries the Dependency Descriptor, then frame marking, then the payload's descriptor. `rtp` has a
 * parsed header with valid elements. It allocates nothing. A packet that none of them explains
 * gives an `info` that is not `known`; `ids` has whatever could be read.
 */
void th_frame_read(struct th_frame_reader *reader, struct th_frame_sources sources,
                   const uint8_t *rtp, size_t header_len, size_t payload_len,
                   struct th_frame_info *info, struct th_frame_ids *ids);
