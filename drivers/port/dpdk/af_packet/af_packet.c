#include "port/dpdk/af_packet/af_packet.h"

#include <linux/if_packet.h>
#include <rte_ethdev.h>
#include <sys/socket.h>

#include "port/common/sockets.h"

/* The driver's own frames are too small for TH_MTU_MAX. These tile 17 pages without a gap. */
#define FRAME_OPTIONS ",framesz=2176,blocksz=69632"
#define FRAME_COUNT_OPTION ",framecnt=2048"

int th_af_packet_open(const struct th_ethdev_setup *setup, const struct th_interface *interface,
                      unsigned workers, const struct th_port_error *error)
{
    const struct th_device *device = setup->device;
    struct th_eth_queues *queues = setup->queues;
    int result = th_interface_check_access(device, AF_PACKET, error);
    if (result < 0)
        return result;

    char qpairs[32] = "";
    if (!th_device_option(device, "qpairs"))
        (void)snprintf(qpairs, sizeof(qpairs), ",qpairs=%u", workers);
    bool sized = th_device_option(device, "framesz") || th_device_option(device, "blocksz");
    char options[sizeof(device->options) + 128];
    (void)snprintf(options, sizeof(options), "%s%s%s%s", device->options, qpairs,
                   sized ? "" : FRAME_OPTIONS,
                   th_device_option(device, "framecnt") ? "" : FRAME_COUNT_OPTION);
    uint16_t ethdev;
    struct rte_eth_dev_info info;
    result = th_ethdev_probe(&ethdev, device->name, options, error);
    if (result < 0)
        return result;
    /* The kernel spreads packets over all of the driver's sockets, read or not. */
    if (rte_eth_dev_info_get(ethdev, &info) == 0 && info.max_rx_queues > workers)
        return th_port_fail(error, -EINVAL,
                            "qpairs is above `workers`; leave it out of port.device");
    result = th_ethdev_start(setup, ethdev, workers, NULL, NULL, error);

    /* The driver opens its sockets in the order of its queues. */
    for (unsigned i = 0; result == 0 && i < queues->count; i++) {
        queues->items[i].fd = th_ethdev_find_socket(queues, AF_PACKET, interface->sockets[TH_IPV6]);
        /* Frames that find the buffer full stay in the ring until the next burst comes. */
        th_port_enlarge_buffers(queues->items[i].fd);
    }
    return result;
}

uint64_t th_af_packet_take_drops(const struct th_eth_queues *queues)
{
    uint64_t drops = 0;
    for (unsigned i = 0; i < queues->count; i++) {
        int fd = queues->items[i].fd;
        struct tpacket_stats counts;
        if (getsockopt(fd, SOL_PACKET, PACKET_STATISTICS, &counts, &(socklen_t){sizeof(counts)}) ==
            0)
            drops += counts.tp_drops;
        /* A link flap leaves an error that would wake the worker until someone reads it. */
        getsockopt(fd, SOL_SOCKET, SO_ERROR, &(int){0}, &(socklen_t){sizeof(int)});
    }
    return drops;
}
