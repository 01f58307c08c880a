/* Addresses as the kernel's sockets take them. */
#pragma once

#include <netinet/in.h>

#include "net/address.h"

union th_sockaddr {
    struct sockaddr any;
    struct sockaddr_in ipv4;
    struct sockaddr_in6 ipv6;
};

static inline int th_socket_domain(enum th_family family)
{
    return family == TH_IPV4 ? AF_INET : AF_INET6;
}

/* Returns the length of what it wrote. */
static inline socklen_t th_sockaddr_write(union th_sockaddr *out, const struct th_address *address)
{
    if (th_address_family(address) == TH_IPV4) {
        out->ipv4 = (struct sockaddr_in){.sin_family = AF_INET, .sin_port = htons(address->port)};
        memcpy(&out->ipv4.sin_addr, th_address_ip(address), sizeof(out->ipv4.sin_addr));
        return sizeof(out->ipv4);
    }
    out->ipv6 = (struct sockaddr_in6){.sin6_family = AF_INET6, .sin6_port = htons(address->port)};
    memcpy(&out->ipv6.sin6_addr, address->ip, sizeof(out->ipv6.sin6_addr));
    return sizeof(out->ipv6);
}

/* Returns an unset address for a family other than IPv4 and IPv6. */
static inline struct th_address th_sockaddr_read(const struct sockaddr *in)
{
    struct th_address address = {0};
    if (in->sa_family == AF_INET) {
        const struct sockaddr_in *ipv4 = (const struct sockaddr_in *)in;
        address = th_address_of(TH_IPV4, &ipv4->sin_addr);
        address.port = ntohs(ipv4->sin_port);
    } else if (in->sa_family == AF_INET6) {
        const struct sockaddr_in6 *ipv6 = (const struct sockaddr_in6 *)in;
        address = th_address_of(TH_IPV6, &ipv6->sin6_addr);
        address.port = ntohs(ipv6->sin6_port);
    }
    return address;
}
