/* Which subscribers are sent a stream just now: pauses, last_n and simulcast layers. */
#pragma once

#include "datapath/worker.h"

/* Sets or clears reasons to hold. A leg that opens goes on from the next packet, with no gap. */
void th_leg_hold(struct th_worker *worker, struct th_stream *stream, struct th_leg *leg,
                 unsigned reasons, bool held);

/* Decides anew for one subscriber, who need not have a leg on this very stream; or for all. */
void th_select_for(struct th_worker *worker, struct th_stream *stream,
                   const struct th_peer *subscriber);
void th_select_all(struct th_worker *worker, struct th_stream *stream);

/* A stream has stopped: this one, or those of the peer with no media since the last report. */
void th_select_silent(struct th_worker *worker, struct th_stream *stream);
void th_select_notice_silence(struct th_worker *worker, const struct th_peer *peer);
/* It flows again, from the packet at `position`, which has yet to be forwarded. */
void th_select_revive(struct th_worker *worker, struct th_stream *stream, uint64_t position);

/* Whether a switch to this layer is still under way. */
bool th_select_awaits_keyframe(struct th_stream *stream);

/* Completes the switches to this layer. The packet at `position` is the first to be sent. */
void th_select_at_keyframe(struct th_stream *stream, uint64_t position);
