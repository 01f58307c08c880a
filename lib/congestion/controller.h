/*
 * Congestion control for one downlink: it estimates the path, shares that among the videos, and
 * says when to send, repair and probe. It has no I/O and no clock. Times are in microseconds, rates
 * in bits a second, and sizes in bytes on the wire, with all headers.
 */
#pragma once

#include "congestion/sums.h"

/* For every packet that leaves for the peer. */
static inline void th_controller_sent(struct th_controller *controller, enum th_traffic traffic,
                                      size_t size, uint64_t now)
{
    struct th_sending *sending = &controller->sending;
    if (__builtin_expect(traffic <= TH_TRAFFIC_VIDEO && now < sending->sum_until, 1))
        sending->summed[traffic] += size;
    else
        th_controller_enter(controller, traffic, size, now);
    /* Padding fills the gaps that video leaves, and must not hold it back. */
    if (traffic != TH_TRAFFIC_PROBE)
        th_pacer_sent(&sending->pacer, size, traffic == TH_TRAFFIC_REPAIR, now);
    if ((traffic == TH_TRAFFIC_VIDEO || traffic == TH_TRAFFIC_PROBE) && !sending->unanswered++)
        controller->unanswered_since = now;
}

/* The first takes the packets of one feedback message, in any portions, and the second follows. */
void th_controller_acks(struct th_controller *controller, const struct th_acks *acks, uint64_t now);
void th_controller_acks_end(struct th_controller *controller, uint64_t now);
/* These two count only while no transport-wide feedback comes. `rtt` is 0 if it is not known. */
void th_controller_remb(struct th_controller *controller, uint64_t rate, uint64_t now);
void th_controller_report(struct th_controller *controller, uint8_t fraction_lost, uint32_t rtt,
                          uint64_t now);

/* 0 until the peer has given feedback of some kind. */
static inline uint32_t th_controller_estimate(const struct th_controller *controller)
{
    return controller->estimator.estimate.rate;
}

/* When th_controller_allocate is due. Feedback may bring that forward. */
static inline uint64_t th_controller_allocation_time(const struct th_controller *controller)
{
    return controller->allocation_time;
}

/*
 * Chooses each ladder's step. `count` may be 0. Peers that may be behind one bottleneck probe in
 * turn: this returns until when the others should wait, or 0, and `turn` is the last such time.
 */
uint64_t th_controller_allocate(struct th_controller *controller, struct th_ladder *ladders,
                                size_t count, uint64_t turn, uint64_t now);

/* When the next video packet may leave, with `queued` bytes waiting. `now` or earlier: at once. */
static inline uint64_t th_controller_send_time(const struct th_controller *controller,
                                               size_t queued, uint64_t now)
{
    return th_pacer_send_time(&controller->sending.pacer, queued, now);
}

bool th_controller_may_repair(const struct th_controller *controller, size_t size, uint64_t now);
/* When the next padding packet is due, or UINT64_MAX. Each packet and allocation may move that. */
uint64_t th_controller_probe_time(const struct th_controller *controller);
