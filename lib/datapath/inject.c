/* Frames that the control core sends. They leave through the first worker's queue. */
#include <errno.h>

#include "datapath/datapath.h"
#include "datapath/egress/transmit.h"
#include "datapath/worker/worker.h"

static int inject(struct th_datapath *datapath, struct rte_mbuf *frame)
{
    struct th_mailbox *mailbox = datapath->mailboxes[0];
    if (rte_ring_mp_enqueue(mailbox->outbox, frame) != 0) {
        rte_pktmbuf_free(frame);
        return -ENOBUFS;
    }
    th_mailbox_wake(mailbox);
    return 0;
}

int th_datapath_send_frame(struct th_datapath *datapath, const uint8_t *frame, size_t len)
{
    if (len > TH_MBUF_ROOM)
        return -EMSGSIZE;
    struct rte_mbuf *copy = rte_pktmbuf_alloc(datapath->port->pool);
    if (!copy)
        return -ENOBUFS;
    memcpy(rte_pktmbuf_append(copy, (uint16_t)len), frame, len);
    return inject(datapath, copy);
}

int th_datapath_send_datagram(struct th_datapath *datapath, const struct th_address *to,
                              const uint8_t mac[TH_MAC_LEN], const uint8_t *data, size_t len)
{
    const struct th_port *port = datapath->port;
    struct th_path path;
    th_path_init(&path, &port->local, to, mac);
    if (len > path.max_payload)
        return -EMSGSIZE;
    struct rte_mbuf *frame = rte_pktmbuf_alloc(port->pool);
    if (!frame)
        return -ENOBUFS;
    memcpy(th_transmit_payload(frame), data, len);
    th_transmit_address(frame, &path, len);
    if (!port->udp_checksum) {
        th_frame_finish_checksum(th_transmit_payload(frame) - TH_UDP_LEN);
        frame->ol_flags = 0;
    }
    int result = inject(datapath, frame);
    datapath->injected += result == 0;
    return result;
}
