/* A received datagram on its way through a burst. */
#pragma once

#include <twinhop/status.h>

#include "net/frame.h"

struct rte_mbuf;
struct th_stream;

struct th_arrival {
    struct rte_mbuf *frame; /* NULL once it has been passed on */
    const uint8_t *data;
    uint8_t *plain;           /* the buffer that it is opened into */
    struct th_stream *stream; /* if it is RTP for one of this worker's, from its known address */
    struct th_datagram datagram;
    enum th_status status; /* of the batch's open; TH_NO_KEY if it was not in the batch */
    uint16_t header_len;
    uint16_t ekt_len;
    uint64_t index;
};
