/* What the operator chose for a stream or a subscription, in the form that workers read. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#define TH_WORKERS_MAX 64
#define TH_PT_PAIRS_MAX 16
#define TH_EXTENSIONS_MAX 32
#define TH_LAYER_MAX 7 /* the highest simulcast or temporal layer, and the default limit */
#define TH_LAST_N_MAX 64
#define TH_FEC_BLOCK_MAX 46
#define TH_MID_MAX 16
#define TH_LEARN_MAX 64

/* No `from` stands twice; in an rtx map no `to` does. No type is 64 to 95 (RFC 5761 4). */
struct th_pt_map {
    uint8_t count;
    struct {
        uint8_t from;
        uint8_t to;
    } pairs[TH_PT_PAIRS_MAX];
};

struct th_rtx_spec {
    bool present;
    struct th_pt_map payload_types; /* media type to RTX type */
    uint32_t ssrc;
};

struct th_fec_spec {
    bool present;
    uint8_t payload_type;
    uint8_t block; /* subscriptions only: packets per repair packet; 10 by default */
    uint32_t ssrc;
};

enum th_kind {
    TH_KIND_UNKNOWN,
    TH_KIND_AUDIO,
    TH_KIND_VIDEO,
};

/* The RTCP feedback that a publisher takes: RFC 4585, RFC 5104 and transport-wide. */
enum th_feedback {
    TH_FEEDBACK_NACK = 1 << 0,
    TH_FEEDBACK_PLI = 1 << 1,
    TH_FEEDBACK_FIR = 1 << 2,
    TH_FEEDBACK_TRANSPORT = 1 << 3,
    TH_FEEDBACK_ALL = (1 << 4) - 1,
};

struct th_stream_spec {
    uint32_t ssrc;
    uint32_t roc;
    uint32_t clock_rate; /* by default 48000 for audio, 90000 for video, else 0 */
    uint16_t source;     /* which of the peer's participants it belongs to, for last_n */
    uint8_t kind;        /* enum th_kind */
    bool nack;           /* keep a history and ask for gaps; by default for video and with rtx */
    uint8_t feedback;    /* enum th_feedback; by default the peer's */
    uint8_t codec;       /* enum th_codec */
    bool learned;        /* not declared, but taken on under `learn_ssrcs` */
    struct {
        bool present;
        uint8_t layer; /* unique within the peer's group; higher is better */
        uint16_t group;
        bool mergeable;       /* `merged_ssrc` is given */
        uint32_t merged_ssrc; /* under which a subscriber gets the group as one stream */
    } simulcast;
    struct th_rtx_spec rtx;
    struct th_fec_spec fec;
};

enum th_marker {
    TH_MARKER_KEEP,
    TH_MARKER_SET,
    TH_MARKER_CLEAR,
};

/* What few subscriptions have. These keys stand in the subscription object like the others. */
struct th_subscription_options {
    struct th_pt_map payload_types;
    struct th_rtx_spec rtx;
    struct th_fec_spec fec;
    uint8_t max_layer; /* caps this SSRC's whole simulcast group for this subscriber */
    uint8_t max_temporal_layer;
    uint8_t priority;
    char mid[TH_MID_MAX + 1]; /* written as the MID extension, if the peer declares that */
};

/* `last_n` is a number for both kinds, or {audio, video}. 0 means everyone. */
struct th_room_spec {
    uint8_t last_n_audio;
    uint8_t last_n_video;
};

/* The type that `pt` maps to, or -1. */
static inline int th_pt_lookup(const struct th_pt_map *map, uint8_t pt)
{
    for (unsigned i = 0; i < map->count; i++) {
        if (map->pairs[i].from == pt)
            return map->pairs[i].to;
    }
    return -1;
}

static inline bool th_stream_spec_is_video(const struct th_stream_spec *spec)
{
    return spec->kind == TH_KIND_VIDEO ||
           (spec->kind == TH_KIND_UNKNOWN && (spec->simulcast.present || spec->codec));
}
