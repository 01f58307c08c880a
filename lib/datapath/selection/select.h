/* Which subscribers are sent a stream just now: pauses, last_n and layers. */
#pragma once

#include "datapath/tables/room.h"

/*
 * The first decides anew what one subscriber gets of the stream and its simulcast group. The second
 * does so for every subscriber.
 */
void th_select_for(struct th_runtime *runtime, struct th_stream *stream,
                   const struct th_peer *subscriber);
void th_select_all(struct th_runtime *runtime, struct th_stream *stream);

/*
 * The first marks one stream as stopped. The second does so for each of the peer's streams that has
 * had no media since the last report.
 */
void th_select_silent(struct th_runtime *runtime, struct th_stream *stream);
void th_select_notice_silence(struct th_runtime *runtime, const struct th_peer *peer);
/* It flows again, from the packet at `position`, which has yet to be forwarded. */
void th_select_revive(struct th_runtime *runtime, struct th_stream *stream, uint64_t position);
