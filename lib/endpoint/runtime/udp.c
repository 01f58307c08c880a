#include "endpoint/runtime/udp.h"

#include <netdb.h>
#include <stdalign.h>
#include <stdio.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#include "text/message.h"
#include "text/scan.h"

#define BUFFER_BYTES (4 << 20) /* a keyframe arrives as one burst */
#define ERRORS_AT_ONCE 256

static socklen_t size_of(const union th_udp_address *address)
{
    return address->any.sa_family == AF_INET ? sizeof(address->v4) : sizeof(address->v6);
}

static unsigned port_of(const union th_udp_address *address)
{
    return ntohs(address->any.sa_family == AF_INET ? address->v4.sin_port : address->v6.sin6_port);
}

bool th_udp_resolve(const char *option, const char *text, union th_udp_address *address)
{
    const char *colon = strrchr(text, ':');
    uint32_t port = 0;
    if (!colon || colon == text || !th_scan_whole(colon + 1, 1, UINT16_MAX, &port))
        return th_refuse("--%s needs HOST:PORT, with a port from 1 to 65535", option);
    int brackets = text[0] == '[' && colon[-1] == ']';
    char host[NI_MAXHOST];
    char service[8];
    snprintf(host, sizeof(host), "%.*s", (int)(colon - text) - 2 * brackets, text + brackets);
    snprintf(service, sizeof(service), "%u", port);

    struct addrinfo hints = {.ai_socktype = SOCK_DGRAM};
    struct addrinfo *found = NULL;
    int error = getaddrinfo(host, service, &hints, &found);
    if (error)
        return th_refuse("--%s %s: %s", option, host, gai_strerror(error));
    /* Where a name has both, take IPv4, which is what "localhost" means to most RTP programs. */
    const struct addrinfo *chosen = found;
    while (chosen->ai_family != AF_INET && chosen->ai_next)
        chosen = chosen->ai_next;
    memset(address, 0, sizeof(*address));
    memcpy(address, chosen->ai_addr, chosen->ai_addrlen);
    freeaddrinfo(found);
    return true;
}

bool th_udp_same(const union th_udp_address *a, const union th_udp_address *b)
{
    if (a->any.sa_family != b->any.sa_family || port_of(a) != port_of(b))
        return false;
    return a->any.sa_family == AF_INET ? a->v4.sin_addr.s_addr == b->v4.sin_addr.s_addr
                                       : IN6_ARE_ADDR_EQUAL(&a->v6.sin6_addr, &b->v6.sin6_addr);
}

const char *th_udp_text(const union th_udp_address *address, char text[TH_UDP_TEXT_SIZE])
{
    char host[TH_UDP_TEXT_SIZE - 16] = "";
    getnameinfo(&address->any, size_of(address), host, sizeof(host), NULL, 0, NI_NUMERICHOST);
    snprintf(text, TH_UDP_TEXT_SIZE, address->any.sa_family == AF_INET ? "%s:%u" : "[%s]:%u", host,
             port_of(address));
    return text;
}

unsigned th_udp_port(int fd)
{
    union th_udp_address address = {.v6 = {0}};
    socklen_t len = sizeof(address);
    return getsockname(fd, &address.any, &len) == 0 ? port_of(&address) : 0;
}

int th_udp_socket(const char *option, int family, const union th_udp_address *local)
{
    union th_udp_address address = {.v6 = {.sin6_family = (sa_family_t)family}};
    if (local && local->any.sa_family != AF_UNSPEC)
        address = *local;
    int fd = socket(address.any.sa_family, SOCK_DGRAM | SOCK_CLOEXEC, 0);
    if (fd < 0 || bind(fd, &address.any, size_of(&address)) < 0) {
        warn("--%s: cannot open UDP port %u", option, port_of(&address));
        if (fd >= 0)
            close(fd);
        return -1;
    }
    int bytes = BUFFER_BYTES;
    if (setsockopt(fd, SOL_SOCKET, SO_RCVBUFFORCE, &bytes, sizeof(bytes)) < 0)
        setsockopt(fd, SOL_SOCKET, SO_RCVBUF, &bytes, sizeof(bytes));
    return fd;
}

bool th_udp_send(int fd, const union th_udp_address *to, const void *data, size_t len)
{
    /* An ICMP error about an earlier datagram fails the next send, once. */
    for (int tries = 0; tries < 2; tries++)
        if (sendto(fd, data, len, 0, &to->any, size_of(to)) >= 0)
            return true;
    return false;
}

void th_udp_ask_for_times(int fd)
{
    setsockopt(fd, SOL_SOCKET, SO_TIMESTAMPNS, &(int){1}, sizeof(int));
}

ssize_t th_udp_receive(int fd, void *data, size_t size, union th_udp_address *source,
                       uint64_t *waited_us)
{
    struct timespec arrived;
    alignas(struct cmsghdr) uint8_t control[CMSG_SPACE(sizeof(arrived))];
    struct msghdr message = {.msg_name = source,
                             .msg_namelen = sizeof(*source),
                             .msg_iov = &(struct iovec){data, size},
                             .msg_iovlen = 1,
                             .msg_control = control,
                             .msg_controllen = sizeof(control)};
    ssize_t len = recvmsg(fd, &message, MSG_DONTWAIT);
    const struct cmsghdr *header = len < 0 ? NULL : CMSG_FIRSTHDR(&message);
    *waited_us = 0;
    if (header && header->cmsg_type == SCM_TIMESTAMPNS) {
        /* The kernel reads the wall clock, which may be set, so only a difference is of use. */
        struct timespec now;
        clock_gettime(CLOCK_REALTIME, &now);
        memcpy(&arrived, CMSG_DATA(header), sizeof(arrived));
        int64_t us =
            (now.tv_sec - arrived.tv_sec) * 1000000 + (now.tv_nsec - arrived.tv_nsec) / 1000;
        *waited_us = us > 0 ? (uint64_t)us : 0;
    }
    return len;
}

void th_udp_ask_for_errors(int fd, int family)
{
    setsockopt(fd, family == AF_INET ? IPPROTO_IP : IPPROTO_IPV6,
               family == AF_INET ? IP_RECVERR : IPV6_RECVERR, &(int){1}, sizeof(int));
}

int th_udp_take_errors(int fd)
{
    int error = 0;
    for (unsigned i = 0; i < ERRORS_AT_ONCE; i++) {
        alignas(struct cmsghdr) uint8_t control[256];
        struct msghdr message = {.msg_control = control, .msg_controllen = sizeof(control)};
        if (recvmsg(fd, &message, MSG_ERRQUEUE | MSG_DONTWAIT) < 0)
            break;
        /* The one control message is a struct sock_extended_err, which starts with the errno. */
        const struct cmsghdr *header = CMSG_FIRSTHDR(&message);
        if (header)
            memcpy(&error, CMSG_DATA(header), sizeof(error));
    }
    return error;
}
