#include "datapath/worker/outbound.h"

#include "datapath/egress/transmit.h"

static void move(struct th_outbound *to, const struct th_outbound *from)
{
    struct th_layer *layer = to->layer;
    *layer = *from->layer;
    *to = *from;
    to->layer = layer;
    to->peer->out = to;
}

static void mend_legs(const struct th_peer *publisher)
{
    for (uint32_t i = 0; i < publisher->stream_count; i++) {
        const struct th_stream *stream = publisher->streams[i];
        for (struct th_leg *leg = stream->legs; leg < stream->legs + stream->leg_count; leg++) {
            if (leg->out)
                leg->out = leg->out->peer->out;
        }
    }
}

void th_outbound_add(struct th_egress *egress, const struct th_update *update)
{
    /* Pending seals point to keys in their old places. */
    if (update->moved_count && egress->out_count)
        th_transmit_flush(egress);
    struct th_outbound *first = update->out - update->moved_count;
    for (unsigned i = 0; i < update->moved_count; i++)
        move(&first[i], &update->moved[i]);
    for (unsigned i = 0; i < update->moved_count; i++)
        mend_legs(first[i].peer);
    update->out->peer = update->peer;
    update->peer->out = update->out;
}

void th_outbound_set_up(struct th_outbound *out, const struct th_update *update)
{
    if (update->usage.total) {
        *out->layer = update->tx;
        out->lane_key = update->lane_key;
    }
    th_layer_set_privacy(out->layer, update->cryptex, &update->encrypted_ids);
    th_layer_set_mki(out->layer, update->tx_mki.bytes, update->tx_mki.len);
    memcpy(out->salt, out->layer->salt, sizeof(out->salt));
    out->form = th_layer_form(out->layer);
    out->flags = (uint8_t)((out->flags & TH_TX_CAPTURE) | (update->ekt ? TH_TX_EKT : 0));
    out->extmap = update->extmap;
    out->send_log = update->send_log;
    out->adaptation = update->adaptation;
}
