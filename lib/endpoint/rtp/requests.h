/* What a receiver with --nack, --rtx or --layers asks the relay for: lost packets, and keyframes.
 */
#pragma once

#include "endpoint/rtp/reports.h"

/* Call this after a change to the stream, so that its next request is sent in time. */
void th_requests_wake(struct th_hop *hop, const struct th_inbound *stream);
/* Sends the requests that are due, and returns when it next needs a call. */
uint64_t th_requests_poll(struct th_reports *reports);
