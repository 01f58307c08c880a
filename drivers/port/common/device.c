#include "port/common/device.h"

#include <errno.h>
#include <limits.h>
#include <linux/ethtool.h>
#include <linux/sockios.h>
#include <net/if_arp.h>
#include <rte_pci.h>
#include <stdarg.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <unistd.h>

#define PCI_DEVICES "/sys/bus/pci/devices"

void th_read_line(char *line, size_t size, const char *path_format, ...)
{
    char path[PATH_MAX];
    va_list arguments;
    va_start(arguments, path_format);
    (void)vsnprintf(path, sizeof(path), path_format, arguments);
    va_end(arguments);
    FILE *file = fopen(path, "re");
    if (!file || !fgets(line, (int)size, file))
        line[0] = '\0';
    line[strcspn(line, "\n")] = '\0';
    if (file)
        (void)fclose(file);
}

static int node_of(const char *pci_address)
{
    char line[16];
    th_read_line(line, sizeof(line), PCI_DEVICES "/%s/numa_node", pci_address);
    return line[0] ? (int)strtol(line, NULL, 10) : -1;
}

static bool starts_with(const char *text, const char *prefix)
{
    return strncmp(text, prefix, strlen(prefix)) == 0;
}

const char *th_device_option(const struct th_device *device, const char *key)
{
    for (const char *comma = strchr(device->options, ','); comma; comma = strchr(comma + 1, ',')) {
        if (starts_with(comma + 1, key) && comma[1 + strlen(key)] == '=')
            return comma + strlen(key) + 2;
    }
    return NULL;
}

/* Removes the option and says whether it was there. A bad number reads as UINT_MAX. */
static bool take_number(struct th_device *device, const char *key, unsigned *number)
{
    const char *value = th_device_option(device, key);
    if (!value)
        return false;
    char *end;
    unsigned long parsed = strtoul(value, &end, 10);
    const char *rest = value + strcspn(value, ",");
    *number = end == value || end != rest || parsed > UINT16_MAX ? UINT_MAX : (unsigned)parsed;
    memmove(device->options + (value - device->options) - strlen(key) - 2, rest, strlen(rest) + 1);
    return true;
}

int th_device_ioctl(const struct th_device *device, unsigned long code, struct ifreq *request)
{
    int fd = socket(AF_INET, SOCK_DGRAM | SOCK_CLOEXEC, 0);
    if (fd < 0)
        return -errno;
    memcpy(request->ifr_name, device->interface, IF_NAMESIZE);
    int result = ioctl(fd, code, request) < 0 ? -errno : 0;
    close(fd);
    return result;
}

static int describe_pci(struct th_device *device, const struct rte_pci_addr *address,
                        const struct th_port_error *error)
{
    rte_pci_device_name(address, device->name, sizeof(device->name));
    char path[PATH_MAX];
    (void)snprintf(path, sizeof(path), PCI_DEVICES "/%s", device->name);
    if (access(path, F_OK) < 0)
        return th_port_fail(error, -ENODEV,
                            "there is no PCI device %s; `dpdk-devbind.py --status` lists the NICs",
                            device->name);
    device->node = node_of(device->name);

    char target[PATH_MAX] = "";
    (void)snprintf(path, sizeof(path), PCI_DEVICES "/%s/driver", device->name);
    const char *driver =
        readlink(path, target, sizeof(target) - 1) > 0 ? basename(target) : "no driver";
    /* The last three share the NIC with DPDK and need no rebinding. */
    static const char *const usable[] = {"vfio-pci",  "igb_uio",   "uio_pci_generic",
                                         "mlx4_core", "mlx5_core", "mana"};
    for (size_t i = 0; i < sizeof(usable) / sizeof(usable[0]); i++) {
        if (strcmp(driver, usable[i]) == 0)
            return 0;
    }
    return th_port_fail(
        error, -ENODEV,
        "the NIC %s is not bound to vfio-pci but to %s; run `modprobe vfio-pci` and "
        "`dpdk-devbind.py --bind vfio-pci %s`, or share it with the host by "
        "`device: net_af_xdp0,iface=NAME`",
        device->name, driver, device->name);
}

static int describe_interface(struct th_device *device, const struct th_port_error *error)
{
    const char *name = th_device_option(device, "iface");
    if (!name)
        return th_port_fail(error, -EINVAL, "port.device names no interface; write `%s,iface=NAME`",
                            device->name);
    size_t len = strcspn(name, ",");
    if (len < IF_NAMESIZE) {
        memcpy(device->interface, name, len);
        device->ifindex = if_nametoindex(device->interface);
    }
    struct ifreq request = {0};
    if (!device->ifindex || th_device_ioctl(device, SIOCGIFMTU, &request) < 0)
        return th_port_fail(
            error, -ENODEV,
            "no such interface: %.*s; `ip link` lists those of this network namespace", (int)len,
            name);
    device->mtu = (unsigned)request.ifr_mtu;
    if (th_device_ioctl(device, SIOCGIFHWADDR, &request) < 0 ||
        request.ifr_hwaddr.sa_family != ARPHRD_ETHER)
        return th_port_fail(error, -EINVAL,
                            "%s is not an Ethernet interface; use `driver: udp` on it",
                            device->interface);

    struct ethtool_drvinfo driver = {.cmd = ETHTOOL_GDRVINFO};
    if (th_device_ioctl(device, SIOCETHTOOL, &(struct ifreq){.ifr_data = (void *)&driver}) == 0)
        device->node = node_of(driver.bus_info);
    return 0;
}

/* The NIC may put our packets in any queue, so all are served unless the operator chose some. */
static int choose_xdp_queues(struct th_device *device, const struct th_port_error *error)
{
    struct ethtool_channels channels = {.cmd = ETHTOOL_GCHANNELS};
    th_device_ioctl(device, SIOCETHTOOL, &(struct ifreq){.ifr_data = (void *)&channels});
    unsigned total = channels.combined_count + channels.rx_count;
    total = total ? total : 1;
    device->combined_queues = channels.combined_count;
    device->interface_queues = total;

    bool from = take_number(device, "start_queue", &device->first_queue);
    if (!take_number(device, "queue_count", &device->queue_count))
        device->queue_count = from ? 1 : total;
    if (device->first_queue >= total || device->queue_count == 0 ||
        device->queue_count > total - device->first_queue)
        return th_port_fail(error, -EINVAL,
                            "start_queue and queue_count do not fit the %u receive queues of %s; "
                            "leave them out to serve every queue",
                            total, device->interface);
    if (device->queue_count > TH_XDP_QUEUES_MAX)
        return th_port_fail(
            error, -E2BIG,
            "%s has %u receive queues and the relay serves at most %d; run `ethtool "
            "-L %s combined N` with N the number of workers",
            device->interface, total, TH_XDP_QUEUES_MAX, device->interface);
    return 0;
}

int th_device_describe(struct th_device *device, const struct th_port_config *config,
                       const struct th_port_error *error)
{
    *device = (struct th_device){.node = -1, .in_software = true};
    if (config->driver == TH_PORT_UDP)
        return 0;
    size_t len = strcspn(config->device, ",");
    if (len == 0 || len >= sizeof(device->name))
        return th_port_fail(error, -EINVAL,
                            "port.device must be a PCI address, or a virtual device such as "
                            "`net_af_xdp0,iface=eth0`");
    memcpy(device->name, config->device, len);
    (void)snprintf(device->options, sizeof(device->options), "%s", config->device + len);

    if (starts_with(device->name, "net_af_packet")) {
        device->kind = TH_DEVICE_AF_PACKET;
        return describe_interface(device, error);
    }
    if (starts_with(device->name, "net_af_xdp")) {
        device->kind = TH_DEVICE_AF_XDP;
        int result = describe_interface(device, error);
        return result < 0 ? result : choose_xdp_queues(device, error);
    }
    if (starts_with(device->name, "net_memif")) {
        device->kind = TH_DEVICE_MEMIF;
        device->in_software = false;
        return 0;
    }
    struct rte_pci_addr address;
    bool pci = rte_pci_addr_parse(device->name, &address) == 0;
    device->kind = pci ? TH_DEVICE_PCI : TH_DEVICE_OTHER;
    device->in_software =
        starts_with(device->name, "net_ring") || starts_with(device->name, "net_null");
    return pci ? describe_pci(device, &address, error) : 0;
}
