#include "port/dpdk/ethdev/ethdev.h"

#include <rte_dev.h>
#include <rte_errno.h>
#include <rte_ethdev.h>
#include <sys/socket.h>

#include "log/log.h"
#include "net/nd.h"

#define FD_SEARCH_LIMIT 4096
#define RSS_FIELDS                                                        \
    (RTE_ETH_RSS_IPV4 | RTE_ETH_RSS_NONFRAG_IPV4_UDP | RTE_ETH_RSS_IPV6 | \
     RTE_ETH_RSS_NONFRAG_IPV6_UDP)

int th_ethdev_probe(uint16_t *ethdev, const char *name, const char *options,
                    const struct th_port_error *error)
{
    if (rte_eth_dev_get_port_by_name(name, ethdev) == 0)
        return 0;
    if (rte_eal_hotplug_add("vdev", name, options + (options[0] == ',')) == 0 &&
        rte_eth_dev_get_port_by_name(name, ethdev) == 0)
        return 0;
    return th_port_fail(error, -ENODEV,
                        "DPDK cannot make the device `%s%s`; check its name and options, and that "
                        "its librte-net package is installed",
                        name, options);
}

/* A kernel interface spreads packets by its own means; any other device needs RSS for that. */
static uint16_t count_queues(const struct th_device *device, const struct rte_eth_dev_info *info,
                             unsigned wanted)
{
    if (!device->in_software && !(info->flow_type_rss_offloads & RSS_FIELDS))
        return 1;
    unsigned offered = RTE_MIN(info->max_rx_queues, info->max_tx_queues);
    return (uint16_t)RTE_MIN(offered, wanted);
}

static struct rte_eth_conf choose_features(const struct th_device *device,
                                           const struct th_local *local,
                                           const struct rte_eth_dev_info *info, uint16_t queues)
{
    struct rte_eth_conf conf = {0};
    uint64_t rx = RTE_ETH_RX_OFFLOAD_CHECKSUM | (local->vlan ? RTE_ETH_RX_OFFLOAD_VLAN_FILTER : 0);
    conf.rxmode.offloads = rx & info->rx_offload_capa;
    /* Fast free is safe: there is one pool, and no mbuf is ever shared or chained. */
    conf.txmode.offloads =
        (RTE_ETH_TX_OFFLOAD_UDP_CKSUM | RTE_ETH_TX_OFFLOAD_MBUF_FAST_FREE) & info->tx_offload_capa;
    /* A smaller `mtu` limits what is sent, not what is received. */
    if (!device->in_software && local->mtu > RTE_ETHER_MTU)
        conf.rxmode.mtu = local->mtu;
    if (queues > 1 && (info->flow_type_rss_offloads & RSS_FIELDS)) {
        conf.rxmode.mq_mode = RTE_ETH_MQ_RX_RSS;
        conf.rx_adv_conf.rss_conf.rss_hf = info->flow_type_rss_offloads & RSS_FIELDS;
    }
    return conf;
}

int th_ethdev_setup_rx(const struct th_ethdev_setup *setup, const struct th_eth_queue *queue,
                       uint16_t descriptors)
{
    return rte_eth_rx_queue_setup(queue->ethdev, queue->id, descriptors,
                                  (unsigned)rte_eth_dev_socket_id(queue->ethdev), NULL,
                                  setup->port->pool);
}

static int setup_tx(const struct th_eth_queue *queue, uint16_t descriptors)
{
    int result = rte_eth_dev_adjust_nb_rx_tx_desc(queue->ethdev, NULL, &descriptors);
    if (result != 0)
        return result;
    return rte_eth_tx_queue_setup(queue->ethdev, queue->id, descriptors,
                                  (unsigned)rte_eth_dev_socket_id(queue->ethdev), NULL);
}

static int add_queues(const struct th_ethdev_setup *setup, uint16_t ethdev, uint16_t count,
                      th_rx_setup_fn *setup_rx, void *context)
{
    uint16_t rx_descriptors = TH_RX_DESCRIPTORS;
    int result = rte_eth_dev_adjust_nb_rx_tx_desc(ethdev, &rx_descriptors, NULL);
    for (uint16_t id = 0; result == 0 && id < count; id++) {
        struct th_eth_queue *queue = &setup->queues->items[setup->queues->count++];
        *queue = (struct th_eth_queue){.ethdev = ethdev, .id = id, .fd = -1};
        result = setup_rx ? setup_rx(setup, queue, rx_descriptors, context)
                          : th_ethdev_setup_rx(setup, queue, rx_descriptors);
        /* A driver may refuse a ring that is within the limits that it states. */
        if (result == 0 && setup_tx(queue, TH_TX_DESCRIPTORS) != 0)
            result = setup_tx(queue, TH_TX_BURST_FRAMES);
    }
    return result;
}

static void open_filters(const struct th_local *local, uint16_t ethdev, uint64_t rx_offloads)
{
    if ((rx_offloads & RTE_ETH_RX_OFFLOAD_VLAN_FILTER) &&
        rte_eth_dev_vlan_filter(ethdev, local->vlan, 1) != 0)
        th_log_warning("the NIC refuses VLAN %u; on a virtual function, allow it on the host",
                       local->vlan);
    if (!th_address_is_set(&local->address[TH_IPV6]))
        return;
    struct rte_ether_addr groups[2] = {{{0x33, 0x33, 0, 0, 0, 1}}};
    th_nd_solicited_mac(&local->address[TH_IPV6], groups[1].addr_bytes);
    if (rte_eth_dev_set_mc_addr_list(ethdev, groups, RTE_DIM(groups)) != 0 &&
        rte_eth_allmulticast_enable(ethdev) != 0 && rte_eth_promiscuous_enable(ethdev) != 0)
        th_log_warning("the NIC takes no multicast, so IPv6 neighbours may not find the relay");
}

static int refused(const struct th_device *device, const char *step, int result,
                   const struct th_port_error *error)
{
    return th_port_fail(error, result < 0 ? result : -EIO,
                        "cannot %s %s: %s; DPDK's own lines above may say more", step, device->name,
                        rte_strerror(abs(result)));
}

int th_ethdev_start(const struct th_ethdev_setup *setup, uint16_t ethdev, unsigned wanted,
                    th_rx_setup_fn *setup_rx, void *context, const struct th_port_error *error)
{
    const struct th_device *device = setup->device;
    struct th_port *port = setup->port;
    struct rte_eth_dev_info info;
    struct rte_ether_addr mac;
    int result = rte_eth_dev_info_get(ethdev, &info);
    if (result != 0 || (result = rte_eth_macaddr_get(ethdev, &mac)) != 0)
        return refused(device, "query", result, error);
    memcpy(port->local.mac, mac.addr_bytes, TH_MAC_LEN);
    if (port->local.mtu > info.max_mtu)
        return th_port_fail(error, -EINVAL, "%s takes an MTU of at most %u; lower port.mtu",
                            device->name, info.max_mtu);

    uint16_t queues = count_queues(device, &info, wanted);
    struct rte_eth_conf conf = choose_features(device, &port->local, &info, queues);
    result = rte_eth_dev_configure(ethdev, queues, queues, &conf);
    if (result != 0)
        return refused(device, "configure", result, error);
    result = add_queues(setup, ethdev, queues, setup_rx, context);
    if (result != 0)
        return refused(device, "set up the queues of", result, error);
    result = rte_eth_dev_start(ethdev);
    if (result != 0)
        return refused(device, "start", result, error);
    if (!device->in_software)
        open_filters(&port->local, ethdev, conf.rxmode.offloads);
    port->udp_checksum = conf.txmode.offloads & RTE_ETH_TX_OFFLOAD_UDP_CKSUM;
    return 0;
}

static bool has_socket(const struct th_eth_queues *queues, int fd)
{
    for (unsigned i = 0; i < queues->count; i++) {
        if (queues->items[i].fd == fd)
            return true;
    }
    return false;
}

int th_ethdev_find_socket(const struct th_eth_queues *queues, int domain, int excluded)
{
    for (int fd = 0; fd < FD_SEARCH_LIMIT; fd++) {
        int found;
        if (getsockopt(fd, SOL_SOCKET, SO_DOMAIN, &found, &(socklen_t){sizeof(found)}) == 0 &&
            found == domain && fd != excluded && !has_socket(queues, fd))
            return fd;
    }
    return -1;
}
