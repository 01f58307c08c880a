#include "control/http/listener.h"

#include <errno.h>
#include <libgen.h>
#include <netinet/tcp.h>
#include <stdio.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#include "net/socket.h"

static int new_socket(int family)
{
    return socket(family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
}

static const char *remedy(int cause)
{
    switch (cause) {
    case EADDRINUSE:
        return "; another process listens there, so stop it or choose another address";
    case EEXIST:
        return "; it is not a socket, so move it or choose another path";
    case EACCES:
    case EROFS:
        return "; choose one that this user may use, or run as one who may";
    case EADDRNOTAVAIL:
        return "; choose an address that this host has";
    case ENOENT:
        return "; make its directory first";
    default:
        return "";
    }
}

/* Reports errno, and closes `fd`. */
static int refuse(int fd, const char *where, struct th_error *error)
{
    int cause = errno;
    if (fd >= 0)
        close(fd);
    th_fail(error, 503, "cannot_listen", NULL, "cannot listen on %s: %s%s", where, strerror(cause),
            remedy(cause));
    return -cause;
}

/* Returns 0, or -1 with errno if the path is taken. */
static int remove_stale(const struct sockaddr_un *address)
{
    struct stat status;
    if (lstat(address->sun_path, &status))
        return errno == ENOENT ? 0 : -1;
    if (!S_ISSOCK(status.st_mode)) {
        errno = EEXIST;
        return -1;
    }
    int probe = new_socket(AF_UNIX);
    if (probe < 0)
        return -1;
    int cause = connect(probe, (const struct sockaddr *)address, sizeof(*address)) ? errno : 0;
    close(probe);
    if (cause == ECONNREFUSED)
        return unlink(address->sun_path);
    errno = cause == 0 || cause == EAGAIN ? EADDRINUSE : cause;
    return -1;
}

int th_listen_unix(const char *path, struct th_error *error)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    if (snprintf(address.sun_path, sizeof(address.sun_path), "%s", path) >=
        (int)sizeof(address.sun_path)) {
        errno = ENAMETOOLONG;
        return refuse(-1, path, error);
    }
    struct sockaddr_un copy = address;
    if (mkdir(dirname(copy.sun_path), 0755) && errno != EEXIST)
        return refuse(-1, path, error);

    /* Linux gives the file the unbound socket's mode, so it is never open to others. */
    int fd = new_socket(AF_UNIX);
    if (fd < 0 || fchmod(fd, 0600) || remove_stale(&address) ||
        bind(fd, (const struct sockaddr *)&address, sizeof(address)) || listen(fd, SOMAXCONN))
        return refuse(fd, path, error);
    return fd;
}

int th_listen_tcp(const struct th_address *address, struct th_error *error)
{
    union th_sockaddr local;
    socklen_t len = th_sockaddr_write(&local, address);
    char text[TH_ADDRESS_TEXT_SIZE];
    th_address_format(address, text);

    /* Accepted sockets inherit the options. */
    const int on = 1;
    int fd = new_socket(local.any.sa_family);
    if (fd < 0 || setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &on, sizeof(on)) ||
        setsockopt(fd, SOL_SOCKET, SO_KEEPALIVE, &on, sizeof(on)) ||
        setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &on, sizeof(on)) || bind(fd, &local.any, len) ||
        listen(fd, SOMAXCONN))
        return refuse(fd, text, error);
    return fd;
}
