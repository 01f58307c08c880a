#include "datapath/egress/rtcp_out.h"

#include "datapath/egress/transmit.h"
#include "datapath/runtime/prefetch.h"
#include "srtp/srtcp.h"

struct th_rtcp_writer *th_rtcp_begin(const struct th_egress *egress, const struct th_peer *peer,
                                     struct th_rtcp_draft *draft,
                                     const struct th_report_block *blocks, size_t count)
{
    char cname[16];
    for (size_t i = 0; i < sizeof(cname); i++)
        cname[i] = "0123456789abcdef"[egress->cname >> 4 * i & 15];
    struct th_rtcp_writer *writer = th_rtcp_draft(draft);
    th_rtcp_write_report(writer, peer->relay_ssrc, NULL, blocks, count);
    th_rtcp_write_cname(writer, peer->relay_ssrc, cname, sizeof(cname));
    return writer;
}

void th_rtcp_send_prefetch(const struct th_peer *peer, unsigned stage)
{
    if (stage == 0) {
        th_prefetch(&peer->out);
        th_prefetch(&peer->usage);
    } else if (stage == 1) {
        th_prefetch(peer->out);
        th_prefetch(&peer->out->path);
        th_prefetch(peer->usage.rtcp);
        if (peer->adaptation)
            th_prefetch(&peer->adaptation->controller.sending);
    } else {
        th_prefetch(peer->out->layer);
        th_prefetch(peer->out->layer->rtcp_key);
    }
}

void th_rtcp_send(struct th_egress *egress, struct th_peer *peer,
                  const struct th_rtcp_writer *writer)
{
    th_count(egress->runtime, TH_COUNT_TX_ATTEMPTS, 1);
    struct rte_mbuf *frame = th_transmit_begin(egress, peer);
    if (!frame)
        return;
    uint32_t index = 0;
    bool claimed = th_rtcp_claim(&peer->usage, &index);
    th_review_tx_limit(egress->runtime, peer);
    if (!claimed) {
        th_drop(egress->runtime, TH_DROP_KEY_EXHAUSTED);
        return;
    }
    size_t len = writer->len;
    uint8_t *packet = memcpy(th_transmit_payload(frame), writer->data, len);
    enum th_status status = th_srtcp_seal(egress->crypto, peer->out->layer, packet, &len,
                                          peer->out->path.max_payload, index);
    if (status != TH_OK) {
        th_drop(egress->runtime, status == TH_TOO_BIG ? TH_DROP_TOO_BIG : TH_DROP_CRYPTO_FAILED);
        return;
    }
    th_count(egress->runtime, TH_COUNT_RTCP_SENT, 1);
    th_transmit_sealed(egress, frame, peer, len, TH_TRAFFIC_FIXED);
}
