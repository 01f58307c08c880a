#include "port/udp/udp.h"

#include <errno.h>
#include <linux/sock_diag.h>
#include <stdalign.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "port/common/pool.h"
#include "port/common/sockets.h"
#include "port/udp/receive.h"
#include "port/udp/transmit.h"

struct udp_queue {
    alignas(RTE_CACHE_LINE_SIZE) int sockets[TH_FAMILIES]; /* -1 for a family not in use */
    int epoll;                                             /* over both sockets, or -1 */
    int always_readable;                                   /* an eventfd, or -1 */
    enum th_family turn;                                   /* the socket that was read last */
    bool gso;
    /* The worker writes these and the control core reads them; they order nothing. */
    _Atomic uint64_t no_mbuf;
    _Atomic uint64_t tx_errors;
    struct th_udp_input *input;
};

struct udp_port {
    struct th_port port;
    struct udp_queue queues[];
};

static struct udp_queue *queue_of(struct th_port *port, unsigned index)
{
    return &((struct udp_port *)port)->queues[index];
}

static uint16_t udp_rx(struct th_port *port, unsigned index, struct rte_mbuf **mbufs,
                       uint16_t count)
{
    struct udp_queue *queue = queue_of(port, index);
    for (unsigned i = 0; i < TH_FAMILIES && !th_udp_input_waits(queue->input); i++) {
        queue->turn = queue->turn == TH_IPV4 ? TH_IPV6 : TH_IPV4;
        if (queue->sockets[queue->turn] >= 0)
            th_udp_input_read(queue->input, queue->sockets[queue->turn]);
    }
    uint16_t taken = 0;
    for (; taken < count && th_udp_input_waits(queue->input); taken++) {
        mbufs[taken] = rte_pktmbuf_alloc(port->pool);
        if (!mbufs[taken]) {
            atomic_fetch_add_explicit(&queue->no_mbuf, 1, memory_order_relaxed);
            break;
        }
        th_udp_input_take(queue->input, &port->local, mbufs[taken]);
    }
    return taken;
}

static uint16_t udp_tx(struct th_port *port, unsigned index, struct rte_mbuf **mbufs,
                       uint16_t count)
{
    struct udp_queue *queue = queue_of(port, index);
    unsigned taken = 0;
    unsigned errors = 0;
    for (bool full = false; !full && taken < count;) {
        unsigned burst = RTE_MIN(count - taken, (unsigned)TH_UDP_TX_BURST);
        unsigned done = th_udp_transmit(queue->sockets, queue->gso, mbufs + taken, burst, &errors);
        full = done < burst;
        taken += done;
    }
    if (errors)
        atomic_fetch_add_explicit(&queue->tx_errors, errors, memory_order_relaxed);
    rte_pktmbuf_free_bulk(mbufs, taken);
    return (uint16_t)taken;
}

static int udp_wait_fd(struct th_port *port, unsigned index)
{
    const struct udp_queue *queue = queue_of(port, index);
    /* The sockets know nothing of datagrams that were read and have not been taken yet. */
    if (th_udp_input_waits(queue->input))
        return queue->always_readable;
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
        int fds[] = {queue->epoll, queue->always_readable, queue->sockets[TH_IPV4],
                     queue->sockets[TH_IPV6]};
        for (size_t j = 0; j < RTE_DIM(fds); j++) {
            if (fds[j] >= 0)
                close(fds[j]);
        }
        free(queue->input);
    }
    rte_mempool_free(port->pool);
    free(port);
}

static void tune(int fd, enum th_family family, uint8_t dscp)
{
    th_port_enlarge_buffers(fd);
    /* A kernel that refuses this gives one datagram in each message. */
    th_port_set_option(fd, SOL_UDP, UDP_GRO, 1);
    if (family == TH_IPV4)
        th_port_set_option(fd, IPPROTO_IP, IP_TOS, dscp << 2);
    else
        th_port_set_option(fd, IPPROTO_IPV6, IPV6_TCLASS, dscp << 2);
}

static int open_queue(struct th_port *port, unsigned index, unsigned workers,
                      const struct th_port_error *error)
{
    struct udp_queue *queue = queue_of(port, index);
    *queue = (struct udp_queue){.sockets = {-1, -1}, .epoll = -1};
    queue->always_readable = eventfd(1, EFD_CLOEXEC);
    if (queue->always_readable < 0)
        return th_port_fail(error, -errno, "cannot wait on the port: %s", strerror(errno));
    queue->input = aligned_alloc(alignof(struct th_udp_input), sizeof(struct th_udp_input));
    if (!queue->input)
        return th_port_fail(error, -ENOMEM, "out of memory");
    th_udp_input_init(queue->input);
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
        /* A kernel without GSO would ignore a message's segment length, and send it in one piece.
         */
        queue->gso = th_port_set_option(fd, SOL_UDP, UDP_SEGMENT, 0);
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
