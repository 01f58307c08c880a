/* Prepares and gives up the optional state of a leg: its options, repair and selector. */
#pragma once

#include "control/tables/change.h"

/* One subscriber as it will be after the change. */
struct th_subscriber {
    struct th_control_peer *control_peer;
    const struct th_peer_spec *spec;
    struct th_key_marks *marks;
};

extern const struct th_subscription_options th_no_options;

/*
 * Returns NULL if the leg needs none. It takes over what still serves of `old`, which may be NULL.
 * The leg is merged if the subscription names another SSRC than the stream's.
 */
struct th_leg_extra *th_plan_extra(struct th_table_change *change,
                                   const struct th_subscriber *subscriber,
                                   const struct th_subscription_spec *subscription,
                                   const struct th_stream_spec *stream,
                                   const struct th_leg_extra *old);

/* Gives up what `old` has and `new`, which may be NULL, has not taken over. */
void th_retire_extra(struct th_table_change *change, struct th_key_marks *marks,
                     struct th_leg_extra *old, const struct th_leg_extra *new);

/*
 * The layers of a merged group share one extra. These find it among the legs that are running, or
 * among those that this change has planned so far; NULL if it has none there.
 */
struct th_leg_extra *th_running_merge(const struct th_table_change *change,
                                      const struct th_peer *subscriber, uint32_t ssrc);
struct th_leg_extra *th_planned_merge(const struct th_table_change *change,
                                      const struct th_peer *subscriber, uint32_t ssrc);
