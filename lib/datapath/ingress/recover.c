#include "datapath/ingress/recover.h"

#include "datapath/egress/transmit.h"
#include "datapath/ingress/accept.h"
#include "datapath/ingress/resync.h"
#include "rtp/rtx.h"

/*
 * Under a single suite, no tag covers the index of a packet that was rebuilt from RTX or FEC. So it
 * may move the replay window only this far.
 */
#define PLAIN_LEAD_MAX (TH_REPLAY_WINDOW / 2)

/*
 * The position nearest the top of the window that has this SEQ. It may lie before the current key's
 * index 0, if the packet was lost under the previous key.
 */
static uint64_t position_of(const struct th_stream *stream, uint16_t seq)
{
    uint64_t top = stream->window.next - 1;
    return top + (uint64_t)(int16_t)(seq - (uint16_t)(top - stream->offset));
}

/* Under double, repair rebuilds the packet as it was on the wire, so it must still be opened. */
static enum th_drop take_sealed(struct th_ingress *ingress, struct th_stream *media,
                                const uint8_t *wire, size_t len, uint8_t *plain)
{
    struct th_arrival arrival = {.data = wire, .datagram.len = (uint16_t)len, .status = TH_NO_KEY};
    struct th_opened_packet packet;
    enum th_status status = th_resync_open(ingress, media, &arrival, plain, &packet);
    return status == TH_OK ? th_accept_media(ingress, &packet) : th_drop_for(status);
}

static enum th_drop take_plain(struct th_ingress *ingress, struct th_stream *media,
                               const uint8_t *rtp, size_t len, uint8_t *plain)
{
    size_t header_len = 0;
    if (!media->started || th_rtp_parse(rtp, len, &header_len) != TH_OK)
        return TH_DROP_MALFORMED;
    struct th_opened_packet packet = {
        .stream = media,
        .plain = memcpy(plain, rtp, len),
        .position = position_of(media, th_rtp_seq(rtp)),
        .header_len = (uint16_t)header_len,
        .payload_len = (uint16_t)(len - header_len),
        .recovered = true,
    };
    if (packet.position >= media->window.next &&
        (packet.position - media->window.next >= PLAIN_LEAD_MAX ||
         packet.position - media->offset >= TH_SRTP_LIMIT))
        return TH_DROP_MALFORMED;
    enum th_status status = th_replay_check(&media->window, packet.position);
    return status == TH_OK ? th_accept_media(ingress, &packet) : th_drop_for(status);
}

/* A refusal for any reason but the replay window is reported as `fault`. */
static enum th_drop take(struct th_ingress *ingress, struct th_stream *media, const uint8_t *rtp,
                         size_t len, enum th_worker_counter counter, enum th_drop fault)
{
    uint8_t plain[TH_PACKET_ROOM];
    if (len < TH_RTP_FIXED_LEN || len > TH_DATAGRAM_MAX || th_is_rtcp(rtp))
        return fault;
    enum th_drop outcome = media->peer->is_double ? take_sealed(ingress, media, rtp, len, plain)
                                                  : take_plain(ingress, media, rtp, len, plain);
    if (outcome == TH_ACCEPTED) {
        th_count(ingress->runtime, counter, 1);
        /* Pending seals read `plain`. */
        th_transmit_flush(ingress->egress);
        return TH_ACCEPTED;
    }
    return outcome == TH_DROP_REPLAY || outcome == TH_DROP_TOO_OLD ? outcome : fault;
}

static int media_pt(const struct th_pt_map *map, uint8_t rtx_pt)
{
    for (unsigned i = 0; i < map->count; i++) {
        if (map->pairs[i].to == rtx_pt)
            return map->pairs[i].from;
    }
    return -1;
}

/*
 * Under a single suite RTX drops the padding and may change the extensions, so FEC cannot rebuild
 * others from such a packet.
 */
static void keep_from_fec(struct th_ingress *ingress, struct th_stream *media, uint16_t seq)
{
    struct th_opened_packet kept;
    if (th_history_find(ingress->history, media, position_of(media, seq), ingress->runtime->now,
                        &kept))
        kept.entry->inexact = true;
}

static enum th_drop recover_rtx(struct th_ingress *ingress, struct th_opened_packet *packet)
{
    const struct th_stream *stream = packet->stream;
    struct th_stream *media = stream->setup.media;
    bool is_double = stream->peer->is_double;
    int pt = media_pt(&stream->setup.spec->rtx.payload_types, th_rtp_pt(packet->plain));
    uint8_t *rtp = packet->plain;
    size_t len = (size_t)packet->header_len + packet->payload_len;
    enum th_rtx_kind kind =
        th_rtx_unwrap(&rtp, &len, packet->header_len, is_double ? TH_RTX_SEALED : TH_RTX_PLAIN,
                      media->ssrc, (uint8_t)RTE_MAX(pt, 0));
    /* Under double, an RTX packet's extensions are those of the packet that it repeats. */
    if (kind == TH_RTX_PROBE || !is_double)
        th_observe_transport(ingress->runtime, stream, rtp, packet->header_len);
    if (kind == TH_RTX_PROBE) {
        th_count(ingress->runtime, TH_COUNT_PROBES, 1);
        return TH_ACCEPTED;
    }
    if (kind != TH_RTX_PACKET || pt < 0)
        return TH_DROP_BAD_RTX;
    if (is_double && th_is_cryptex(packet->wire))
        th_cryptex_mark(rtp);
    enum th_drop outcome = take(ingress, media, rtp, len, TH_COUNT_RTX_RECOVERED, TH_DROP_BAD_RTX);
    if (outcome == TH_ACCEPTED && !is_double)
        keep_from_fec(ingress, media, th_rtp_seq(rtp));
    /* Browsers probe with packets that have already arrived. */
    if (outcome != TH_DROP_REPLAY && outcome != TH_DROP_TOO_OLD)
        return outcome;
    th_count(ingress->runtime, TH_COUNT_PROBES, 1);
    return TH_ACCEPTED;
}

/* Whether the history has the packet as the publisher's FEC saw it. */
static bool find_known(struct th_ingress *ingress, struct th_stream *media, uint16_t seq,
                       struct th_opened_packet *known)
{
    return th_history_find(ingress->history, media, position_of(media, seq), ingress->runtime->now,
                           known) &&
           (media->peer->is_double ? known->wire_len != 0 : !known->entry->inexact);
}

static bool add_known(struct th_fec_parity *parity, const struct th_opened_packet *known)
{
    if (known->stream->peer->is_double)
        return th_fec_recover_add(parity, known->wire, known->wire_len, NULL, 0);
    return th_fec_recover_add(parity, known->plain, (size_t)known->header_len + known->payload_len,
                              NULL, 0);
}

static enum th_drop recover_fec(struct th_ingress *ingress, const struct th_opened_packet *packet)
{
    struct th_stream *media = packet->stream->setup.media;
    struct th_fec_repair repair;
    th_observe_transport(ingress->runtime, packet->stream, packet->plain, packet->header_len);
    if (th_rtp_pt(packet->plain) != media->setup.spec->fec.payload_type ||
        !th_fec_parse(&repair, packet->plain, (size_t)packet->header_len + packet->payload_len,
                      packet->header_len) ||
        repair.ssrc != media->ssrc)
        return TH_DROP_BAD_FEC;

    size_t missing = 0;
    uint16_t lost = 0;
    for (size_t i = 0; media->started && i < repair.count; i++) {
        if (th_replay_check(&media->window, position_of(media, repair.seqs[i])) == TH_OK) {
            lost = repair.seqs[i];
            missing++;
        }
    }
    if (missing != 1)
        return TH_ACCEPTED;

    struct th_fec_parity parity;
    th_fec_recover_begin(&parity, &repair);
    for (size_t i = 0; i < repair.count; i++) {
        struct th_opened_packet known;
        if (repair.seqs[i] == lost)
            continue;
        if (!find_known(ingress, media, repair.seqs[i], &known))
            return TH_ACCEPTED;
        if (!add_known(&parity, &known))
            return TH_DROP_BAD_FEC;
    }
    uint8_t rtp[TH_PACKET_ROOM];
    size_t len = th_fec_recover_finish(&parity, media->ssrc, lost, rtp, sizeof(rtp));
    return take(ingress, media, rtp, len, TH_COUNT_FEC_RECOVERED, TH_DROP_BAD_FEC);
}

enum th_drop th_recover(struct th_ingress *ingress, struct th_opened_packet *packet)
{
    if (packet->stream->role == TH_ROLE_RTX)
        return recover_rtx(ingress, packet);
    if (packet->stream->role == TH_ROLE_FEC)
        return recover_fec(ingress, packet);
    th_observe_transport(ingress->runtime, packet->stream, packet->plain, packet->header_len);
    th_count(ingress->runtime, TH_COUNT_PROBES, 1);
    return TH_ACCEPTED;
}
