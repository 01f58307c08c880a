#include "port/common/interface.h"

#include <errno.h>
#include <ifaddrs.h>
#include <linux/filter.h>
#include <linux/if_packet.h>
#include <linux/sockios.h>
#include <unistd.h>

#include "log/log.h"
#include "net/nd.h"
#include "net/socket.h"
#include "port/common/sockets.h"

bool th_interface_is_up(const struct th_device *device)
{
    struct ifreq request = {0};
    return th_device_ioctl(device, SIOCGIFFLAGS, &request) == 0 &&
           (request.ifr_flags & IFF_RUNNING);
}

int th_interface_check_access(const struct th_device *device, int domain,
                              const struct th_port_error *error)
{
    int fd = socket(domain, SOCK_RAW | SOCK_CLOEXEC, 0);
    if (fd >= 0)
        return close(fd);
    int code = errno;
    if (code == EPERM || code == EACCES)
        return th_port_fail(
            error, -code,
            "no permission to take packets from %s; run as root, grant CAP_NET_RAW, "
            "CAP_NET_ADMIN and CAP_IPC_LOCK (for af_xdp also CAP_BPF and "
            "CAP_PERFMON), or use `driver: udp`",
            device->interface);
    return th_port_fail(error, -code, "cannot open the socket that %s needs: %s; use `driver: udp`",
                        device->name, strerror(code));
}

/* Returns the index of the interface that has this address, or 0. */
static unsigned find_owner(const struct ifaddrs *all, const struct th_address *address)
{
    for (const struct ifaddrs *entry = all; entry; entry = entry->ifa_next) {
        struct th_address found =
            entry->ifa_addr ? th_sockaddr_read(entry->ifa_addr) : (struct th_address){0};
        if (th_address_same_ip(&found, address))
            return if_nametoindex(entry->ifa_name);
    }
    return 0;
}

/*
 * A socket on our port keeps other programs off it. On af_packet the kernel sees each datagram too.
 * The socket's filter drops it, and so the kernel does not answer "port unreachable".
 */
static int reserve_port(const struct th_address *address, const struct th_port_error *error)
{
    struct sock_filter drop = BPF_STMT(BPF_RET | BPF_K, 0);
    struct sock_fprog filter = {1, &drop};
    int fd = th_port_bind(address, false, error);
    if (fd >= 0)
        setsockopt(fd, SOL_SOCKET, SO_ATTACH_FILTER, &filter, sizeof(filter));
    return fd;
}

/* Has the NIC pass the solicitations for an IPv6 address, for as long as the socket is open. */
static int join_group(const struct th_device *device, const struct th_address *address)
{
    struct packet_mreq group = {
        .mr_ifindex = (int)device->ifindex, .mr_type = PACKET_MR_MULTICAST, .mr_alen = TH_MAC_LEN};
    th_nd_solicited_mac(address, group.mr_address);
    int fd = socket(AF_PACKET, SOCK_RAW | SOCK_CLOEXEC, 0);
    if (fd >= 0 && setsockopt(fd, SOL_PACKET, PACKET_ADD_MEMBERSHIP, &group, sizeof(group)) < 0)
        th_log_warning("%s takes no multicast, so IPv6 neighbours may not find the relay",
                       device->interface);
    return fd;
}

static int share_address(struct th_interface *interface, const struct th_device *device,
                         struct th_port *port, enum th_family family, const struct ifaddrs *all,
                         const struct th_port_error *error)
{
    const struct th_address *address = &port->local.address[family];
    unsigned owner = find_owner(all, address);
    if (!owner) {
        if (family == TH_IPV6)
            interface->sockets[family] = join_group(device, address);
        return 0;
    }
    char text[TH_ADDRESS_TEXT_SIZE];
    th_log_info("%s is on the host's own address, so ARP, ND and ping stay with the kernel",
                th_address_format(address, text));
    /* With a tag, the address and its neighbours are on the host's VLAN interface. */
    port->host_ifindex[family] = port->local.vlan ? owner : device->ifindex;
    interface->sockets[family] = reserve_port(address, error);
    return interface->sockets[family] < 0 ? interface->sockets[family] : 0;
}

int th_interface_share(struct th_interface *interface, const struct th_device *device,
                       struct th_port *port, const struct th_port_error *error)
{
    struct th_local *local = &port->local;
    if (local->mtu > device->mtu) {
        local->mtu = (uint16_t)device->mtu;
        th_log_warning("port.mtu is lowered to %u, the MTU of %s", local->mtu, device->interface);
    }
    struct ifaddrs *all;
    if (getifaddrs(&all) < 0)
        return th_port_fail(error, -EIO, "cannot list the host's addresses: %s", strerror(errno));
    int result = 0;
    for (enum th_family family = 0; result == 0 && family < TH_FAMILIES; family++) {
        if (th_address_is_set(&local->address[family]))
            result = share_address(interface, device, port, family, all, error);
    }
    freeifaddrs(all);
    return result;
}

void th_interface_release(const struct th_interface *interface)
{
    for (enum th_family family = 0; family < TH_FAMILIES; family++) {
        if (interface->sockets[family] >= 0)
            close(interface->sockets[family]);
    }
}
