#include "port/udp/udp.h"

#include <errno.h>
#include <linux/sock_diag.h>
#include <stdalign.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <unistd.h>

#include "net/headers.h"
#include "net/socket.h"
#include "port/common/pool.h"
#include "port/common/sockets.h"

#define BURST 64

struct message_batch {
    struct mmsghdr messages[BURST];
    struct iovec data[BURST];
    union th_sockaddr names[BURST];
};

struct udp_queue {
    alignas(RTE_CACHE_LINE_SIZE) int sockets[TH_FAMILIES]; /* -1 for a family not in use */
    int epoll;                                             /* over both sockets, or -1 */
    enum th_family turn;                                   /* the socket that was read last */
    unsigned used; /* how many mbufs at the front of `spare` have been handed out */
    struct rte_mbuf *spare[BURST];
    /* The worker writes these and the control core reads them; they order nothing. */
    _Atomic uint64_t no_mbuf;
    _Atomic uint64_t tx_errors;
    struct message_batch in;
    struct message_batch out;
};

struct udp_port {
    struct th_port port;
    struct udp_queue queues[];
};

static struct udp_queue *queue_of(struct th_port *port, unsigned index)
{
    return &((struct udp_port *)port)->queues[index];
}

static size_t headers_len(enum th_family family)
{
    return TH_ETHER_LEN + (family == TH_IPV4 ? TH_IPV4_LEN : TH_IPV6_LEN) + TH_UDP_LEN;
}

static void set_message(struct message_batch *batch, unsigned i, void *data, size_t len,
                        socklen_t name_len)
{
    batch->data[i] = (struct iovec){data, len};
    batch->messages[i].msg_hdr = (struct msghdr){.msg_name = &batch->names[i],
                                                 .msg_namelen = name_len,
                                                 .msg_iov = &batch->data[i],
                                                 .msg_iovlen = 1};
}

/* A payload starts at the same place for both families, so that one batch serves both sockets. */
static bool refill(struct th_port *port, struct udp_queue *queue)
{
    if (queue->used && rte_pktmbuf_alloc_bulk(port->pool, queue->spare, queue->used) != 0) {
        atomic_fetch_add_explicit(&queue->no_mbuf, 1, memory_order_relaxed);
        return false;
    }
    size_t offset = headers_len(TH_IPV6);
    for (unsigned i = 0; i < queue->used; i++)
        set_message(&queue->in, i, rte_pktmbuf_mtod_offset(queue->spare[i], void *, offset),
                    TH_MBUF_ROOM - offset, sizeof(union th_sockaddr));
    queue->used = 0;
    return true;
}

static void prepend_headers(const struct th_local *local, struct rte_mbuf *mbuf,
                            const union th_sockaddr *name, size_t len)
{
    struct th_address from = th_sockaddr_read(&name->any);
    enum th_family family = th_address_family(&from);
    struct th_ip_header header = {.from = &from,
                                  .to = &local->address[family],
                                  .protocol = TH_IP_UDP,
                                  .hop_limit = TH_HOP_LIMIT,
                                  .payload_len = TH_UDP_LEN + len};
    size_t unused = headers_len(TH_IPV6) - headers_len(family);
    mbuf->data_off += unused;
    uint8_t *frame = rte_pktmbuf_mtod(mbuf, uint8_t *);
    uint8_t *udp =
        th_ip_write(th_ether_write(frame, local, local->mac, th_ether_type_of(family)), &header);
    th_store32(udp, (uint32_t)from.port << 16 | header.to->port);
    th_store32(udp + 4, (uint32_t)header.payload_len << 16);
    mbuf->pkt_len = (uint32_t)(headers_len(family) + len);
    mbuf->data_len = (uint16_t)RTE_MIN(mbuf->pkt_len, TH_MBUF_ROOM - unused);
    mbuf->ol_flags = RTE_MBUF_F_RX_IP_CKSUM_GOOD;
}

static uint16_t udp_rx(struct th_port *port, unsigned index, struct rte_mbuf **mbufs,
                       uint16_t count)
{
    struct udp_queue *queue = queue_of(port, index);
    if (!refill(port, queue))
        return 0;
    int received = 0;
    for (unsigned i = 0; i < TH_FAMILIES && received <= 0; i++) {
        queue->turn = queue->turn == TH_IPV4 ? TH_IPV6 : TH_IPV4;
        /* MSG_TRUNC reports the whole length of a datagram that did not fit. */
        if (queue->sockets[queue->turn] >= 0)
            received = recvmmsg(queue->sockets[queue->turn], queue->in.messages,
                                count < BURST ? count : BURST, MSG_TRUNC, NULL);
    }
    for (int i = 0; i < received; i++) {
        mbufs[i] = queue->spare[queue->used++];
        prepend_headers(&port->local, mbufs[i], &queue->in.names[i], queue->in.messages[i].msg_len);
    }
    return (uint16_t)queue->used;
}

static enum th_family family_of(const struct rte_mbuf *mbuf)
{
    uint16_t type = th_load16(rte_pktmbuf_mtod_offset(mbuf, const uint8_t *, 12));
    return type == TH_ETHER_TYPE_IPV6 ? TH_IPV6 : TH_IPV4;
}

/* Sends leading frames that have the same family. Returns how many were sent or have failed. */
static unsigned send_run(struct udp_queue *queue, struct rte_mbuf **mbufs, unsigned count)
{
    enum th_family family = family_of(mbufs[0]);
    size_t offset = headers_len(family);
    unsigned run = 0;
    for (; run < count && run < BURST && family_of(mbufs[run]) == family; run++) {
        uint8_t *udp = rte_pktmbuf_mtod_offset(mbufs[run], uint8_t *, offset - TH_UDP_LEN);
        struct th_address to = th_address_of(family, udp - th_ip_len(family));
        to.port = th_load16(udp + 2);
        set_message(&queue->out, run, udp + TH_UDP_LEN, mbufs[run]->data_len - offset,
                    th_sockaddr_write(&queue->out.names[run], &to));
    }
    int sent = sendmmsg(queue->sockets[family], queue->out.messages, run, 0);
    if (sent >= 0 || errno == EAGAIN || errno == EINTR)
        return sent < 0 ? 0 : (unsigned)sent;
    /* The error, such as a missing route, concerns only the first datagram. */
    atomic_fetch_add_explicit(&queue->tx_errors, 1, memory_order_relaxed);
    return 1;
}

static uint16_t udp_tx(struct th_port *port, unsigned index, struct rte_mbuf **mbufs,
                       uint16_t count)
{
    unsigned taken = 0;
    for (unsigned run = 1; run && taken < count; taken += run)
        run = send_run(queue_of(port, index), mbufs + taken, count - taken);
    rte_pktmbuf_free_bulk(mbufs, taken);
    return (uint16_t)taken;
}

static int udp_wait_fd(struct th_port *port, unsigned index)
{
    const struct udp_queue *queue = queue_of(port, index);
    return queue->epoll >= 0 ? queue->epoll : queue->sockets[queue->sockets[TH_IPV4] < 0];
}

static void udp_read_stats(struct th_port *port, struct th_port_stats *stats)
{
    stats->link_up = true;
    for (unsigned i = 0; i < port->queues; i++) {
        struct udp_queue *queue = queue_of(port, i);
        stats->rx_no_mbuf += atomic_load_explicit(&queue->no_mbuf, memory_order_relaxed);
        stats->tx_errors += atomic_load_explicit(&queue->tx_errors, memory_order_relaxed);
        for (enum th_family family = 0; family < TH_FAMILIES; family++) {
            uint32_t memory[SK_MEMINFO_VARS] = {0};
            if (queue->sockets[family] >= 0)
                getsockopt(queue->sockets[family], SOL_SOCKET, SO_MEMINFO, memory,
                           &(socklen_t){sizeof(memory)});
            stats->rx_missed += memory[SK_MEMINFO_DROPS];
        }
    }
}

static void udp_close(struct th_port *port)
{
    for (unsigned i = 0; i < port->queues; i++) {
        struct udp_queue *queue = queue_of(port, i);
        int fds[] = {queue->epoll, queue->sockets[TH_IPV4], queue->sockets[TH_IPV6]};
        for (size_t j = 0; j < RTE_DIM(fds); j++) {
            if (fds[j] >= 0)
                close(fds[j]);
        }
    }
    rte_mempool_free(port->pool);
    free(port);
}

static void tune(int fd, enum th_family family, uint8_t dscp)
{
    th_port_enlarge_buffers(fd);
    if (family == TH_IPV4)
        th_port_set_option(fd, IPPROTO_IP, IP_TOS, dscp << 2);
    else
        th_port_set_option(fd, IPPROTO_IPV6, IPV6_TCLASS, dscp << 2);
}

static int open_queue(struct th_port *port, unsigned index, unsigned workers,
                      const struct th_port_error *error)
{
    struct udp_queue *queue = queue_of(port, index);
    *queue = (struct udp_queue){.sockets = {-1, -1}, .epoll = -1, .used = BURST};
    for (enum th_family family = 0; family < TH_FAMILIES; family++) {
        if (!th_address_is_set(&port->local.address[family]))
            continue;
        /* The first socket sets SO_REUSEPORT only after bind, so it fails beside another daemon. */
        int fd = th_port_bind(&port->local.address[family], index > 0, error);
        if (fd < 0)
            return fd;
        queue->sockets[family] = fd;
        th_port_set_option(fd, SOL_SOCKET, SO_REUSEPORT, workers > 1);
        tune(fd, family, port->local.dscp);
    }
    if (queue->sockets[TH_IPV4] < 0 || queue->sockets[TH_IPV6] < 0)
        return 0;
    queue->epoll = th_port_new_epoll(queue->sockets, TH_FAMILIES, error);
    return queue->epoll < 0 ? queue->epoll : 0;
}

int th_udp_port_open(struct th_port **opened, const struct th_port_config *config, unsigned workers,
                     const struct th_port_error *error)
{
    struct th_port *port = aligned_alloc(
        alignof(struct udp_port), sizeof(struct udp_port) + workers * sizeof(struct udp_queue));
    if (!port)
        return th_port_fail(error, -ENOMEM, "out of memory");
    *port = (struct th_port){.driver = "udp",
                             .local = th_port_local(config),
                             .udp_checksum = true,
                             .rx = udp_rx,
                             .tx = udp_tx,
                             .wait_fd = udp_wait_fd,
                             .read_stats = udp_read_stats,
                             .close = udp_close};
    port->local.vlan = 0;
    port->local.mac[0] = 0x02;

    struct th_device device;
    int result = th_device_describe(&device, config, error);
    if (result == 0)
        result = th_pool_new(&port->pool, &device, workers, error);
    while (result == 0 && port->queues < workers)
        result = open_queue(port, port->queues++, workers, error);
    if (result < 0)
        udp_close(port);
    else
        *opened = port;
    return result;
}
