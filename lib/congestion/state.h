/* What a congestion controller keeps. congestion/controller.h has its calls. */
#pragma once

#include "congestion/budget.h"
#include "congestion/fallback.h"
#include "congestion/pacer.h"
#include "congestion/prober.h"

/* All that an ordinary packet of audio or video reads or writes. */
struct th_sending {
    struct th_pacer pacer;
    /* Until then such packets are only added up: the slot lasts, and no probe is sending. */
    uint64_t sum_until;
    uint32_t
        summed[TH_TRAFFIC_VIDEO + 1]; /* bytes that `spending` and `timeline` have yet to get */
    uint32_t earlier;    /* if they span two slots, the part in the first plus one; else 0 */
    uint32_t unanswered; /* videos and probes since the last feedback */
};

/* Valid when zeroed. */
struct th_controller {
    struct th_sending sending;
    uint64_t unanswered_since; /* when the first of those left */
    struct th_spending spending;
    struct th_prober prober;
    struct th_estimator estimator;
    struct th_fallback fallback;
    int64_t read; /* the last slot that the estimator has taken */
    uint64_t started_at;
    uint64_t heard_at;  /* the last feedback that counted */
    uint64_t acked_at;  /* the last that was transport-wide */
    uint64_t paused_at; /* since when no video is sent, or 0 */
    uint64_t allocation_time;
    uint32_t usage; /* the rate of the chosen steps, with audio and repairs */
    uint32_t lag;   /* from sending a packet to its transport-wide feedback */

    bool has_acks; /* in the message that is being read */
    bool retried;  /* video has gone unanswered, or been sent on trial, since the last feedback */

    struct th_timeline timeline; /* last, since only a few of its slots are in use at a time */
};
