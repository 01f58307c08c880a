/* The streams that a peer's subscriptions name. */
#pragma once

#include "control/tables/change.h"

/*
 * Calls `visit` for each media stream of the room's other peers that either spec may subscribe to.
 * Either spec may be NULL. The first stream of a merged group comes before its others.
 */
void th_each_subscribed(const struct th_tables *tables, struct th_peer *peer,
                        const struct th_peer_spec *one, const struct th_peer_spec *other,
                        void (*visit)(void *context, struct th_stream *stream), void *context);
