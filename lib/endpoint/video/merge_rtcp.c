#include "endpoint/video/merge_rtcp.h"

#include "rtp/rtcp_write.h"

/* This is for one request. The relay lets a peer ask for about as many in a second. */
#define NACKS_MAX 256

/* Appends what is to stand for `packet`. Returns false if that is the packet itself. */
typedef bool translator(struct th_hop *hop, const struct th_rtcp *packet,
                        struct th_rtcp_writer *writer);

static size_t translate(struct th_hop *hop, uint8_t *data, size_t len, translator *translate_one)
{
    if (!hop->merged)
        return len;
    uint8_t translated[TH_PACKET_MAX];
    struct th_rtcp_writer writer = {.data = translated, .size = sizeof(translated)};
    struct th_rtcp_reader reader = th_rtcp_packets(data, len);
    for (struct th_rtcp packet; th_rtcp_next(&reader, &packet);) {
        const uint8_t *start = packet.body - 4;
        size_t whole = (size_t)(reader.next - start);
        if (!translate_one(hop, &packet, &writer) && whole <= writer.size - writer.len) {
            memcpy(translated + writer.len, start, whole);
            writer.len += whole;
        }
    }
    memcpy(data, translated, writer.len);
    return writer.len;
}

/* Returns NULL if the SSRC is no layer. */
static struct th_merged *find_layer(struct th_hop *hop, uint32_t ssrc,
                                    struct th_merged_layer **layer)
{
    const struct th_stream_options *options = th_stream_options(hop->options, ssrc);
    if (!options->group || options->ssrc != ssrc)
        return NULL;
    struct th_merged *merged = &hop->merged[options->group - hop->options->groups];
    *layer = &merged->layers[options->layer];
    return merged;
}

/* The relay moves to another layer when one ends, so the merged stream ends only with the last. */
static bool ends_all(struct th_merged *merged, struct th_merged_layer *layer)
{
    layer->ended = true;
    for (size_t i = 0; i < merged->options->count; i++)
        if (!merged->layers[i].ended)
            return false;
    return true;
}

static bool translate_bye(struct th_hop *hop, const struct th_rtcp *bye,
                          struct th_rtcp_writer *writer)
{
    uint32_t ssrcs[TH_RTCP_COUNT_MAX];
    size_t count = 0;
    for (size_t i = 0; i < bye->count; i++) {
        struct th_merged_layer *layer = NULL;
        struct th_merged *merged = find_layer(hop, th_rtcp_bye_ssrc(bye, i), &layer);
        if (!merged || ends_all(merged, layer))
            ssrcs[count++] = merged ? merged->options->ssrc : th_rtcp_bye_ssrc(bye, i);
    }
    if (count)
        th_rtcp_write_bye(writer, ssrcs, count);
    return true;
}

/* The relay writes one chunk in an SDES packet, and no blocks in a sender report. */
static bool for_program(struct th_hop *hop, const struct th_rtcp *packet,
                        struct th_rtcp_writer *writer)
{
    if (packet->type == TH_RTCP_BYE)
        return translate_bye(hop, packet, writer);
    struct th_merged_layer *layer = NULL;
    bool names_sender =
        packet->type == TH_RTCP_SR || (packet->type == TH_RTCP_SDES && packet->count);
    struct th_merged *merged =
        names_sender ? find_layer(hop, th_rtcp_sender(packet), &layer) : NULL;
    if (!merged)
        return false;
    bool is_current = layer == merged->current.layer;
    if (packet->type == TH_RTCP_SR) {
        struct th_sender_info theirs = th_rtcp_sender_info(packet);
        layer->clock = (struct th_source_clock){theirs.ntp, theirs.rtp_timestamp};
        struct th_sender_info ours = merged->sent;
        ours.ntp = theirs.ntp;
        ours.rtp_timestamp = theirs.rtp_timestamp + merged->current.splice.offsets.timestamp;
        if (is_current)
            th_rtcp_write_report(writer, merged->options->ssrc, &ours, NULL, 0);
        return true;
    }
    size_t len = 0;
    const uint8_t *cname = th_rtcp_cname(packet, th_rtcp_sender(packet), &len);
    if (cname && is_current)
        th_rtcp_write_cname(writer, merged->options->ssrc, cname, len);
    return true;
}

size_t th_merge_rtcp_from_relay(struct th_hop *hop, uint8_t *data, size_t len)
{
    return translate(hop, data, len, for_program);
}

static const struct th_merged *find_merged(const struct th_hop *hop, uint32_t ssrc)
{
    const struct th_group_options *group = th_group_options(hop->options, ssrc);
    return group ? &hop->merged[group - hop->options->groups] : NULL;
}

/* The layer that the relay sent last, which may still be waiting for its keyframe. */
static uint32_t keyframe_source(const struct th_merged *merged)
{
    const struct th_inbound *latest = NULL;
    for (size_t i = 0; i < merged->options->count; i++) {
        const struct th_inbound *stream = merged->layers[i].stream;
        if (stream && (!latest || stream->advanced_at > latest->advanced_at))
            latest = stream;
    }
    if (!merged->keyframe_due && merged->current.layer)
        latest = merged->current.layer->stream;
    return latest ? latest->source.ssrc : merged->options->layers[0];
}

/* The relay answers only for the layer that it is sending. */
static void translate_nack(const struct th_merged *merged, const struct th_rtcp *nack,
                           struct th_rtcp_writer *writer)
{
    const struct th_segment *current = &merged->current;
    uint16_t seqs[NACKS_MAX];
    size_t count = 0;
    struct th_nack_reader reader = th_nack_seqs(nack);
    for (uint16_t seq; current->layer && count < NACKS_MAX && th_nack_next(&reader, &seq);) {
        seqs[count] = seq - current->seq_shift;
        count += th_index_estimate(current->end, seqs[count]) >= current->first;
    }
    if (count)
        th_rtcp_write_nack(writer, th_rtcp_sender(nack), current->layer->stream->source.ssrc, seqs,
                           count);
}

/* The endpoint reports on each layer itself, in the SEQs that the relay knows. */
static bool drop_merged_blocks(const struct th_hop *hop, const struct th_rtcp *report,
                               struct th_rtcp_writer *writer)
{
    struct th_report_block blocks[TH_RTCP_COUNT_MAX];
    size_t count = 0;
    for (size_t i = 0; i < report->count; i++) {
        blocks[count] = th_rtcp_block(report, i);
        count += !find_merged(hop, blocks[count].ssrc);
    }
    if (count == report->count)
        return false;
    bool sends = report->type == TH_RTCP_SR;
    struct th_sender_info info = sends ? th_rtcp_sender_info(report) : (struct th_sender_info){0};
    return th_rtcp_write_report(writer, th_rtcp_sender(report), sends ? &info : NULL, blocks,
                                count);
}

static bool for_relay(struct th_hop *hop, const struct th_rtcp *packet,
                      struct th_rtcp_writer *writer)
{
    if (packet->type == TH_RTCP_SR || packet->type == TH_RTCP_RR)
        return drop_merged_blocks(hop, packet, writer);
    if (th_rtcp_is_fir(packet)) {
        for (size_t i = 0; i < th_rtcp_fir_count(packet); i++) {
            struct th_fir request = th_rtcp_fir(packet, i);
            const struct th_merged *merged = find_merged(hop, request.ssrc);
            request.ssrc = merged ? keyframe_source(merged) : request.ssrc;
            th_rtcp_write_fir(writer, th_rtcp_sender(packet), request);
        }
        return true;
    }
    const struct th_merged *merged = th_rtcp_is_pli(packet) || th_rtcp_is_nack(packet)
                                         ? find_merged(hop, th_rtcp_media(packet))
                                         : NULL;
    if (merged && th_rtcp_is_pli(packet))
        th_rtcp_write_pli(writer, th_rtcp_sender(packet), keyframe_source(merged));
    else if (merged)
        translate_nack(merged, packet, writer);
    return merged != NULL;
}

size_t th_merge_rtcp_from_program(struct th_hop *hop, uint8_t *data, size_t len)
{
    return translate(hop, data, len, for_relay);
}
