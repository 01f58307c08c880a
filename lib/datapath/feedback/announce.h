/* Passes a publisher's sender reports and BYEs on to its subscribers. */
#pragma once

#include "datapath/egress/egress.h"
#include "rtp/rtcp.h"

/* Subscribers tie a publisher's streams together by its CNAME, for lip sync. It may be missing. */
struct th_cname {
    const uint8_t *text;
    size_t len;
};

/* To those who are being sent the stream. */
void th_announce_report(struct th_egress *egress, const struct th_stream *stream,
                        const struct th_sender_info *info, struct th_cname cname);
/* To all its subscribers; but a merged stream ends only with its last layer. */
void th_announce_bye(struct th_egress *egress, struct th_stream *stream, struct th_cname cname);
