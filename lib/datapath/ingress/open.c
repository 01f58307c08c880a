#include "datapath/ingress/open.h"

#include "datapath/ingress/accept.h"
#include "datapath/ingress/framing.h"
#include "datapath/ingress/recover.h"
#include "datapath/ingress/resync.h"
#include "datapath/ingress/roaming.h"
#include "datapath/ingress/rx_key.h"

/* Received packets are added to the key's total this many at a time. */
#define CHARGE_STEP 4096

static inline void add_open(struct th_ingress *ingress, struct th_arrival *arrival)
{
    const struct th_stream *stream = arrival->stream;
    const struct th_peer *peer = stream->peer;
    if (th_unlikely(!stream->synced || peer->rx_unbatched ||
                    th_arrival_measure(peer, arrival) != TH_OK))
        return;
    uint64_t highest = stream->window.next - 1 - stream->offset;
    arrival->index = th_index_estimate(highest, th_rtp_seq(arrival->data));
    uint64_t position = arrival->index + stream->offset;
    if (th_unlikely(th_replay_check(&stream->window, position) != TH_OK ||
                    arrival->index >= TH_SRTP_LIMIT))
        return;
    th_batch_add_open(&ingress->opens, &peer->rx, arrival->data,
                      arrival->datagram.len - arrival->ekt_len, arrival->header_len, arrival->plain,
                      arrival->index, &arrival->status);
}

void th_open_batch(struct th_ingress *ingress, struct th_arrival *arrivals, unsigned count)
{
    for (unsigned i = 0; i < count; i++) {
        if (th_likely(arrivals[i].stream))
            add_open(ingress, &arrivals[i]);
    }
    th_batch_open(&ingress->opens);
}

static __rte_noinline void charge_rx_key(struct th_runtime *runtime, struct th_peer *peer)
{
    uint64_t total = RTE_MIN(th_mark_load(peer->rx_total) + CHARGE_STEP, TH_SRTP_LIMIT);
    th_mark_store(peer->rx_total, total);
    th_peer_review_rx_limit(runtime, peer, total);
}

static inline void count_arrival(struct th_runtime *runtime, struct th_stream *stream, size_t len)
{
    struct th_peer *peer = stream->peer;
    stream->heard = runtime->now;
    th_stat_add(&peer->rx_packets, 1);
    th_stat_add(&peer->rx_bytes, len);
    if (th_unlikely(++peer->rtp_count % CHARGE_STEP == 0))
        charge_rx_key(runtime, peer);
}

static __rte_always_inline enum th_drop accept_packet(struct th_ingress *ingress,
                                                      struct th_opened_packet *packet)
{
    if (th_likely(packet->stream->role == TH_ROLE_MEDIA))
        return th_accept_media(ingress, packet);
    th_commit_position(packet->stream, packet->position);
    return th_recover(ingress, packet);
}

unsigned th_accept_run(struct th_ingress *ingress, struct th_arrival *arrivals, unsigned first,
                       unsigned count)
{
    unsigned accepted = 0;
    unsigned i = first;
    for (; i < count && th_likely(arrivals[i].stream && arrivals[i].status == TH_OK); i++) {
        const struct th_arrival *arrival = &arrivals[i];
        struct th_stream *stream = arrival->stream;
        struct th_peer *peer = stream->peer;

        /* It is checked again, since a copy of it may have come earlier in this burst. */
        uint64_t position = arrival->index + stream->offset;
        enum th_status status = th_replay_check(&stream->window, position);
        if (th_unlikely(status != TH_OK)) {
            th_drop(ingress->runtime, th_drop_for(status));
            continue;
        }
        count_arrival(ingress->runtime, stream, arrival->datagram.len);
        struct th_opened_packet packet =
            th_arrival_opened(stream, arrival, &peer->rx, arrival->plain, position);
        enum th_drop outcome = accept_packet(ingress, &packet);
        if (th_likely(outcome == TH_ACCEPTED))
            accepted++;
        else
            th_drop(ingress->runtime, outcome);
    }
    th_count(ingress->runtime, TH_COUNT_RX_ACCEPTED, accepted);
    return i;
}

enum th_drop th_open_single(struct th_ingress *ingress, struct th_stream *stream,
                            const struct th_arrival *arrival, uint8_t *plain)
{
    struct th_opened_packet packet;
    enum th_status status = th_resync_open(ingress, stream, arrival, plain, &packet);
    if (status != TH_OK)
        return th_drop_for(status);
    count_arrival(ingress->runtime, stream, arrival->datagram.len);
    if (packet.position >= stream->window.next)
        th_roaming_rtp(ingress->runtime, stream->peer, &arrival->datagram.source);
    return accept_packet(ingress, &packet);
}
