/*
 * DPDK's driver insists on attaching a program by netlink, where it would outlive a crash. So the
 * driver gets a copy with no rules, which passes everything and is removed at once. The real
 * program is attached by a BPF link, which ends with the process.
 */
#include "port/dpdk/af_xdp/af_xdp.h"

#include <bpf/bpf.h>
#include <bpf/libbpf.h>
#include <errno.h>
#include <linux/ethtool.h>
#include <linux/if_xdp.h>
#include <linux/sockios.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/un.h>
#include <unistd.h>

#include "log/log.h"
#include "port/common/interface.h"
#include "port/dpdk/af_xdp/queue_wait.h"
#include "port/dpdk/af_xdp/steer.h"

static const uint8_t program_file[] = {
#include "port/steer.bpf.inc"
};

struct th_xdp {
    int lock;
    int file; /* a memfd with `program_file` */
    struct bpf_object *object;
    struct bpf_link *link;
    int setup_error; /* the errno behind a failed queue set-up, which the driver does not pass on */
};

/* An abstract socket name belongs to one network namespace, and ends with the process. */
static int lock_interface(struct th_xdp *xdp, const struct th_device *device,
                          const struct th_port_error *error)
{
    struct sockaddr_un name = {.sun_family = AF_UNIX};
    (void)snprintf(name.sun_path + 1, sizeof(name.sun_path) - 1, "twinhop-xdp-%u", device->ifindex);
    xdp->lock = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);
    if (xdp->lock >= 0 && bind(xdp->lock, (struct sockaddr *)&name, sizeof(name)) == 0)
        return 0;
    return th_port_fail(error, -EADDRINUSE,
                        "port in use: another twinhopd has %s; stop it, or use another interface",
                        device->interface);
}

static struct th_steer_address steer_address(const struct th_port *port, enum th_family family)
{
    const struct th_address *address = &port->local.address[family];
    struct th_steer_address rule = {.port = htobe16(address->port),
                                    .separate = address->port && !port->host_ifindex[family]};
    memcpy(rule.ip, address->ip, sizeof(rule.ip));
    return rule;
}

static int load_program(struct th_xdp *xdp, const struct th_port *port,
                        const struct th_port_error *error)
{
    struct th_steer_rules rules = {.ipv4 = steer_address(port, TH_IPV4),
                                   .ipv6 = steer_address(port, TH_IPV6),
                                   .vlan = port->local.vlan};
    xdp->file = memfd_create(TH_STEER_PROGRAM, MFD_CLOEXEC);
    if (xdp->file >= 0 && write(xdp->file, program_file, sizeof(program_file)) > 0)
        xdp->object = bpf_object__open_mem(program_file, sizeof(program_file), NULL);
    struct bpf_map *map = xdp->object ? bpf_object__find_map_by_name(xdp->object, ".rodata") : NULL;
    if (map && bpf_map__set_initial_value(map, &rules, sizeof(rules)) == 0 &&
        bpf_object__load(xdp->object) == 0)
        return 0;
    int code = errno;
    if (code == EPERM || code == EACCES)
        return th_port_fail(error, -code,
                            "no permission to load an XDP program; run as root, grant CAP_BPF, "
                            "CAP_PERFMON and CAP_NET_ADMIN, or use net_af_packet or `driver: udp`");
    return th_port_fail(error, -code, "cannot load the XDP program: %s; use net_af_packet",
                        strerror(code));
}

static bool is_our_program(uint32_t id)
{
    struct bpf_prog_info info = {0};
    int fd = bpf_prog_get_fd_by_id(id);
    if (fd < 0)
        return false;
    bpf_obj_get_info_by_fd(fd, &info, &(uint32_t){sizeof(info)});
    close(fd);
    return strcmp(info.name, TH_STEER_PROGRAM) == 0;
}

/*
 * A relay that was killed during its start leaves the driver's copy of the program attached. One
 * that is just exiting still has its BPF link for a moment.
 */
static int clear_interface(const struct th_device *device, const struct th_port_error *error)
{
    for (unsigned i = 0; i < TH_XDP_TRIES; i++) {
        uint32_t id = 0;
        if (bpf_xdp_query_id((int)device->ifindex, 0, &id) == 0 && id == 0)
            return 0;
        if (!is_our_program(id) || bpf_xdp_detach((int)device->ifindex, 0, NULL) != 0)
            usleep(TH_XDP_PAUSE_US);
    }
    return th_port_fail(
        error, -EBUSY,
        "%s already has an XDP program; remove it with `ip link set dev %s xdp off`, "
        "or use net_af_packet",
        device->interface, device->interface);
}

/* These exist only under LeakSanitizer. DPDK's driver never frees its program or its UMEM. */
void __lsan_disable(void) __attribute__((weak));
void __lsan_enable(void) __attribute__((weak));

static int setup_rx(const struct th_ethdev_setup *setup, struct th_eth_queue *queue,
                    uint16_t descriptors, void *context)
{
    struct th_xdp *xdp = context;
    if (__lsan_disable)
        __lsan_disable();
    int result = th_ethdev_setup_rx(setup, queue, descriptors);
    xdp->setup_error = result == 0 ? 0 : errno;
    if (__lsan_enable)
        __lsan_enable();
    queue->fd = th_ethdev_find_socket(setup->queues, AF_XDP, -1);
    return result;
}

static int explain_setup(const struct th_xdp *xdp, const char *interface, int result,
                         const struct th_port_error *error)
{
    switch (xdp->setup_error) {
    case 0:
        return result;
    case ENOBUFS:
    case ENOMEM:
    case EPERM:
        return th_port_fail(error, -EPERM,
                            "no permission to set up AF_XDP on %s; grant CAP_NET_ADMIN, and "
                            "CAP_IPC_LOCK or an unlimited `ulimit -l`",
                            interface);
    default:
        return th_port_fail(
            error, result,
            "cannot set up AF_XDP on %s: %s; XDP needs an MTU below about 3,500 and "
            "no LRO, and net_af_packet needs neither",
            interface, strerror(xdp->setup_error));
    }
}

static int add_ethdev(struct th_xdp *xdp, const struct th_ethdev_setup *setup, unsigned queues,
                      const struct th_port_error *error)
{
    const struct th_device *device = setup->device;
    unsigned first = device->first_queue + setup->queues->count;
    char name[sizeof(device->name) + 16];
    char options[sizeof(device->options) + 128];
    (void)snprintf(name, sizeof(name), "%s_%u", device->name, first);
    (void)snprintf(options, sizeof(options),
                   "%s,start_queue=%u,queue_count=%u,xdp_prog=/proc/self/fd/%d", device->options,
                   first, queues, xdp->file);
    uint16_t ethdev;
    int result = th_ethdev_probe(&ethdev, name, options, error);
    if (result < 0)
        return result;
    result = th_ethdev_start(setup, ethdev, queues, setup_rx, xdp, error);
    bpf_xdp_detach((int)device->ifindex, 0, NULL);
    return explain_setup(xdp, device->interface, result, error);
}

static int attach(struct th_xdp *xdp, const struct th_device *device,
                  const struct th_eth_queues *queues, const struct th_port_error *error)
{
    int map = bpf_object__find_map_fd_by_name(xdp->object, "xsks_map");
    int result = 0;
    for (uint32_t i = 0; result == 0 && i < queues->count; i++)
        result = bpf_map_update_elem(map, &(uint32_t){device->first_queue + i},
                                     &queues->items[i].fd, BPF_ANY);
    if (result == 0)
        xdp->link = bpf_program__attach_xdp(bpf_object__next_program(xdp->object, NULL),
                                            (int)device->ifindex);
    if (xdp->link)
        return 0;
    return th_port_fail(error, -EIO, "cannot attach the XDP program to %s: %s; it takes Linux 5.11",
                        device->interface, strerror(errno));
}

static void warn_of_lost_packets(const struct th_device *device, uint16_t vlan)
{
    if (device->queue_count < device->interface_queues)
        th_log_warning(
            "only %u of the %u receive queues of %s are served; steer the relay's "
            "packets to them with `ethtool -N`, or leave out start_queue and queue_count",
            device->queue_count, device->interface_queues, device->interface);
    struct ethtool_value flags = {.cmd = ETHTOOL_GFLAGS};
    th_device_ioctl(device, SIOCETHTOOL, &(struct ifreq){.ifr_data = (void *)&flags});
    if (vlan && (flags.data & ETH_FLAG_RXVLAN))
        th_log_warning("%s strips VLAN tags before XDP sees them; run `ethtool -K %s rxvlan off`",
                       device->interface, device->interface);
}

int th_af_xdp_open(struct th_xdp **opened, const struct th_ethdev_setup *setup,
                   const struct th_port_error *error)
{
    const struct th_device *device = setup->device;
    if (th_device_option(device, "xdp_prog") || th_device_option(device, "shared_umem"))
        return th_port_fail(error, -EINVAL,
                            "the relay brings its own XDP program and buffers; leave xdp_prog and "
                            "shared_umem out of port.device");
    struct th_xdp *xdp = malloc(sizeof(*xdp));
    if (!xdp)
        return th_port_fail(error, -ENOMEM, "out of memory");
    *xdp = (struct th_xdp){.lock = -1, .file = -1};
    *opened = xdp;
    setup->port->xdp_ifindex = device->ifindex;

    int result = th_interface_check_access(device, AF_XDP, error);
    if (result == 0)
        result = lock_interface(xdp, device, error);
    if (result == 0)
        result = load_program(xdp, setup->port, error);
    if (result == 0)
        result = clear_interface(device, error);
    if (result == 0)
        result = th_xdp_await_queues(device, error);
    /* The driver counts only combined queues. Where they are separate, each needs an ethdev. */
    unsigned step = device->queue_count <= device->combined_queues ? device->queue_count : 1;
    while (result == 0 && setup->queues->count < device->queue_count)
        result = add_ethdev(xdp, setup, step, error);
    if (result < 0)
        return result;
    warn_of_lost_packets(device, setup->port->local.vlan);
    return attach(xdp, device, setup->queues, error);
}

/* DPDK's own figures miss a full receive ring, and count each retry of a burst as an error. */
void th_af_xdp_add_stats(const struct th_eth_queues *queues, struct th_port_stats *stats)
{
    for (unsigned i = 0; i < queues->count; i++) {
        struct xdp_statistics counts = {0};
        getsockopt(queues->items[i].fd, SOL_XDP, XDP_STATISTICS, &counts,
                   &(socklen_t){sizeof(counts)});
        stats->rx_missed += counts.rx_dropped + counts.rx_ring_full;
        stats->tx_errors += counts.tx_invalid_descs;
    }
}

void th_af_xdp_detach(struct th_xdp *xdp)
{
    if (!xdp)
        return;
    bpf_link__destroy(xdp->link);
    bpf_object__close(xdp->object);
    if (xdp->file >= 0)
        close(xdp->file);
    if (xdp->lock >= 0)
        close(xdp->lock);
    free(xdp);
}
