#include "datapath/repair/fec_encoder.h"

#include "datapath/egress/compose.h"
#include "datapath/egress/transmit.h"
#include "srtp/repair.h"

bool th_leg_fec_add(const struct th_leg *leg, const uint8_t *header, size_t header_len,
                    const uint8_t *payload, size_t payload_len)
{
    struct th_fec_encoder *encoder = leg->extra->fec;
    const struct th_layer *layer = leg->out->layer;
    uint8_t opened[TH_PACKET_ROOM];
    bool cryptex = false;
    if (!leg->out->peer->is_double)
        th_seal_check(layer, header, header_len, layer->cryptex, &cryptex);
    if (cryptex) {
        memcpy(opened, header, header_len);
        header_len = th_cryptex_as_opened(opened, header_len);
        header = opened;
    }
    /* A packet too far from the block for the mask goes unprotected, and ends the block. */
    return th_fec_add(encoder, header, header_len, payload, payload_len) == TH_TOO_OLD ||
           encoder->count >= leg->extra->options->fec.block;
}

void th_leg_fec_send(struct th_egress *egress, const struct th_leg *leg, uint32_t timestamp)
{
    const struct th_fec_spec *spec = &leg->extra->options->fec;
    struct th_peer *peer = leg->out->peer;
    uint64_t index = 0;
    bool claimed = th_sequence_claim(leg->extra->fec_mark, &peer->usage, &index);
    struct th_rtp_id id = {spec->ssrc, (uint16_t)index, spec->payload_type};
    uint8_t repair[TH_PACKET_ROOM];
    size_t len = th_fec_write(leg->extra->fec, repair, sizeof(repair), id, timestamp);

    th_count(egress->runtime, TH_COUNT_TX_ATTEMPTS, 1);
    if (!claimed || len == 0) {
        th_drop(egress->runtime, claimed ? TH_DROP_TOO_BIG : TH_DROP_KEY_EXHAUSTED);
        return;
    }
    struct rte_mbuf *frame = th_transmit_begin(egress, peer);
    if (!frame)
        return;
    uint8_t *rtp = memcpy(th_transmit_payload(frame), repair, TH_FEC_HEADER_LEN);
    struct th_body body = {.payload = repair + TH_FEC_HEADER_LEN, .len = len - TH_FEC_HEADER_LEN};
    len = th_compose_seal_now(egress, peer, rtp, TH_FEC_HEADER_LEN, body, index);
    if (len) {
        th_count(egress->runtime, TH_COUNT_FEC_SENT, 1);
        th_transmit_sealed(egress, frame, peer, len, TH_TRAFFIC_REPAIR);
    }
}
