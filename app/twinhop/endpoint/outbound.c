/* From the local program to the relay: media, its FEC, and the answers to NACKs. */
#include "participant.h"
#include "srtp/batch.h"
#include "srtp/privacy.h"

/* Longer than the relay takes to report on a packet. */
#define TAIL_WAIT_US (3 * TH_US_PER_S / 2)
#define TAIL_TRIES 2

/* The stream of an RTX or FEC SSRC, ready for its `next_seq`. */
static struct th_outbound *repair_stream(struct th_participant *self, uint32_t ssrc)
{
    struct th_outbound *stream = th_outbound_get(self, ssrc);
    if (stream && !stream->numbered) {
        stream->next_seq = (uint16_t)th_transmit_resume(self, stream, TH_COUNTER_HOP, 0);
        stream->numbered = true;
    }
    return stream;
}

static void send_repair(struct th_participant *self, struct th_outbound *repair, uint8_t *data,
                        size_t len, enum th_event event)
{
    struct th_packet packet = {.len = len, .size = self->wire_max, .flags = TH_PACKET_REPAIR};
    packet.data = data;
    enum th_status status = th_transmit_seal(self, repair, &packet);
    repair->next_seq += status == TH_OK || status == TH_REPLAY;
    th_transmit_rtp(self, &packet, event);
}

static void send_fec(struct th_participant *self, struct th_outbound *stream)
{
    struct th_outbound *repair = repair_stream(self, stream->options->fec_ssrc);
    if (!repair)
        return;
    uint8_t data[TH_PACKET_MAX];
    struct th_rtp_id id = {stream->options->fec_ssrc, repair->next_seq, stream->options->fec_pt};
    size_t len = th_fec_write(&stream->fec, data, sizeof(data), id, stream->info.rtp_timestamp);
    send_repair(self, repair, data, len, TH_SENT_FEC);
}

static void add_to_fec(struct th_participant *self, struct th_outbound *stream, const uint8_t *data,
                       size_t len)
{
    enum th_status status = th_fec_add(&stream->fec, data, len, data + len, 0);
    if (status == TH_TOO_OLD) {
        send_fec(self, stream);
        status = th_fec_add(&stream->fec, data, len, data + len, 0);
    }
    if (status != TH_OK)
        th_count_drop(&self->counters, status);
    if (stream->fec.count >= stream->options->fec_block)
        send_fec(self, stream);
}

/* FEC over plain RTP must see the header as the far side will, once Cryptex has carried it. */
static size_t as_opened(uint8_t *rtp, size_t len)
{
    if (!(rtp[0] & TH_RTP_EXTENSION)) {
        size_t end = th_rtp_csrc_end(rtp);
        memmove(rtp + end + 4, rtp + end, len - end);
        th_cryptex_add_block(rtp);
        len += 4;
    }
    th_cryptex_mark(rtp);
    th_cryptex_unmark(rtp);
    return len;
}

static void note_sent(struct th_participant *self, struct th_outbound *stream, uint64_t index,
                      const uint8_t *rtp, size_t len, size_t header_len)
{
    if (index >= stream->highest) {
        stream->highest = index;
        stream->info.rtp_timestamp = th_rtp_timestamp(rtp);
        stream->sent_at = self->now;
        stream->tail_tries = 0;
    }
    /* RFC 3550 6.4.1: padding is not payload. */
    size_t padding = rtp[0] & TH_RTP_PADDING ? rtp[len - 1] : 0;
    stream->info.packets++;
    stream->info.octets += (uint32_t)(len - header_len > padding ? len - header_len - padding : 0);
    stream->health.unreported++;
}

static void number_above_marks(struct th_participant *self, struct th_outbound *stream,
                               uint16_t seq)
{
    const uint32_t *roc = stream->options->roc;
    uint64_t hop = th_transmit_resume(self, stream, TH_COUNTER_HOP, roc[TH_COUNTER_HOP]);
    uint64_t inner = th_transmit_resume(self, stream, TH_COUNTER_INNER, roc[TH_COUNTER_INNER]);
    if (hop || inner)
        stream->seq_shift = (uint16_t)((hop > inner ? hop : inner) - seq);
    stream->numbered = true;
}

static enum th_status seal_shifted(struct th_participant *self, struct th_outbound *stream,
                                   const uint8_t *rtp, size_t len, struct th_packet *wire)
{
    if (!stream->numbered)
        number_above_marks(self, stream, th_rtp_seq(rtp));
    memcpy(wire->data, rtp, wire->len = len);
    th_store16(wire->data + 2, (uint16_t)(th_rtp_seq(rtp) + stream->seq_shift));
    return th_transmit_seal(self, stream, wire);
}

/* A used number comes again with a copy of its packet, or because the program has started again. */
static bool collides_again(struct th_outbound *stream, const uint8_t *rtp)
{
    uint64_t index = th_index_estimate(stream->highest, th_rtp_seq(rtp) + stream->seq_shift);
    const struct th_kept_packet *kept = th_history_get(&stream->history, index);
    bool copy = kept && th_rtp_timestamp(kept->data) == th_rtp_timestamp(rtp);
    return !copy && ++stream->collisions > 1;
}

static void seal(struct th_participant *self, struct th_outbound *stream, const uint8_t *rtp,
                 size_t len, struct th_packet *wire)
{
    enum th_status status = seal_shifted(self, stream, rtp, len, wire);
    if (!stream->numbered)
        status = seal_shifted(self, stream, rtp, len, wire);
    if (status == TH_TOO_OLD || (status == TH_REPLAY && collides_again(stream, rtp))) {
        stream->seq_shift = (uint16_t)(stream->highest + 1 - th_rtp_seq(rtp));
        status = seal_shifted(self, stream, rtp, len, wire);
        /* Only the library knows how far an SSRC came that returns under other keys. */
        for (unsigned step = 0; step < 0x10000 && (status == TH_TOO_OLD || status == TH_REPLAY);
             step += TH_REPLAY_WINDOW) {
            stream->seq_shift += TH_REPLAY_WINDOW;
            status = seal_shifted(self, stream, rtp, len, wire);
        }
    }
    if (status == TH_OK)
        stream->collisions = 0;
}

void th_outbound_rtp(struct th_participant *self, uint8_t *data, size_t len)
{
    self->counters.events[TH_LOCAL_RTP]++;
    size_t header_len = 0;
    enum th_status status = th_rtp_parse(data, len, &header_len);
    if (status != TH_OK) {
        th_count_drop(&self->counters, status);
        return;
    }
    struct th_outbound *stream = th_outbound_get(self, th_rtp_ssrc(data));
    if (!stream)
        return;
    if (!stream->options) {
        const struct th_stream_options *named =
            th_stream_options(&self->options, th_rtp_ssrc(data));
        stream->options = named->ssrc == th_rtp_ssrc(data) ? named : &self->options.others;
    }

    uint8_t buffer[TH_PACKET_MAX];
    struct th_packet wire = {.data = buffer, .size = self->wire_max};
    seal(self, stream, data, len, &wire);
    if (wire.status == TH_OK)
        note_sent(self, stream, wire.index, data, len, header_len);
    if (!th_transmit_rtp(self, &wire, TH_SENT_RTP))
        return;

    if (th_repairs_wire(self)) {
        data = wire.data;
        len = wire.len;
    } else {
        th_store16(data + 2, th_rtp_seq(wire.data));
        len = wire.cryptex ? as_opened(data, len) : len;
    }
    const struct th_stream_options *options = stream->options;
    if (options->rtx && options->rtx_pt[th_rtp_pt(data)] != TH_NO_PT)
        th_history_put(&stream->history, wire.index, data, len);
    else
        th_history_put(&stream->history, wire.index, wire.data, wire.len);
    if (options->fec_block)
        add_to_fec(self, stream, data, len);
}

static void send_again(struct th_participant *self, const struct th_outbound *stream,
                       const struct th_kept_packet *kept)
{
    const struct th_stream_options *options = stream->options;
    uint8_t pt = options->rtx ? options->rtx_pt[th_rtp_pt(kept->data)] : TH_NO_PT;
    if (pt == TH_NO_PT) {
        th_transmit_again(self, kept);
        return;
    }
    struct th_outbound *repair = repair_stream(self, options->rtx_ssrc);
    if (!repair)
        return;

    uint8_t data[TH_PACKET_MAX];
    size_t len = kept->len;
    size_t header_len = 0;
    th_rtp_parse(kept->data, len, &header_len);
    enum th_status status =
        th_rtx_wrap(data, sizeof(data), kept->data, &len, header_len, th_rtx_form(self),
                    (struct th_rtp_id){options->rtx_ssrc, repair->next_seq, pt});
    if (status == TH_OK)
        send_repair(self, repair, data, len, TH_SENT_RTX);
    else
        th_count_drop(&self->counters, status);
}

void th_outbound_nack(struct th_participant *self, uint32_t ssrc, uint16_t seq)
{
    self->counters.events[TH_RECEIVED_NACKS]++;
    struct th_outbound *stream = th_streams_find(&self->outbound, ssrc);
    if (!stream) {
        th_count_drop(&self->counters, TH_NOT_IN_HISTORY);
        return;
    }
    stream->nacked = true;
    uint64_t index = th_index_estimate(stream->highest, seq);
    const struct th_kept_packet *kept = th_history_get(&stream->history, index);
    /* A receiver may ask on trial for the packet after the last, or the one before the first. */
    bool trial = index == stream->highest + 1 || index + stream->info.packets == stream->highest;
    if (kept)
        send_again(self, stream, kept);
    else if (!trial)
        th_count_drop(&self->counters, TH_NOT_IN_HISTORY);
}

void th_outbound_repeat_tail(struct th_participant *self, struct th_outbound *stream)
{
    const struct th_kept_packet *kept = th_history_get(&stream->history, stream->highest);
    if (kept && stream->nacked && stream->health.reported &&
        stream->reported_seq != (uint16_t)stream->highest &&
        self->now - stream->sent_at > TAIL_WAIT_US && stream->tail_tries < TAIL_TRIES) {
        stream->tail_tries++;
        send_again(self, stream, kept);
    }
}
