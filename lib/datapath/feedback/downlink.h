/* What a peer's RTCP says of the path to it. */
#pragma once

#include "datapath/egress/egress.h"
#include "rtp/rtcp_write.h"

/* A report block about a stream that the peer subscribes to. */
void th_downlink_report(struct th_peer *peer, const struct th_stream *stream,
                        const struct th_report_block *block, uint64_t now);

/* After the last block of a report. */
void th_downlink_report_end(struct th_runtime *runtime, const struct th_peer *peer);

/* Fetches what th_downlink_feedback will touch, in stages as a timer's `prefetch` does. */
void th_downlink_prefetch(const struct th_peer *peer, unsigned stage);
void th_downlink_feedback(struct th_runtime *runtime, struct th_peer *peer,
                          struct th_twcc_reader *reader);
void th_downlink_remb(struct th_runtime *runtime, const struct th_peer *peer, uint64_t rate);

/* RFC 3611 4.4 and 4.5, which give the round trip to a peer that is sent no sender reports. */
void th_downlink_extended_report(struct th_egress *egress, struct th_peer *peer,
                                 const struct th_rtcp *xr);
