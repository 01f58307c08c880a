#include "endpoint/rtp/outbound.h"

#include "endpoint/hop/send.h"
#include "endpoint/video/marking.h"
#include "srtp/repair.h"

/* This is longer than the relay takes to report on a packet. */
#define TAIL_WAIT_US (3 * TH_US_PER_S / 2)
#define TAIL_TRIES 2

/* Returns the record of an RTX or FEC SSRC, with its `next_seq` above its mark. */
static struct th_outbound *repair_stream(struct th_hop *hop, uint32_t ssrc)
{
    struct th_outbound *stream = th_outbound_get(hop, ssrc);
    if (stream && !stream->numbered) {
        stream->next_seq = (uint16_t)th_hop_resume_sending(hop, stream, TH_COUNTER_HOP, 0);
        stream->numbered = true;
    }
    return stream;
}

static void send_repair(struct th_hop *hop, struct th_outbound *repair, uint8_t *data, size_t len,
                        enum th_endpoint_event event)
{
    struct th_packet packet = {.len = len, .size = hop->wire_max, .flags = TH_PACKET_REPAIR};
    packet.data = data;
    enum th_status status = th_hop_seal(hop, repair, &packet);
    repair->next_seq += status == TH_OK || status == TH_REPLAY;
    th_hop_send_rtp(hop, &packet, event);
}

static void send_fec(struct th_hop *hop, struct th_outbound *stream)
{
    struct th_outbound *repair = repair_stream(hop, stream->options->fec_ssrc);
    if (!repair)
        return;
    uint8_t data[TH_PACKET_MAX];
    struct th_rtp_id id = {stream->options->fec_ssrc, repair->next_seq, stream->options->fec_pt};
    size_t len = th_fec_write(&stream->fec, data, sizeof(data), id, stream->info.rtp_timestamp);
    send_repair(hop, repair, data, len, TH_SENT_FEC);
}

static void add_to_fec(struct th_hop *hop, struct th_outbound *stream, const uint8_t *data,
                       size_t len)
{
    enum th_status status = th_fec_add(&stream->fec, data, len, data + len, 0);
    if (status == TH_TOO_OLD) {
        send_fec(hop, stream);
        status = th_fec_add(&stream->fec, data, len, data + len, 0);
    }
    if (status != TH_OK)
        th_count_drop(&hop->counters, status);
    if (stream->fec.count >= stream->options->fec_block)
        send_fec(hop, stream);
}

static void note_sent(struct th_hop *hop, struct th_outbound *stream, uint64_t index,
                      const uint8_t *rtp, size_t len, size_t header_len)
{
    if (index >= stream->highest) {
        stream->highest = index;
        stream->info.rtp_timestamp = th_rtp_timestamp(rtp);
        stream->sent_at = hop->now;
        stream->tail_tries = 0;
    }
    /* RFC 3550 6.4.1: padding is not payload. */
    size_t padding = rtp[0] & TH_RTP_PADDING ? rtp[len - 1] : 0;
    stream->info.packets++;
    stream->info.octets += (uint32_t)(len - header_len > padding ? len - header_len - padding : 0);
    stream->health.unreported++;
}

static void number_above_marks(struct th_hop *hop, struct th_outbound *stream, uint16_t seq)
{
    const uint32_t *roc = stream->options->roc;
    uint64_t outer = th_hop_resume_sending(hop, stream, TH_COUNTER_HOP, roc[TH_COUNTER_HOP]);
    uint64_t inner = th_hop_resume_sending(hop, stream, TH_COUNTER_INNER, roc[TH_COUNTER_INNER]);
    if (outer || inner)
        stream->seq_shift = (uint16_t)((outer > inner ? outer : inner) - seq);
    stream->numbered = true;
}

static enum th_status seal_shifted(struct th_hop *hop, struct th_outbound *stream,
                                   const uint8_t *rtp, size_t len, struct th_packet *wire)
{
    if (!stream->numbered)
        number_above_marks(hop, stream, th_rtp_seq(rtp));
    memcpy(wire->data, rtp, wire->len = len);
    th_store16(wire->data + 2, (uint16_t)(th_rtp_seq(rtp) + stream->seq_shift));
    return th_hop_seal(hop, stream, wire);
}

/*
 * A used SEQ comes again either in a duplicate, or because the local program has restarted. Two
 * collisions in a row that are not duplicates mean a restart.
 */
static bool collides_again(struct th_outbound *stream, const uint8_t *rtp)
{
    uint64_t index = th_index_estimate(stream->highest, th_rtp_seq(rtp) + stream->seq_shift);
    const struct th_cached_packet *cached = th_packet_cache_get(&stream->history, index);
    bool copy = cached && th_rtp_timestamp(cached->data) == th_rtp_timestamp(rtp);
    return !copy && ++stream->collisions > 1;
}

static void seal(struct th_hop *hop, struct th_outbound *stream, const uint8_t *rtp, size_t len,
                 struct th_packet *wire)
{
    enum th_status status = seal_shifted(hop, stream, rtp, len, wire);
    if (!stream->numbered)
        status = seal_shifted(hop, stream, rtp, len, wire);
    if (status == TH_TOO_OLD || (status == TH_REPLAY && collides_again(stream, rtp))) {
        stream->seq_shift = (uint16_t)(stream->highest + 1 - th_rtp_seq(rtp));
        status = seal_shifted(hop, stream, rtp, len, wire);
        /* If an SSRC returns under other keys, only the library knows its last index. */
        for (unsigned step = 0; step < 0x10000 && (status == TH_TOO_OLD || status == TH_REPLAY);
             step += TH_REPLAY_WINDOW) {
            stream->seq_shift += TH_REPLAY_WINDOW;
            status = seal_shifted(hop, stream, rtp, len, wire);
        }
    }
    if (status == TH_OK)
        stream->collisions = 0;
}

void th_outbound_rtp(struct th_hop *hop, uint8_t *data, size_t len)
{
    hop->counters.events[TH_LOCAL_RTP]++;
    size_t header_len = 0;
    enum th_status status = th_rtp_parse(data, len, &header_len);
    if (status != TH_OK) {
        th_count_drop(&hop->counters, status);
        return;
    }
    struct th_outbound *stream = th_outbound_get(hop, th_rtp_ssrc(data));
    if (!stream)
        return;
    if (!stream->options) {
        const struct th_stream_options *named = th_stream_options(hop->options, th_rtp_ssrc(data));
        stream->options = named->ssrc == th_rtp_ssrc(data) ? named : &hop->options->others;
    }

    /* This comes before the seal and the history, so that every repair has the marking too. */
    th_marking_add(hop->options, &stream->marking, data, &len, &header_len);

    uint8_t buffer[TH_PACKET_MAX];
    struct th_packet wire = {.data = buffer, .size = hop->wire_max};
    seal(hop, stream, data, len, &wire);
    if (wire.status == TH_OK)
        note_sent(hop, stream, wire.index, data, len, header_len);
    if (!th_hop_send_rtp(hop, &wire, TH_SENT_RTP))
        return;

    if (th_repairs_wire(hop)) {
        data = wire.data;
        len = wire.len;
    } else {
        th_store16(data + 2, th_rtp_seq(wire.data));
        len = wire.cryptex ? th_cryptex_as_opened(data, len) : len;
    }
    const struct th_stream_options *options = stream->options;
    if (options->rtx && options->rtx_pt[th_rtp_pt(data)] != TH_NO_PT)
        th_packet_cache_put(&stream->history, wire.index, data, len);
    else
        th_packet_cache_put(&stream->history, wire.index, wire.data, wire.len);
    if (options->fec_block)
        add_to_fec(hop, stream, data, len);
}

static void send_again(struct th_hop *hop, const struct th_outbound *stream,
                       const struct th_cached_packet *cached)
{
    const struct th_stream_options *options = stream->options;
    uint8_t pt = options->rtx ? options->rtx_pt[th_rtp_pt(cached->data)] : TH_NO_PT;
    if (pt == TH_NO_PT) {
        th_hop_resend(hop, cached);
        return;
    }
    struct th_outbound *repair = repair_stream(hop, options->rtx_ssrc);
    if (!repair)
        return;

    uint8_t data[TH_PACKET_MAX];
    size_t len = cached->len;
    size_t header_len = 0;
    th_rtp_parse(cached->data, len, &header_len);
    enum th_status status =
        th_rtx_wrap(data, sizeof(data), cached->data, &len, header_len, th_rtx_form(hop),
                    (struct th_rtp_id){options->rtx_ssrc, repair->next_seq, pt});
    if (status == TH_OK)
        send_repair(hop, repair, data, len, TH_SENT_RTX);
    else
        th_count_drop(&hop->counters, status);
}

void th_outbound_nack(struct th_hop *hop, uint32_t ssrc, uint16_t seq)
{
    hop->counters.events[TH_RECEIVED_NACKS]++;
    struct th_outbound *stream = th_streams_find(&hop->outbound, ssrc);
    if (!stream) {
        th_count_drop(&hop->counters, TH_NOT_IN_HISTORY);
        return;
    }
    stream->nacked = true;
    uint64_t index = th_index_estimate(stream->highest, seq);
    const struct th_cached_packet *cached = th_packet_cache_get(&stream->history, index);
    /* A receiver may probe for the packet after the last, or the one before the first. */
    bool probe = index == stream->highest + 1 || index + stream->info.packets == stream->highest;
    if (cached)
        send_again(hop, stream, cached);
    else if (!probe)
        th_count_drop(&hop->counters, TH_NOT_IN_HISTORY);
}

void th_outbound_repeat_tail(struct th_hop *hop, struct th_outbound *stream)
{
    const struct th_cached_packet *cached = th_packet_cache_get(&stream->history, stream->highest);
    if (cached && stream->nacked && stream->health.reported &&
        stream->reported_seq != (uint16_t)stream->highest &&
        hop->now - stream->sent_at > TAIL_WAIT_US && stream->tail_tries < TAIL_TRIES) {
        stream->tail_tries++;
        send_again(hop, stream, cached);
    }
}
