/* Reads a socket, and turns its datagrams into frames. GRO joins many of them into one message. */
#pragma once

#include <netinet/udp.h>
#include <stdalign.h>

#include "net/socket.h"
#include "port/port.h"

/* Without GRO, one read then fills a worker's burst. */
#define TH_UDP_MESSAGES 32
/*
 * GRO joins no more than an IP packet can hold. The 33 cache lines beyond that keep the buffers'
 * starts out of each other's cache sets.
 */
#define TH_UDP_MESSAGE_ROOM (65536 + 33 * RTE_CACHE_LINE_SIZE)

struct th_udp_input {
    unsigned count; /* messages of the last read */
    unsigned next;  /* the first of them that has datagrams left */
    size_t offset;  /* of its next datagram */
    struct mmsghdr messages[TH_UDP_MESSAGES];
    struct iovec data[TH_UDP_MESSAGES];
    union th_sockaddr names[TH_UDP_MESSAGES];
    alignas(struct cmsghdr) char controls[TH_UDP_MESSAGES][CMSG_SPACE(sizeof(int))];
    /* They come last and are never cleared, so a page costs nothing until a message reaches it. */
    alignas(RTE_CACHE_LINE_SIZE) uint8_t buffers[TH_UDP_MESSAGES][TH_UDP_MESSAGE_ROOM];
};

void th_udp_input_init(struct th_udp_input *input);

static inline bool th_udp_input_waits(const struct th_udp_input *input)
{
    return input->next < input->count;
}

/* Call it only when no datagram waits. */
void th_udp_input_read(struct th_udp_input *input, int fd);

/* Makes the next datagram that waits into a frame for `local`, in a fresh mbuf. */
void th_udp_input_take(struct th_udp_input *input, const struct th_local *local,
                       struct rte_mbuf *mbuf);
