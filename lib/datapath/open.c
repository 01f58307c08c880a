#include "datapath/open.h"

#include "datapath/forward.h"
#include "datapath/observe.h"
#include "datapath/prefetch.h"
#include "datapath/recover.h"
#include "datapath/resync.h"
#include "datapath/roaming.h"
#include "rtp/extension.h"
#include "srtp/ekt_field.h"

/* Received packets are added to the key's total this many at a time. */
#define CHARGE_STEP 4096

enum th_drop th_drop_for(enum th_status status)
{
    switch (status) {
    case TH_OK:
        return TH_ACCEPTED;
    case TH_AUTH:
        return TH_DROP_AUTH;
    case TH_REPLAY:
        return TH_DROP_REPLAY;
    case TH_TOO_OLD:
        return TH_DROP_TOO_OLD;
    case TH_BAD_EXTENSION:
        return TH_DROP_BAD_EXTENSION;
    case TH_BAD_EKT:
        return TH_DROP_BAD_EKT;
    case TH_CRYPTEX_REQUIRED:
        return TH_DROP_CRYPTEX_REQUIRED;
    case TH_CRYPTEX_OFF:
        return TH_DROP_CRYPTEX_OFF;
    case TH_UNENCRYPTED_RTCP:
        return TH_DROP_UNENCRYPTED_RTCP;
    case TH_KEY_EXHAUSTED:
        return TH_DROP_RX_KEY_EXHAUSTED;
    default:
        return TH_DROP_MALFORMED;
    }
}

/* Finds the header and the EKT field. */
static inline enum th_status measure(const struct th_peer *peer, struct th_arrival *arrival)
{
    size_t len = arrival->datagram.len;
    arrival->ekt_len = 0;
    if (th_unlikely(peer->ekt)) {
        if (len > TH_RTP_FIXED_LEN)
            arrival->ekt_len = (uint16_t)th_ekt_field_len(arrival->data + TH_RTP_FIXED_LEN,
                                                          len - TH_RTP_FIXED_LEN);
        if (arrival->ekt_len == 0)
            return TH_BAD_EKT;
    }
    size_t header_len = 0;
    enum th_status status = th_rtp_parse(arrival->data, len - arrival->ekt_len, &header_len);
    arrival->header_len = (uint16_t)header_len;
    return status;
}

static inline void add_open(struct th_worker *worker, struct th_arrival *arrival, uint8_t *plain)
{
    const struct th_stream *stream = arrival->stream;
    const struct th_peer *peer = stream->peer;
    if (th_unlikely(!stream->synced || peer->rx_alone || measure(peer, arrival) != TH_OK))
        return;
    uint64_t highest = stream->window.next - 1 - stream->offset;
    arrival->index = th_index_estimate(highest, th_rtp_seq(arrival->data));
    uint64_t position = arrival->index + stream->offset;
    if (th_unlikely(th_replay_check(&stream->window, position) != TH_OK ||
                    arrival->index >= TH_SRTP_LIMIT))
        return;
    th_prefetch_key(worker, &peer->rx, th_lines_between(worker, arrival));
    th_prefetch_stream(stream, position);
    th_batch_add_open(&worker->opens, &peer->rx, arrival->data,
                      arrival->datagram.len - arrival->ekt_len, arrival->header_len, plain,
                      arrival->index, &arrival->status);
}

void th_open_burst(struct th_worker *worker, struct th_arrival *arrivals, unsigned count)
{
    for (unsigned i = 0; i < count; i++) {
        if (th_likely(arrivals[i].stream))
            add_open(worker, &arrivals[i], th_plain_buffer(worker, i));
    }
    th_batch_open(&worker->opens);
    th_lookahead_start(worker, arrivals, count);
}

static __rte_noinline void charge_rx_key(struct th_worker *worker, struct th_peer *peer)
{
    uint64_t total = RTE_MIN(th_mark_load(peer->rx_total) + CHARGE_STEP, TH_SRTP_LIMIT);
    th_mark_store(peer->rx_total, total);
    th_peer_review_rx_limit(worker, peer, total);
}

static inline void count_arrival(struct th_worker *worker, struct th_stream *stream, size_t len)
{
    struct th_peer *peer = stream->peer;
    stream->heard = worker->now;
    th_tally_add(&peer->rx_packets, 1);
    th_tally_add(&peer->rx_bytes, len);
    if (th_unlikely(++peer->rtp_count % CHARGE_STEP == 0))
        charge_rx_key(worker, peer);
}

static inline void commit(struct th_stream *stream, uint64_t position)
{
    /* Under an old key the mark, which belongs to the new one, stays. */
    if (th_likely(position >= stream->window.next && stream->synced))
        th_mark_store(stream->mark, position - stream->offset + 1);
    th_replay_commit(&stream->window, position);
}

static inline enum th_drop check_media(struct th_packet *packet)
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

static __rte_always_inline enum th_drop accept_packet(struct th_worker *worker,
                                                      struct th_packet *packet)
{
    struct th_stream *stream = packet->stream;
    if (th_unlikely(stream->role != TH_ROLE_MEDIA)) {
        commit(stream, packet->position);
        return th_recover(worker, packet);
    }
    enum th_drop outcome = check_media(packet);
    if (th_unlikely(outcome != TH_ACCEPTED))
        return outcome;
    commit(stream, packet->position);
    if (th_likely(!stream->observed)) {
        th_forward(worker, packet);
        return TH_ACCEPTED;
    }
    th_observe(worker, packet);
    if (stream->setup.repair)
        th_history_open(&worker->history, packet, worker->now);
    th_forward(worker, packet);
    if (packet->record)
        th_history_close(&worker->history, packet->record);
    return TH_ACCEPTED;
}

enum th_drop th_accept(struct th_worker *worker, struct th_packet *packet)
{
    return accept_packet(worker, packet);
}

static inline struct th_packet opened(struct th_stream *stream, const struct th_arrival *arrival,
                                      const struct th_layer *layer, uint8_t *plain,
                                      uint64_t position)
{
    size_t sealed_len = (size_t)arrival->datagram.len - arrival->ekt_len;
    return (struct th_packet){
        .stream = stream,
        .plain = plain,
        .position = position,
        .header_len = arrival->header_len,
        .payload_len = (uint16_t)(sealed_len - arrival->header_len - th_layer_trailer_len(layer)),
        .wire_len = arrival->datagram.len,
        .ekt_len = arrival->ekt_len,
        .wire = arrival->data,
        .ekt = arrival->data + sealed_len,
    };
}

unsigned th_accept_run(struct th_worker *worker, struct th_arrival *arrivals, unsigned first,
                       unsigned count)
{
    unsigned accepted = 0;
    unsigned i = first;
    for (; i < count && th_likely(arrivals[i].stream && arrivals[i].status == TH_OK); i++) {
        const struct th_arrival *arrival = &arrivals[i];
        struct th_stream *stream = arrival->stream;
        struct th_peer *peer = stream->peer;

        /* Checked again, for its twin may have come earlier in this burst. */
        uint64_t position = arrival->index + stream->offset;
        enum th_status status = th_replay_check(&stream->window, position);
        if (th_unlikely(status != TH_OK)) {
            th_drop(worker, th_drop_for(status));
            continue;
        }
        count_arrival(worker, stream, arrival->datagram.len);
        struct th_packet packet =
            opened(stream, arrival, &peer->rx, th_plain_buffer(worker, i), position);
        enum th_drop outcome = accept_packet(worker, &packet);
        if (th_likely(outcome == TH_ACCEPTED))
            accepted++;
        else
            th_drop(worker, outcome);
    }
    th_count(worker, TH_COUNT_RX_ACCEPTED, accepted);
    return i;
}

enum th_drop th_open_alone(struct th_worker *worker, struct th_stream *stream,
                           const struct th_arrival *arrival, uint8_t *plain)
{
    struct th_peer *peer = stream->peer;
    struct th_arrival measured = *arrival;
    enum th_status status = measure(peer, &measured);
    struct th_guess found;
    if (status == TH_OK)
        status = th_resync_open(worker, stream, &measured, plain, &found);
    if (status != TH_OK)
        return th_drop_for(status);

    struct th_packet packet = opened(stream, &measured, found.layer, plain, found.position);
    packet.recovered = !arrival->frame;
    if (!packet.recovered) {
        count_arrival(worker, stream, arrival->datagram.len);
        if (found.position >= stream->window.next)
            th_roaming_rtp(worker, peer, &arrival->datagram.source);
    }
    return th_accept(worker, &packet);
}

bool th_open_undeclared(struct th_worker *worker, const struct th_peer *peer,
                        const struct th_arrival *arrival, uint8_t *plain, uint64_t *index)
{
    struct th_arrival measured = *arrival;
    return measure(peer, &measured) == TH_OK &&
           th_resync_open_first(worker, &peer->rx, &measured, plain, index);
}
