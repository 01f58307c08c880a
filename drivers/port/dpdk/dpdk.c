#include "port/dpdk/dpdk.h"

#include <rte_ethdev.h>
#include <stdalign.h>
#include <stdlib.h>
#include <unistd.h>

#include "port/common/interface.h"
#include "port/common/pool.h"
#include "port/common/sockets.h"
#include "port/dpdk/af_packet/af_packet.h"
#include "port/dpdk/af_xdp/af_xdp.h"
#include "port/dpdk/ethdev/backlog.h"

/*
 * The port's queue N sends on entry N of `eth_queues`. It receives on that entry, and on every
 * `port.queues`th one after it.
 */
struct th_dpdk {
    struct th_port port;
    struct th_eth_queues eth_queues;
    struct th_device device;
    struct th_interface interface;
    uint64_t packet_drops; /* af_packet's total, as the kernel resets its count at each reading */
    struct th_xdp *xdp;
    struct {
        alignas(RTE_CACHE_LINE_SIZE) unsigned turn; /* the entry of `eth_queues` to read next */
        int epoll;                                  /* over the sockets of several entries, or -1 */
        struct th_backlog backlog;
    } queues[TH_ETH_QUEUES_MAX];
};

static struct th_dpdk *dpdk_of(struct th_port *port)
{
    return (struct th_dpdk *)port;
}

static uint16_t rx(struct th_port *port, unsigned queue, struct rte_mbuf **mbufs, uint16_t count)
{
    const struct th_eth_queue *eth = &dpdk_of(port)->eth_queues.items[queue];
    return rte_eth_rx_burst(eth->ethdev, eth->id, mbufs, count);
}

/* A worker polls such a port at all times, so its backlog moves even when nothing more is sent. */
static uint16_t rx_polled(struct th_port *port, unsigned queue, struct rte_mbuf **mbufs,
                          uint16_t count)
{
    struct th_dpdk *dpdk = dpdk_of(port);
    if (unlikely(dpdk->queues[queue].backlog.count))
        th_backlog_drain(&dpdk->queues[queue].backlog, &dpdk->eth_queues.items[queue]);
    return rx(port, queue, mbufs, count);
}

/* Some virtual functions strip the VLAN tag although they were not asked to. */
static uint16_t rx_tagged(struct th_port *port, unsigned queue, struct rte_mbuf **mbufs,
                          uint16_t count)
{
    count = rx_polled(port, queue, mbufs, count);
    for (uint16_t i = 0; i < count; i++) {
        if (mbufs[i]->ol_flags & RTE_MBUF_F_RX_VLAN_STRIPPED)
            rte_vlan_insert(&mbufs[i]);
    }
    return count;
}

/*
 * Reads the queue's ethdev queues in turn. The mbufs of af_xdp are larger than the workers expect a
 * frame to be, so a longer frame is cut short.
 */
static uint16_t rx_xdp(struct th_port *port, unsigned queue, struct rte_mbuf **mbufs,
                       uint16_t count)
{
    struct th_dpdk *dpdk = dpdk_of(port);
    unsigned *turn = &dpdk->queues[queue].turn;
    unsigned first = *turn;
    uint16_t received;
    do {
        received = rx(port, *turn, mbufs, count);
        *turn = *turn + port->queues < dpdk->eth_queues.count ? *turn + port->queues : queue;
    } while (received == 0 && *turn != first);
    for (uint16_t i = 0; i < received; i++) {
        if (mbufs[i]->data_len > TH_MBUF_ROOM)
            mbufs[i]->data_len = TH_MBUF_ROOM;
    }
    return received;
}

/* The kernel sizes the rings of its own interfaces, and their workers sleep, so nothing waits. */
static uint16_t tx_kernel(struct th_port *port, unsigned queue, struct rte_mbuf **mbufs,
                          uint16_t count)
{
    const struct th_eth_queue *eth = &dpdk_of(port)->eth_queues.items[queue];
    return rte_eth_tx_burst(eth->ethdev, eth->id, mbufs, count);
}

static uint16_t tx(struct th_port *port, unsigned queue, struct rte_mbuf **mbufs, uint16_t count)
{
    struct th_dpdk *dpdk = dpdk_of(port);
    return th_backlog_send(&dpdk->queues[queue].backlog, &dpdk->eth_queues.items[queue], mbufs,
                           count);
}

/*
 * NICs differ in what they want in the checksum field, and the driver's prepare step knows. It
 * stops at a frame that the NIC would refuse, which the worker then counts.
 */
static uint16_t tx_offloaded(struct th_port *port, unsigned queue, struct rte_mbuf **mbufs,
                             uint16_t count)
{
    const struct th_eth_queue *eth = &dpdk_of(port)->eth_queues.items[queue];
    return tx(port, queue, mbufs, rte_eth_tx_prepare(eth->ethdev, eth->id, mbufs, count));
}

static int wait_fd(struct th_port *port, unsigned queue)
{
    const struct th_dpdk *dpdk = dpdk_of(port);
    int epoll = dpdk->queues[queue].epoll;
    return epoll >= 0 ? epoll : dpdk->eth_queues.items[queue].fd;
}

static void read_stats(struct th_port *port, struct th_port_stats *stats)
{
    struct th_dpdk *dpdk = dpdk_of(port);
    uint16_t ethdev = dpdk->eth_queues.items[0].ethdev;
    struct rte_eth_link link;
    /* The drivers of kernel interfaces report a link that is always up. */
    if (dpdk->device.ifindex)
        stats->link_up = th_interface_is_up(&dpdk->device);
    else
        stats->link_up = rte_eth_link_get_nowait(ethdev, &link) == 0 && link.link_status;

    struct rte_eth_stats counts;
    if (dpdk->device.kind == TH_DEVICE_AF_XDP) {
        th_af_xdp_add_stats(&dpdk->eth_queues, stats);
    } else if (rte_eth_stats_get(ethdev, &counts) == 0) {
        stats->rx_missed = counts.imissed + counts.ierrors;
        stats->rx_no_mbuf = counts.rx_nombuf;
        stats->tx_errors = counts.oerrors;
    }
    if (dpdk->device.kind == TH_DEVICE_AF_PACKET) {
        dpdk->packet_drops += th_af_packet_take_drops(&dpdk->eth_queues);
        stats->rx_missed += dpdk->packet_drops;
    }
}

static void close_port(struct th_port *port)
{
    struct th_dpdk *dpdk = dpdk_of(port);
    th_af_xdp_detach(dpdk->xdp);
    for (unsigned i = 0; i < dpdk->eth_queues.count; i++) {
        const struct th_eth_queue *eth = &dpdk->eth_queues.items[i];
        if (dpdk->queues[i].epoll >= 0)
            close(dpdk->queues[i].epoll);
        th_backlog_discard(&dpdk->queues[i].backlog);
        if (eth->id == 0 && rte_eth_dev_stop(eth->ethdev) == 0)
            rte_eth_dev_close(eth->ethdev);
    }
    th_interface_release(&dpdk->interface);
    rte_mempool_free(port->pool);
    free(dpdk);
}

static int open_device(struct th_dpdk *dpdk, unsigned workers, const struct th_port_error *error)
{
    const struct th_device *device = &dpdk->device;
    const struct th_ethdev_setup setup = {device, &dpdk->port, &dpdk->eth_queues};
    int result =
        device->ifindex ? th_interface_share(&dpdk->interface, device, &dpdk->port, error) : 0;
    if (result == 0)
        result = th_pool_new(&dpdk->port.pool, device, workers, error);
    if (result < 0)
        return result;
    if (device->kind == TH_DEVICE_AF_XDP)
        return th_af_xdp_open(&dpdk->xdp, &setup, error);
    if (device->kind == TH_DEVICE_AF_PACKET)
        return th_af_packet_open(&setup, &dpdk->interface, workers, error);

    uint16_t ethdev;
    if (device->kind == TH_DEVICE_PCI && rte_eth_dev_get_port_by_name(device->name, &ethdev) != 0) {
        /* Some drivers add a suffix to the name. No other device was probed, so take the first. */
        ethdev = rte_eth_find_next(0);
        if (rte_eth_dev_count_avail() != 1)
            return th_port_fail(
                error, -ENODEV,
                "DPDK did not take the NIC %s; check that its librte-net package is "
                "installed, that the IOMMU is on, and that this user may open "
                "/dev/vfio and lock memory",
                device->name);
    } else {
        result = th_ethdev_probe(&ethdev, device->name, device->options, error);
    }
    return result < 0 ? result : th_ethdev_start(&setup, ethdev, workers, NULL, NULL, error);
}

static int assign_queues(struct th_dpdk *dpdk, unsigned workers, const struct th_port_error *error)
{
    unsigned queues = dpdk->eth_queues.count < workers ? dpdk->eth_queues.count : workers;
    dpdk->port.queues = queues;
    for (unsigned queue = 0; queue < queues; queue++) {
        int fds[TH_ETH_QUEUES_MAX];
        unsigned count = 0;
        for (unsigned i = queue; i < dpdk->eth_queues.count; i += queues)
            fds[count++] = dpdk->eth_queues.items[i].fd;
        dpdk->queues[queue].turn = queue;
        if (count > 1 && (dpdk->queues[queue].epoll = th_port_new_epoll(fds, count, error)) < 0)
            return dpdk->queues[queue].epoll;
    }
    return 0;
}

static int check_addresses(const struct th_port_config *config, const struct th_port_error *error)
{
    for (enum th_family family = 0; family < TH_FAMILIES; family++) {
        const struct th_address *address = &config->listen[family];
        if (th_address_is_set(address) && th_address_is_any(address))
            return th_port_fail(error, -EINVAL,
                                "a dpdk port cannot listen on a wildcard address; put the relay's "
                                "own address in port.listen, or use `driver: udp`");
    }
    return 0;
}

int th_dpdk_port_open(struct th_port **opened, const struct th_port_config *config,
                      unsigned workers, const struct th_port_error *error)
{
    struct th_dpdk *dpdk = aligned_alloc(alignof(struct th_dpdk), sizeof(*dpdk));
    if (!dpdk)
        return th_port_fail(error, -ENOMEM, "out of memory");
    memset(dpdk, 0, sizeof(*dpdk));
    dpdk->port = (struct th_port){.driver = "dpdk",
                                  .local = th_port_local(config),
                                  .needs_neighbours = true,
                                  .wait_fd = wait_fd,
                                  .read_stats = read_stats,
                                  .close = close_port};
    dpdk->interface = (struct th_interface){{-1, -1}};
    for (size_t i = 0; i < TH_ETH_QUEUES_MAX; i++)
        dpdk->queues[i].epoll = -1;

    struct th_port *port = &dpdk->port;
    int result = check_addresses(config, error);
    if (result == 0)
        result = th_device_describe(&dpdk->device, config, error);
    if (result == 0)
        result = open_device(dpdk, workers, error);
    if (result == 0)
        result = assign_queues(dpdk, workers, error);
    if (result < 0) {
        close_port(port);
        return result;
    }
    port->rx = dpdk->xdp ? rx_xdp : port->local.vlan ? rx_tagged : rx_polled;
    port->tx = dpdk->device.ifindex ? tx_kernel : port->udp_checksum ? tx_offloaded : tx;
    *opened = port;
    return 0;
}
