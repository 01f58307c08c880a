/* What a worker keeps for an adaptive peer. */
#pragma once

#include "congestion/controller.h"
#include "datapath/runtime/runtime.h"
#include "datapath/tables/mark.h"
#include "datapath/tables/settings.h"
#include "video/frame_info.h"

/* More videos than this are seldom on one screen. */
#define TH_SHARE_HINTS 16

struct th_peer;
struct th_stream;

/* A simulcast layer, and how much of its stream is sent. */
struct th_layer_choice {
    uint8_t layer;
    struct th_decode_target target;
};

/* What a subscriber asks of one video. It is all zero if that is nothing. */
struct th_video_request {
    uint8_t layers; /* a bit for each simulcast layer */
    uint8_t max_layer;
    uint8_t max_temporal_layer;
    uint8_t priority;
};

/* One video's claim on an adaptive peer's downlink. A simulcast group has one share. */
struct th_share {
    LIST_ENTRY(th_share) link;
    struct th_stream *stream; /* the group's lowest layer that is subscribed; NULL if not listed */
    struct th_video_request asked; /* selection says this */

    /* Allocation says what it gets. */
    struct th_layer_choice choice;
    uint8_t interim_layers; /* how many temporal layers go on until a switch can be made */
    bool paused;
    bool switching; /* what is being sent is above the choice */
    bool announced_paused;
    struct th_ladder_history history;
};

/* A list of the worker's th_paced_packet, whose numbers start at 1. */
struct th_pacing_queue {
    uint32_t first;
    uint32_t last;
    uint32_t count;
    uint32_t bytes;
};

struct th_adaptation {
    struct th_pacing_queue queue;
    struct th_controller controller;
    alignas(64) struct th_timer timer; /* see worker/peer_timer.c */
    LIST_HEAD(, th_share) shares;
    struct th_peer *peer;
    bool shares_changed;

    /* The control core reads these. */
    th_stat estimate;
    th_stat videos_by_layer[TH_LAYER_MAX + 1];
    th_stat videos_paused;

    /* Where the first shares were at the last allocation. They are prefetched, and never read. */
    const void *share_hints[TH_SHARE_HINTS];
    struct th_mark *probe_mark; /* of SSRC 0; NULL if a subscription has that SSRC */
    uint64_t heartbeat_due;
};

/* Has the timer look at all that is due, no later than `when`. */
static inline void th_adaptation_wake(struct th_runtime *runtime, struct th_adaptation *adaptation,
                                      uint64_t when)
{
    if (when != TH_NEVER)
        th_timer_arm(&runtime->wheel, &adaptation->timer, when);
}

static inline void th_share_unlist(struct th_share *share)
{
    if (share->stream)
        LIST_REMOVE(share, link);
    share->stream = NULL;
}
