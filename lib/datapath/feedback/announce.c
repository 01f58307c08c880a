#include "datapath/feedback/announce.h"

#include "datapath/egress/rtcp_out.h"
#include "datapath/runtime/prefetch.h"

/* The cache misses of this many subscribers overlap. */
#define LEGS_AT_ONCE 16

static void prefetch_subscribers(const struct th_leg *legs, size_t count)
{
    th_prefetch_lines(legs, count);
    for (size_t i = 0; i < count; i++) {
        if (legs[i].hold)
            continue;
        th_prefetch(&legs[i].out->peer);
        if (legs[i].extra)
            th_prefetch(legs[i].extra);
    }
    for (unsigned stage = 0; stage < TH_PREFETCH_STAGES; stage++) {
        for (size_t i = 0; i < count; i++)
            if (!legs[i].hold)
                th_rtcp_send_prefetch(legs[i].out->peer, stage);
    }
}

/* A sender report, or without `info` a BYE. */
static void announce(struct th_egress *egress, struct th_peer *subscriber, uint32_t ssrc,
                     const struct th_sender_info *info, struct th_cname cname)
{
    struct th_rtcp_draft draft;
    struct th_rtcp_writer *writer = th_rtcp_draft(&draft);
    th_rtcp_write_report(writer, ssrc, info, NULL, 0);
    if (cname.text)
        th_rtcp_write_cname(writer, ssrc, cname.text, cname.len);
    if (!info)
        th_rtcp_write_bye(writer, &ssrc, 1);
    th_rtcp_send(egress, subscriber, writer);
}

void th_announce_report(struct th_egress *egress, const struct th_stream *stream,
                        const struct th_sender_info *info, struct th_cname cname)
{
    for (uint32_t i = 0; i < stream->leg_count; i++) {
        const struct th_leg *leg = &stream->legs[i];
        if (i % LEGS_AT_ONCE == 0)
            prefetch_subscribers(leg, RTE_MIN(stream->leg_count - i, (uint32_t)LEGS_AT_ONCE));
        struct th_selector *merger = th_leg_merger(leg);
        /* A merged layer's timestamps have no offset until its first packet has gone. */
        if (leg->hold || (merger && merger->switched))
            continue;
        struct th_sender_info own = *info;
        if (merger) {
            merger->clock = stream->clock;
            own.rtp_timestamp += merger->splice.offsets.timestamp;
            own.packets = merger->packets;
            own.octets = merger->octets;
        }
        announce(egress, leg->out->peer, th_leg_ssrc(stream, leg), &own, cname);
    }
}

void th_announce_bye(struct th_egress *egress, struct th_stream *stream, struct th_cname cname)
{
    bool group_goes_on = false;
    TH_EACH_LAYER (layer, stream)
        group_goes_on |= layer != stream && layer->live;
    for (const struct th_leg *leg = stream->legs; leg < stream->legs + stream->leg_count; leg++) {
        if (leg->out && !(group_goes_on && th_leg_merger(leg)))
            announce(egress, leg->out->peer, th_leg_ssrc(stream, leg), NULL, cname);
    }
}
