/* A room's active speakers, ranked by the audio level in their headers (RFC 6464). */
#pragma once

#include "datapath/tables/room.h"

/* Enters the stream in the room's list of candidates, or takes it out. */
void th_speakers_list(struct th_room *room, struct th_stream *stream, bool is_candidate);

/* After the list or the room's last_n has changed. With `all`, every stream is selected anew. */
void th_speakers_review(struct th_runtime *runtime, struct th_room *room, bool all);
