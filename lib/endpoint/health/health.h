/*
 * Noticing streams and options that do nothing although the relay answers, and warning of the
 * likely cause.
 */
#pragma once

#include "endpoint/health/reachability.h"
#include "endpoint/hop/sources.h"

struct th_health {
    struct th_hop *hop;
    struct th_reachability reachability;
    struct th_endpoint_counters at_review; /* the counters at the last review */
    unsigned starved_reviews[TH_REASONS];  /* reviews in a row with such drops and no media */
    bool keyframe_requested;               /* since the last review */
    unsigned keyframe_reviews;     /* reviews in this run of keyframe requests that found one */
    uint64_t keyframe_reviewed_at; /* when the last of them was */
};

/* Also warns of options that the suite gives no meaning. */
void th_health_start(struct th_health *health, struct th_hop *hop);
/* Call this once a second. */
void th_health_review(struct th_health *health);
void th_health_finish(struct th_health *health);

/* Notes that a report from the relay covers this stream. */
void th_health_reported(struct th_health *health, struct th_outbound *stream);
/* Takes the status of each packet that has passed the hop layer of a double suite. */
void th_health_opened(struct th_inbound *stream, enum th_status status, uint64_t now);
