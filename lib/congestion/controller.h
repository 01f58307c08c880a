/*
 * Congestion control for one downlink: it estimates the path, shares that among the videos, and
 * says when to send, repair and probe. It has no I/O and no clock. Times are in microseconds, rates
 * in bits a second, and sizes in bytes on the wire, with all headers.
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define TH_LADDER_STEPS 16
#define TH_STEP_PAUSED (-1)

enum th_traffic {
    TH_TRAFFIC_FIXED, /* audio, RTCP and all else that is never held back */
    TH_TRAFFIC_VIDEO,
    TH_TRAFFIC_REPAIR, /* retransmissions and FEC */
    TH_TRAFFIC_PROBE,
};

/* What transport-wide feedback says of one packet. Numbers rise, with gaps where feedback is lost. */
struct th_ack {
    uint64_t sent;   /* to within 64 microseconds */
    int64_t arrival; /* if received; on the peer's clock */
    uint16_t number;
    uint16_t size;
    bool received;
};

/* What the allocator remembers of one video between calls. Valid when zeroed. */
struct th_ladder_history {
    uint64_t changed_at;
};

/* The rates at which one video can be sent, from the worst picture to the best. */
struct th_ladder {
    uint32_t rates[TH_LADDER_STEPS]; /* 0 if not measured yet, which only the first may be */
    uint8_t count;                   /* at least 1 */
    int8_t step;                     /* in force; the allocator writes its choice here */
    uint8_t priority;                /* higher is served first */
    uint8_t rank;                    /* within a priority, lower is served first */
    struct th_ladder_history *history;
};

/* Valid when zeroed. */
struct th_controller {
    uint8_t unused;
};

/* For every packet that leaves for the peer. */
void th_controller_sent(struct th_controller *controller, enum th_traffic traffic, size_t size,
                        uint64_t now);

/* The first takes each packet of one feedback message, and the second follows the last. */
void th_controller_ack(struct th_controller *controller, const struct th_ack *ack, uint64_t now);
void th_controller_acks_end(struct th_controller *controller, uint64_t now);
/* These two count only while no transport-wide feedback comes. `rtt` is 0 if it is not known. */
void th_controller_remb(struct th_controller *controller, uint64_t rate, uint64_t now);
void th_controller_report(struct th_controller *controller, uint8_t fraction_lost, uint32_t rtt,
                          uint64_t now);

/* 0 until the peer has given feedback of some kind. */
uint32_t th_controller_estimate(const struct th_controller *controller);

/* When th_controller_allocate is due. Feedback may bring that forward. */
uint64_t th_controller_allocation_time(const struct th_controller *controller);
/* Chooses each ladder's step. `count` may be 0. */
void th_controller_allocate(struct th_controller *controller, struct th_ladder *ladders,
                            size_t count, uint64_t now);

/* When the next video packet may leave, with `queued` bytes waiting. `now` or earlier: at once. */
uint64_t th_controller_send_time(const struct th_controller *controller, size_t queued,
                                 uint64_t now);
bool th_controller_may_repair(const struct th_controller *controller, size_t size, uint64_t now);
/* When the next padding packet is due, or UINT64_MAX. Ask again after each packet and allocation. */
uint64_t th_controller_probe_time(const struct th_controller *controller, uint64_t now);
