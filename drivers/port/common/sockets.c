#include "port/common/sockets.h"

#include <errno.h>
#include <sys/epoll.h>
#include <unistd.h>

#include "net/socket.h"

#define SOCKET_BUFFER_BYTES (16 << 20)

bool th_port_set_option(int fd, int level, int option, int value)
{
    return setsockopt(fd, level, option, &value, sizeof(value)) == 0;
}

void th_port_enlarge_buffers(int fd)
{
    /* Without CAP_NET_ADMIN the sizes are capped at net.core.rmem_max and wmem_max. */
    if (!th_port_set_option(fd, SOL_SOCKET, SO_RCVBUFFORCE, SOCKET_BUFFER_BYTES))
        th_port_set_option(fd, SOL_SOCKET, SO_RCVBUF, SOCKET_BUFFER_BYTES);
    if (!th_port_set_option(fd, SOL_SOCKET, SO_SNDBUFFORCE, SOCKET_BUFFER_BYTES))
        th_port_set_option(fd, SOL_SOCKET, SO_SNDBUF, SOCKET_BUFFER_BYTES);
}

static const char *bind_advice(int code)
{
    switch (code) {
    case EADDRINUSE:
        return "port in use; stop the program that has it (`ss -ulpn` names it), or change "
               "port.listen";
    case EADDRNOTAVAIL:
        return "this host does not have that address; choose one from `ip address`, and behind NAT "
               "put the outer one in port.public_address";
    case EACCES:
        return "no permission; a port below 1024 takes CAP_NET_BIND_SERVICE";
    default:
        return strerror(code);
    }
}

int th_port_bind(const struct th_address *address, bool shared, const struct th_port_error *error)
{
    enum th_family family = th_address_family(address);
    union th_sockaddr name;
    socklen_t len = th_sockaddr_write(&name, address);
    int fd = socket(th_socket_domain(family), SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (fd >= 0 && (family == TH_IPV4 || th_port_set_option(fd, IPPROTO_IPV6, IPV6_V6ONLY, 1)) &&
        th_port_set_option(fd, SOL_SOCKET, SO_REUSEPORT, shared) && bind(fd, &name.any, len) == 0)
        return fd;
    int code = errno;
    if (fd >= 0)
        close(fd);
    char text[TH_ADDRESS_TEXT_SIZE];
    return th_port_fail(error, -code, "cannot listen on %s: %s", th_address_format(address, text),
                        bind_advice(code));
}

int th_port_new_epoll(const int *fds, unsigned count, const struct th_port_error *error)
{
    int epoll = epoll_create1(EPOLL_CLOEXEC);
    int code = epoll < 0 ? errno : 0;
    for (unsigned i = 0; !code && i < count; i++) {
        if (epoll_ctl(epoll, EPOLL_CTL_ADD, fds[i], &(struct epoll_event){.events = EPOLLIN}) < 0) {
            code = errno;
            close(epoll);
        }
    }
    return code ? th_port_fail(error, -code, "cannot wait on the port: %s", strerror(code)) : epoll;
}
