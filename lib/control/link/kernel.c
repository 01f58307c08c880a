#include "control/link/kernel.h"

#include <errno.h>
#include <libmnl/libmnl.h>
#include <linux/rtnetlink.h>
#include <stdalign.h>
#include <stdlib.h>

#include "log/log.h"
#include "net/socket.h"

#define MESSAGE_SIZE 8192
#define READ_BATCH 256

#define SETTLED (NUD_PERMANENT | NUD_NOARP | NUD_REACHABLE)
#define USABLE (SETTLED | NUD_STALE | NUD_DELAY | NUD_PROBE)

struct th_kernel {
    struct mnl_socket *requests;
    struct mnl_socket *changes;
    unsigned ifindex[TH_FAMILIES];
    struct th_kernel_listener listener;
    unsigned state; /* of the entry read last */
    bool warned;
};

static struct mnl_socket *open_netlink(unsigned groups)
{
    struct mnl_socket *netlink = mnl_socket_open2(NETLINK_ROUTE, SOCK_NONBLOCK | SOCK_CLOEXEC);
    if (netlink && mnl_socket_bind(netlink, groups, MNL_SOCKET_AUTOPID) < 0) {
        mnl_socket_close(netlink);
        return NULL;
    }
    return netlink;
}

struct th_kernel *th_kernel_new(const unsigned ifindex[TH_FAMILIES],
                                const struct th_kernel_listener *listener)
{
    struct th_kernel *kernel = calloc(1, sizeof(*kernel));
    if (!kernel)
        return NULL;
    memcpy(kernel->ifindex, ifindex, sizeof(kernel->ifindex));
    kernel->listener = *listener;
    kernel->requests = open_netlink(0);
    kernel->changes = open_netlink(RTMGRP_NEIGH);
    if (!kernel->requests || !kernel->changes) {
        th_kernel_free(kernel);
        return NULL;
    }
    return kernel;
}

void th_kernel_free(struct th_kernel *kernel)
{
    if (kernel && kernel->requests)
        mnl_socket_close(kernel->requests);
    if (kernel && kernel->changes)
        mnl_socket_close(kernel->changes);
    free(kernel);
}

static int keep_attribute(const struct nlattr *attribute, void *context)
{
    const struct nlattr **attributes = context;
    if (mnl_attr_get_type(attribute) <= NDA_LLADDR)
        attributes[mnl_attr_get_type(attribute)] = attribute;
    return MNL_CB_OK;
}

static const void *payload_of(const struct nlattr *attribute, size_t len)
{
    bool fits = attribute && mnl_attr_get_payload_len(attribute) == len;
    return fits ? mnl_attr_get_payload(attribute) : NULL;
}

static int read_entry(const struct nlmsghdr *message, void *context)
{
    struct th_kernel *kernel = context;
    const struct ndmsg *entry = mnl_nlmsg_get_payload(message);
    if (message->nlmsg_type != RTM_NEWNEIGH || mnl_nlmsg_get_payload_len(message) < sizeof(*entry))
        return MNL_CB_OK;
    enum th_family family = entry->ndm_family == AF_INET ? TH_IPV4 : TH_IPV6;
    if (entry->ndm_family != th_socket_domain(family) ||
        (unsigned)entry->ndm_ifindex != kernel->ifindex[family])
        return MNL_CB_OK;

    const struct nlattr *attributes[NDA_LLADDR + 1] = {0};
    mnl_attr_parse(message, sizeof(*entry), keep_attribute, attributes);
    const void *ip = payload_of(attributes[NDA_DST], th_ip_len(family));
    const void *mac = payload_of(attributes[NDA_LLADDR], TH_MAC_LEN);
    if (!ip)
        return MNL_CB_OK;
    struct th_mac_binding binding = {.address = th_address_of(family, ip), .overrides = true};
    if (mac && (entry->ndm_state & USABLE)) {
        memcpy(binding.mac, mac, TH_MAC_LEN);
        kernel->state = entry->ndm_state;
        kernel->listener.learn(kernel->listener.context, &binding);
    } else if (entry->ndm_state & NUD_FAILED) {
        kernel->listener.lose(kernel->listener.context, &binding.address);
    }
    return MNL_CB_OK;
}

/* Returns 0, or the negative errno of the socket or of the kernel's answer. */
static int receive(struct th_kernel *kernel, struct mnl_socket *netlink)
{
    alignas(struct nlmsghdr) char buffer[MESSAGE_SIZE];
    ssize_t len = mnl_socket_recvfrom(netlink, buffer, sizeof(buffer));
    return len < 0 || mnl_cb_run(buffer, (size_t)len, 0, 0, read_entry, kernel) < 0 ? -errno : 0;
}

/* The kernel answers before the request's system call returns. */
static int request(struct th_kernel *kernel, uint16_t type, const struct th_address *hop)
{
    alignas(struct nlmsghdr) char buffer[128] = {0};
    bool use = type == RTM_NEWNEIGH;
    struct nlmsghdr *message = mnl_nlmsg_put_header(buffer);
    message->nlmsg_type = type;
    message->nlmsg_flags = NLM_F_REQUEST | (use ? NLM_F_CREATE | NLM_F_ACK : 0);
    enum th_family family = th_address_family(hop);
    struct ndmsg *entry = mnl_nlmsg_put_extra_header(message, sizeof(*entry));
    entry->ndm_family = (uint8_t)th_socket_domain(family);
    entry->ndm_ifindex = (int)kernel->ifindex[family];
    entry->ndm_flags = use ? NTF_USE : 0;
    mnl_attr_put(message, NDA_DST, th_ip_len(family), th_address_ip(hop));
    if (mnl_socket_sendto(kernel->requests, message, message->nlmsg_len) < 0)
        return -errno;
    return receive(kernel, kernel->requests);
}

void th_kernel_solicit(struct th_kernel *kernel, const struct th_address *hop)
{
    kernel->state = NUD_NONE;
    request(kernel, RTM_GETNEIGH, hop);
    /* NTF_USE would also strip a static entry of its permanence. */
    if (kernel->state & SETTLED)
        return;
    int result = request(kernel, RTM_NEWNEIGH, hop);
    if (result < 0 && !kernel->warned) {
        kernel->warned = true;
        th_log_warning("the kernel will not resolve neighbours for the relay: %s; it takes "
                       "CAP_NET_ADMIN, and room under net.ipv4.neigh.default.gc_thresh3",
                       strerror(-result));
    }
}

/* A change lost to an overflow is caught by the next refresh. */
void th_kernel_read(struct th_kernel *kernel)
{
    for (unsigned i = 0; i < READ_BATCH; i++) {
        if (receive(kernel, kernel->changes) == -EAGAIN)
            return;
    }
}

int th_kernel_fd(const struct th_kernel *kernel)
{
    return mnl_socket_get_fd(kernel->changes);
}
