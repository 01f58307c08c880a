/*
 * The one stream that the local program gets for a group of --layers. It is a row of segments, each
 * of which is a run of one layer's packets with a fixed shift of the SEQ.
 */
#pragma once

#include "endpoint/hop/sources.h"
#include "video/splice.h"

struct th_merged_layer {
    struct th_inbound *stream; /* NULL before its first packet */
    struct th_frame_reader reader;
    struct th_source_clock clock;
    uint64_t floor;              /* where its last segment ended */
    struct th_packet_cache held; /* what waits for a keyframe or for a repair */
    bool ended;                  /* by a BYE */
};

struct th_segment {
    struct th_merged_layer *layer; /* NULL if no packet can belong to it any more */
    uint64_t first;                /* `first` and `end` are the layer's hop indexes */
    uint64_t end;
    uint16_t seq_shift;
    struct th_splice splice;
};

/* A packet of a layer, with both of its protections removed. */
struct th_layer_packet {
    uint8_t *rtp;
    size_t len;
    uint64_t index;
    size_t header_len;
    size_t payload_len; /* without padding */
    struct th_frame_sources sources;
    struct th_frame_info info;
    struct th_frame_ids ids;
};

struct th_merged {
    const struct th_group_options *options;
    struct th_merged_layer layers[TH_OPTION_LAYERS_MAX];
    struct th_segment current;
    struct th_segment previous;  /* kept for its late packets */
    struct th_frame_ids picture; /* of the newest packet that had a payload */
    bool lost_since_picture;
    struct th_sender_info sent; /* the counts, and the timestamp at which `current` began */

    uint64_t switched_at;   /* when `current` began; 0 before the first packet */
    uint64_t heard_at;      /* when its layer last brought a packet above the segment */
    int32_t heard_number;   /* that packet's transport-wide number, or TH_NO_NUMBER */
    uint64_t holding_until; /* while it is set, that layer's packets wait behind a gap */
    uint64_t keyframe_due;  /* when another layer will have waited too long for a keyframe */
};

/* Fills in what follows `index`. */
void th_layer_packet_read(const struct th_hop *hop, struct th_merged_layer *layer,
                          struct th_layer_packet *packet);

/* How many picture ids lie between the newest packet and this one, which is above it. */
unsigned th_merged_pictures_missing(const struct th_merged *merged, const struct th_frame_ids *ids);

/* Begins a segment at this packet, which it does not deliver. */
void th_merged_begin(struct th_hop *hop, struct th_merged *merged, struct th_merged_layer *layer,
                     const struct th_layer_packet *packet);

/* Delivers a packet above the current segment, and changes its bytes. */
void th_merged_append(struct th_hop *hop, struct th_merged *merged, struct th_layer_packet *packet);

/* Delivers a late packet in its place. Returns false if it has none. */
bool th_merged_insert(struct th_hop *hop, struct th_merged *merged,
                      const struct th_merged_layer *layer, struct th_layer_packet *packet);
