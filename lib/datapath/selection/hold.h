/* Opening and closing a leg. */
#pragma once

#include "datapath/tables/stream.h"

/* For a leg that has just opened and has sent nothing since: its first packet is at `position`. */
void th_leg_start_at(struct th_stream *stream, struct th_leg *leg, uint64_t position);

/* Sets the leg's reasons to hold. If that opens it, it goes on from `position`, with no gap. */
void th_leg_set_hold(struct th_stream *stream, struct th_leg *leg, unsigned hold,
                     uint64_t position);

/* Sets or clears some reasons. A leg that opens goes on from the next packet, and gets a keyframe.
 */
void th_leg_hold(struct th_runtime *runtime, struct th_stream *stream, struct th_leg *leg,
                 unsigned reasons, bool held);

/* For a leg that is being removed, alone or with its stream. Nothing refers to it afterwards. */
void th_leg_end(const struct th_stream *stream, struct th_leg *leg);
