/* Kernel UDP sockets. Resolving and opening print the reason when they fail. */
#pragma once

#include <netinet/in.h>
#include <stdbool.h>
#include <stddef.h>
#include <sys/socket.h>

union th_udp_address {
    struct sockaddr any; /* the family is AF_UNSPEC while unset */
    struct sockaddr_in v4;
    struct sockaddr_in6 v6;
};

/* `text` is HOST:PORT or [IPV6]:PORT. `option` is the option that a message names. */
bool th_udp_resolve(const char *option, const char *text, union th_udp_address *address);
bool th_udp_same(const union th_udp_address *a, const union th_udp_address *b);
#define TH_UDP_TEXT_SIZE 80
const char *th_udp_text(const union th_udp_address *address, char text[TH_UDP_TEXT_SIZE]);
unsigned th_udp_port(int fd);

/* `local` may be unset, for any free port of `family`. */
int th_udp_socket(const char *option, int family, const union th_udp_address *local);
bool th_udp_send(int fd, const union th_udp_address *to, const void *data, size_t len);

/* From here on the kernel notes when each datagram arrives. */
void th_udp_ask_for_times(int fd);
/*
 * Returns the length of the next datagram, or -1 if there is none. `waited_us` is how long it lay
 * in the socket, or 0 if the kernel did not note that.
 */
ssize_t th_udp_receive(int fd, void *data, size_t size, union th_udp_address *source,
                       uint64_t *waited_us);

/* From here on ICMP errors make the socket poll as POLLERR, until they are taken. */
void th_udp_ask_for_errors(int fd, int family);
/* Empties the socket's error queue. Returns the errno of its last entry, or 0. */
int th_udp_take_errors(int fd);
