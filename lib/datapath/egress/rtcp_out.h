/* Sealing and sending one SRTCP packet. */
#pragma once

#include "datapath/egress/egress.h"
#include "rtp/rtcp_write.h"

/* Fits every MTU that can be configured, with IPv6 and SRTCP around it. */
#define TH_RTCP_ROOM 496

/* A compound packet that is being written. */
struct th_rtcp_draft {
    struct th_rtcp_writer writer;
    uint8_t buffer[TH_RTCP_ROOM];
};

/* Empties the draft, and returns its writer. */
static inline struct th_rtcp_writer *th_rtcp_draft(struct th_rtcp_draft *draft)
{
    draft->writer = (struct th_rtcp_writer){.data = draft->buffer, .size = sizeof(draft->buffer)};
    return &draft->writer;
}

/* The same for the relay's own compound, which RFC 3550 6.1 starts with a report and a CNAME. */
struct th_rtcp_writer *th_rtcp_begin(const struct th_egress *egress, const struct th_peer *peer,
                                     struct th_rtcp_draft *draft,
                                     const struct th_report_block *blocks, size_t count);

/* Fetches what th_rtcp_send will touch, in stages as a timer's `prefetch` does. */
void th_rtcp_send_prefetch(const struct th_peer *peer, unsigned stage);
void th_rtcp_send(struct th_egress *egress, struct th_peer *peer,
                  const struct th_rtcp_writer *writer);
