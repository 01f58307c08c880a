#include "datapath/ingress/rx_key.h"

#include "datapath/runtime/notify.h"

void th_peer_drop_old_key(struct th_peer *peer)
{
    if (!peer->old_key)
        return;
    th_layer_wipe(&peer->old_key->layer);
    /* Release: the control core frees it when it sees this. */
    atomic_store_explicit(&peer->old_key->expired, true, memory_order_release);
    peer->old_key = NULL;
}

void th_peer_review_rx_limit(struct th_runtime *runtime, struct th_peer *peer, uint64_t used)
{
    for (uint32_t i = 0; i < peer->stream_count; i++)
        used = RTE_MAX(used, th_mark_load(peer->streams[i]->mark));
    if (used >= TH_SRTP_LIMIT / 2 && !peer->rx_limit_notified)
        peer->rx_limit_notified =
            th_notify(runtime, (struct th_notice){.kind = TH_NOTICE_KEY_LIMIT, .peer = peer->id});
    peer->rx_exhausted = th_mark_load(peer->rx_total) >= TH_SRTP_LIMIT;
    th_peer_review_batching(peer);
}
