/* Prepares a change to the legs that lead to a peer, and to those from its streams. */
#pragma once

#include "control/tables/change.h"

void th_plan_legs(struct th_table_change *change);

/*
 * Calls `visit` for each media stream of the room's other peers that either spec may subscribe to.
 * Either spec may be NULL.
 */
void th_each_subscribed(const struct th_tables *tables, struct th_peer *peer,
                        const struct th_peer_spec *one, const struct th_peer_spec *other,
                        void (*visit)(void *context, struct th_stream *stream), void *context);
