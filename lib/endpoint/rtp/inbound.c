#include "endpoint/rtp/inbound.h"

#include <stdlib.h>

#include "endpoint/health/health.h"
#include "endpoint/hop/receive.h"
#include "endpoint/hop/send.h"
#include "endpoint/rtp/arrivals.h"
#include "endpoint/rtp/requests.h"
#include "endpoint/video/merge.h"

/* A repair packet is given up once its stream is this far past it. */
#define FEC_DISTANCE_MAX 512
#define DROPOUT_MAX 3000 /* RFC 3550 A.1 */

struct th_fec_waiting {
    struct th_fec_repair repair;
    uint8_t packet[]; /* what `repair` points into */
};

static struct th_inbound *get_stream(struct th_hop *hop, uint32_t ssrc)
{
    struct th_inbound *stream = th_inbound_get(hop, ssrc);
    if (stream && !stream->options)
        stream->options = th_stream_options(hop->options, ssrc);
    return stream;
}

/* Estimates an index from a SEQ alone. The stream must have had a packet already. */
static uint64_t index_of(const struct th_inbound *stream, uint16_t seq)
{
    return th_index_estimate(stream->seen.next - 1, seq);
}

/* RFC 3550 A.1: what a jump leaves out is not loss, and nothing from before it can be repaired. */
static void begin_numbering(struct th_hop *hop, struct th_inbound *stream, uint64_t index)
{
    if (stream->seen.next)
        th_inbound_drop_packets(stream);
    stream->seen = (struct th_replay){0};
    stream->recovered_plain = false;
    stream->reception = (struct th_reception){0};
    stream->gaps = (struct th_gaps){0};
    stream->abandoned = 0;
    stream->lowest = index;
    stream->started_at = hop->now;
    stream->delivering = false;
}

/*
 * `fresh` means that the packet has passed SRTP's replay check. If `seen` still finds it old, then
 * either the numbering has begun again, as it may under a new key, or repair has recovered it
 * already.
 */
static bool note_arrival(struct th_hop *hop, struct th_inbound *stream, const uint8_t *rtp,
                         uint64_t index, enum th_endpoint_event how)
{
    bool fresh = how == TH_RECEIVED_RTP || th_repairs_wire(hop);
    enum th_status status = th_replay_check(&stream->seen, index);
    bool far = !stream->seen.next || index > stream->seen.next + DROPOUT_MAX ||
               index + DROPOUT_MAX < stream->seen.next;
    if (fresh && (far || (status != TH_OK && !stream->recovered_plain)))
        begin_numbering(hop, stream, index);
    else if (status != TH_OK)
        return th_count_drop(&hop->counters, status);
    if (!fresh && !th_hop_accept_recovered(hop, stream, index))
        return th_count_drop(&hop->counters, TH_REPLAY);

    if (index >= stream->seen.next) {
        stream->advanced_at = hop->now;
        stream->probes = 0;
    }
    if (index <= stream->lowest) {
        stream->lowest = index;
        stream->lowest_at = hop->now;
        stream->head_probes = 0;
    }
    stream->recovered_plain |= !fresh;
    th_replay_commit(&stream->seen, index);
    stream->health.repaired |= th_gaps_packet(&stream->gaps, index, hop->now);
    if (stream->gaps.count)
        stream->lost_at = hop->now;
    if (how == TH_RECEIVED_RTP)
        th_reception_packet(&stream->reception, index, th_rtp_timestamp(rtp),
                            stream->options->clock_rate, hop->now);
    th_requests_wake(hop, stream);
    return true;
}

static void deliver(struct th_hop *hop, struct th_inbound *stream, uint8_t *rtp, size_t len,
                    uint64_t index, enum th_endpoint_event how)
{
    hop->counters.events[how]++;
    if (stream->options->group) {
        /* Under a single suite RTX has a number of its own, which tells nothing of the original. */
        bool renumbered = how == TH_RECOVERED_RTX && !th_repairs_wire(hop);
        th_merge_rtp(hop, stream, &(struct th_layer_packet){.rtp = rtp, .len = len, .index = index},
                     renumbered ? TH_NO_NUMBER : th_arrivals_number(hop, rtp, len));
        th_requests_wake(hop, stream);
        return;
    }
    /* The relay asks for a keyframe when a subscription begins, but an endpoint may come later. */
    if (!stream->delivering) {
        stream->delivering = stream->keyframe_wanted = true;
        th_requests_wake(hop, stream);
    }
    th_hop_deliver(hop, &stream->options->to, rtp, len, TH_DELIVERED_RTP);
}

static void accept_plain(struct th_hop *hop, struct th_inbound *stream, uint8_t *rtp, size_t len,
                         uint64_t index, enum th_endpoint_event how)
{
    if (!note_arrival(hop, stream, rtp, index, how))
        return;
    /* RTX drops padding, so what it brings may differ from what FEC covered. */
    if (stream->options->fec_block && how != TH_RECOVERED_RTX)
        th_packet_cache_put(&stream->history, index, rtp, len);
    deliver(hop, stream, rtp, len, index, how);
}

/*
 * Without RTX a retransmission is the original again, with its number. Recording that would hide a
 * loss from the relay, and show it the repair's round trip as a queue.
 */
static void record_original(struct th_hop *hop, const struct th_inbound *stream,
                            const struct th_packet *packet)
{
    int32_t number = th_arrivals_number(hop, packet->data, packet->len);
    if (!stream->nacked || stream->options->rtx || !th_arrivals_passed(hop, number))
        th_arrivals_record(hop, stream->source.ssrc, number);
}

static void accept_wire(struct th_hop *hop, const uint8_t *wire, size_t len,
                        enum th_endpoint_event how)
{
    uint8_t rtp[TH_PACKET_MAX];
    struct th_packet packet = {.data = memcpy(rtp, wire, len), .len = len};
    enum th_status status = th_hop_open_rtp(hop, &packet);
    if (status != TH_OK)
        th_count_drop(&hop->counters, status);
    /* A packet that failed only its inner layer did cross this hop, so a NACK would not help. */
    if (status != TH_OK && status != TH_INNER_AUTH && status != TH_NO_KEY)
        return;
    struct th_inbound *stream = get_stream(hop, th_rtp_ssrc(wire));
    if (!stream)
        return;
    th_hop_warn_of_limit(hop, &packet);
    if (how == TH_RECEIVED_RTP)
        record_original(hop, stream, &packet);
    if (!th_repairs_wire(hop)) {
        accept_plain(hop, stream, rtp, packet.len, packet.index, how);
        return;
    }

    note_arrival(hop, stream, wire, packet.index, how);
    if (stream->options->fec_block)
        th_packet_cache_put(&stream->history, packet.index, wire, len);
    th_health_opened(stream, status, hop->now);
    if (status != TH_OK)
        return;
    if (hop->options->original_header)
        th_rtp_set_id(
            rtp, (struct th_rtp_id){th_rtp_ssrc(rtp), packet.original_seq, packet.original_pt});
    /* Where the relay leaves out spatial layers, only its marker ends the picture. */
    if (stream->options->group)
        rtp[1] |= wire[1] & TH_RTP_MARKER;
    deliver(hop, stream, rtp, packet.len, packet.index, how);
}

static void accept_recovered(struct th_hop *hop, struct th_inbound *stream, uint8_t *data,
                             size_t len, enum th_endpoint_event how)
{
    size_t header_len = 0;
    if (th_rtp_parse(data, len, &header_len) != TH_OK)
        th_count_drop(&hop->counters, TH_BAD_REPAIR);
    else if (th_repairs_wire(hop))
        accept_wire(hop, data, len, how);
    else
        accept_plain(hop, stream, data, len, index_of(stream, th_rtp_seq(data)), how);
}

static void take_rtx(struct th_hop *hop, struct th_inbound *stream, struct th_packet *packet,
                     size_t header_len)
{
    const struct th_stream_options *options = stream->options;
    const uint8_t *pt = memchr(options->rtx_pt, th_rtp_pt(packet->data), sizeof(options->rtx_pt));
    if (th_repairs_wire(hop))
        th_restore_cryptex_profile(packet);
    if (pt && th_rtx_unwrap(&packet->data, &packet->len, header_len, th_rtx_form(hop),
                            options->ssrc, (uint8_t)(pt - options->rtx_pt)) == TH_RTX_PACKET)
        accept_recovered(hop, stream, packet->data, packet->len, TH_RECOVERED_RTX);
    else
        th_count_drop(&hop->counters, TH_BAD_REPAIR);
}

static void take_fec(struct th_hop *hop, struct th_inbound *stream, const struct th_packet *packet,
                     size_t header_len)
{
    struct th_fec_waiting *waiting = calloc(1, sizeof(*waiting) + packet->len);
    if (!waiting ||
        !th_fec_parse(&waiting->repair, memcpy(waiting->packet, packet->data, packet->len),
                      packet->len, header_len) ||
        waiting->repair.ssrc != stream->options->ssrc || waiting->repair.count == 0) {
        free(waiting);
        th_count_drop(&hop->counters, TH_BAD_REPAIR);
        return;
    }
    struct th_fec_waiting **slot = &stream->waiting[stream->next_waiting++ % TH_FEC_WAITING_MAX];
    free(*slot);
    *slot = waiting;
}

static void recover(struct th_hop *hop, struct th_inbound *stream,
                    const struct th_fec_repair *repair, uint16_t lost)
{
    struct th_fec_parity parity;
    bool ok = true;
    th_fec_recover_begin(&parity, repair);
    for (size_t i = 0; i < repair->count; i++) {
        const struct th_cached_packet *cached =
            th_packet_cache_get(&stream->history, index_of(stream, repair->seqs[i]));
        if (cached)
            ok &= th_fec_recover_add(&parity, cached->data, cached->len, cached->data + cached->len,
                                     0);
    }
    uint8_t data[TH_FEC_PACKET_MAX];
    size_t len = ok ? th_fec_recover_finish(&parity, repair->ssrc, lost, data, sizeof(data)) : 0;
    accept_recovered(hop, stream, data, len, TH_RECOVERED_FEC);
}

/* Returns whether the repair packet is of no further use. */
static bool try_repair(struct th_hop *hop, struct th_inbound *stream,
                       const struct th_fec_repair *repair)
{
    unsigned missing = 0;
    uint16_t lost = 0;
    for (size_t i = 0; i < repair->count; i++) {
        if (!th_packet_cache_get(&stream->history, index_of(stream, repair->seqs[i]))) {
            missing++;
            lost = repair->seqs[i];
        }
    }
    if (missing == 1 && th_replay_check(&stream->seen, index_of(stream, lost)) == TH_OK)
        recover(hop, stream, repair, lost);
    return missing <= 1 || index_of(stream, lost) + FEC_DISTANCE_MAX < stream->seen.next;
}

/* One recovery can complete another repair packet's set, as with rows and columns. */
static void run_fec(struct th_hop *hop, struct th_inbound *stream)
{
    for (bool progress = true; progress;) {
        progress = false;
        for (size_t i = 0; i < TH_FEC_WAITING_MAX; i++) {
            /*
             * Take it out of its slot, since a recovery may restart the numbering and free all
             * slots.
             */
            struct th_fec_waiting *waiting = stream->waiting[i];
            stream->waiting[i] = NULL;
            if (waiting && try_repair(hop, stream, &waiting->repair)) {
                free(waiting);
                progress = true;
            } else {
                stream->waiting[i] = waiting;
            }
        }
    }
}

/* Counts and records an opened packet if it is one of the relay's probes. */
static bool take_probe(struct th_hop *hop, const struct th_packet *packet, size_t header_len)
{
    if (!hop->options->transport_id || !(packet->data[0] & TH_RTP_PADDING) ||
        !th_rtx_only_padding(packet->data + header_len, packet->len - header_len))
        return false;
    hop->counters.events[TH_RECEIVED_PROBES]++;
    th_arrivals_record(hop, th_rtp_ssrc(packet->data),
                       th_arrivals_number(hop, packet->data, packet->len));
    return true;
}

static void take_repair(struct th_hop *hop, const struct th_stream_options *options,
                        struct th_packet *packet)
{
    bool rtx = options->rtx && th_rtp_ssrc(packet->data) == options->rtx_ssrc;
    enum th_status status = th_hop_open_rtp(hop, packet);
    if (status != TH_OK) {
        th_count_drop(&hop->counters, status);
        return;
    }
    size_t header_len = 0;
    th_rtp_parse(packet->data, packet->len, &header_len);
    if (take_probe(hop, packet, header_len))
        return;
    if (!rtx && !(options->fec_block && th_rtp_ssrc(packet->data) == options->fec_ssrc)) {
        th_count_drop(&hop->counters, TH_BAD_REPAIR);
        return;
    }
    hop->counters.events[rtx ? TH_RECEIVED_RTX : TH_RECEIVED_FEC]++;
    /* Under a double suite RTX keeps the number of its original. */
    if (rtx && !th_repairs_wire(hop))
        th_arrivals_record(hop, options->rtx_ssrc,
                           th_arrivals_number(hop, packet->data, packet->len));
    struct th_inbound *stream = get_stream(hop, options->ssrc);
    /* Before a stream's first packet, a SEQ does not tell which plain packet RTX brings. */
    if (stream && !th_repairs_wire(hop) && !stream->seen.next && rtx)
        th_count_drop(&hop->counters, TH_BAD_REPAIR);
    else if (stream && rtx)
        take_rtx(hop, stream, packet, header_len);
    else if (stream)
        take_fec(hop, stream, packet, header_len);
}

void th_inbound_rtp(struct th_hop *hop, uint8_t *data, size_t len)
{
    if (len < TH_RTP_FIXED_LEN) {
        th_count_drop(&hop->counters, TH_MALFORMED);
        return;
    }
    const struct th_stream_options *options = th_stream_options(hop->options, th_rtp_ssrc(data));
    /* The relay probes on SSRC 0 where it has no RTX, and with the hop's key alone. */
    bool probe = hop->options->transport_id && th_rtp_ssrc(data) == 0 && data[0] & TH_RTP_PADDING;
    if (!probe && (options == &hop->options->others || options->ssrc == th_rtp_ssrc(data)))
        accept_wire(hop, data, len, TH_RECEIVED_RTP);
    else
        take_repair(hop, options,
                    &(struct th_packet){.data = data, .len = len, .flags = TH_PACKET_REPAIR});

    struct th_inbound *stream =
        options->fec_block ? th_streams_find(&hop->inbound, options->ssrc) : NULL;
    if (stream && stream->seen.next)
        run_fec(hop, stream);
}
