/* What happens to a packet once it has authenticated. */
#pragma once

#include "datapath/fanout/fanout.h"
#include "datapath/ingress/ingress.h"
#include "datapath/ingress/observe.h"
#include "rtp/extension.h"

/* From here on the position counts as received, also after a restart. */
static inline void th_commit_position(struct th_stream *stream, uint64_t position)
{
    /* The mark counts under the current key, so a packet under the old one does not move it. */
    if (th_likely(position >= stream->window.next && stream->synced))
        th_mark_store(stream->mark, position - stream->offset + 1);
    th_replay_commit(&stream->window, position);
}

/* Checks the header extensions, and under double takes the OHB off the payload. */
static __rte_always_inline enum th_drop th_check_media(struct th_opened_packet *packet)
{
    if (th_unlikely(!th_elements_valid(packet->plain, packet->header_len)))
        return TH_DROP_BAD_EXTENSION;
    if (th_likely(packet->stream->peer->is_double)) {
        packet->original = th_fields_load(packet->plain);
        size_t ohb_len =
            th_ohb_read(packet->plain + packet->header_len, packet->payload_len, &packet->original);
        if (th_unlikely(ohb_len == 0))
            return TH_DROP_BAD_OHB;
        packet->payload_len -= ohb_len;
    }
    return TH_ACCEPTED;
}

/* Checks and forwards an authentic media packet whose position has passed the replay check. */
static __rte_always_inline enum th_drop th_accept_media(struct th_ingress *ingress,
                                                        struct th_opened_packet *packet)
{
    struct th_stream *stream = packet->stream;
    enum th_drop outcome = th_check_media(packet);
    if (th_unlikely(outcome != TH_ACCEPTED))
        return outcome;
    th_commit_position(stream, packet->position);
    if (th_likely(!stream->observed)) {
        th_fan_out(ingress->egress, packet);
        return TH_ACCEPTED;
    }
    th_observe(ingress->runtime, packet);
    if (stream->setup.repair)
        th_history_open(ingress->history, packet, ingress->runtime->now);
    th_fan_out(ingress->egress, packet);
    if (packet->entry)
        th_history_close(ingress->history, packet->entry);
    return TH_ACCEPTED;
}
