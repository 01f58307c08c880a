/* Noticing that a call does not work, saying what the likely cause is, and saying when it does. */
#pragma once

#include "counters.h"

struct th_participant;
struct th_inbound;
struct th_outbound;

struct th_health {
    unsigned unanswered; /* pings since the relay last showed that it hears us */
    bool ever_answered;
    int icmp_error;                      /* since then */
    struct th_endpoint_counters at_ping; /* as of the first unanswered ping */
    const char *cause;                   /* of the warning that stands, or NULL */
    struct th_endpoint_counters at_review;
    unsigned deaf_reviews[TH_REASONS]; /* in a row, with such drops and no media */
    bool keyframe_requested;           /* since the last review */
    unsigned keyframe_reviews;         /* in a row, with such requests */
};

struct th_outbound_health {
    bool reported;       /* ever, by the relay */
    uint64_t unreported; /* packets since */
    unsigned reviews;    /* since, that count against it */
    bool warned;
};

struct th_inbound_health {
    enum th_status failure; /* of the inner layer, or TH_OK */
    uint64_t failing_since;
    bool warned;
    bool repaired; /* a gap has been filled */
    bool warned_of_nack;
    bool warned_of_fec;
};

void th_health_start(struct th_participant *self);
/* Once a second. */
void th_health_review(struct th_participant *self);
void th_health_finish(struct th_participant *self);

/* Returns when to ping again, if that is to be before the next report. */
uint64_t th_health_pinged(struct th_participant *self);
void th_health_unreachable(struct th_participant *self, int error);
void th_health_answered(struct th_participant *self);
void th_health_reported(struct th_participant *self, struct th_outbound *stream);
/* Takes the status of each packet that has passed the hop layer of a double suite. */
void th_health_opened(struct th_participant *self, struct th_inbound *stream,
                      enum th_status status);
