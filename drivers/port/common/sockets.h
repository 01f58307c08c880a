/* The calls on kernel sockets that both drivers need. */
#pragma once

#include "net/address.h"
#include "port/common/error.h"

bool th_port_set_option(int fd, int level, int option, int value);
/* Gives a socket buffers that hold a large fan-out. */
void th_port_enlarge_buffers(int fd);

/* Returns a non-blocking UDP socket or a negative errno. `shared` sets SO_REUSEPORT on it. */
int th_port_bind(const struct th_address *address, bool shared, const struct th_port_error *error);

/* Returns a descriptor that is readable when any of `fds` is, or a negative errno. */
int th_port_new_epoll(const int *fds, unsigned count, const struct th_port_error *error);
