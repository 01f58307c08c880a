/*
 * Spreads an adaptive peer's bursts of video over time. A packet that must wait takes its index at
 * once, but stays in the history, and is sealed when its turn comes.
 */
#pragma once

#include "datapath/egress/egress.h"
#include "datapath/repair/history.h"

/* Returns false if the packet cannot wait. */
bool th_pacer_queue(struct th_egress *egress, const struct th_opened_packet *packet,
                    const struct th_outbound *out, uint64_t index);

/* Queues the packet if it has to wait and can. If not, the caller sends it. */
static inline bool th_pacer_holds(struct th_egress *egress, const struct th_opened_packet *packet,
                                  const struct th_outbound *out, uint64_t index)
{
    const struct th_adaptation *adaptation = out->adaptation;
    uint64_t now = egress->runtime->now;
    return (adaptation->queue.first ||
            th_controller_send_time(&adaptation->controller, 0, now) > now) &&
           th_pacer_queue(egress, packet, out, index);
}

/* Sends the packets whose turn has come. Returns when the next one's will, or TH_NEVER. */
uint64_t th_pacer_run(struct th_egress *egress, struct th_history *history,
                      const struct th_peer *peer);

/*
 * Sends all that waits for the peer. A waiting packet's index belongs to the present key and its
 * stream must exist, so this comes before any change to the peer or to a stream that it is sent.
 */
void th_pacer_flush(struct th_egress *egress, struct th_history *history,
                    const struct th_peer *peer);
