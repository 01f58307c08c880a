/* A notice is what a worker tells the control core. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

#include "net/address.h"

enum th_notice_kind {
    TH_NOTICE_LINK,      /* data: an ARP, ICMP or ICMPv6 frame, not validated */
    TH_NOTICE_SESSION,   /* data, address: a STUN or DTLS datagram and its source */
    TH_NOTICE_CAPTURE,   /* peer, data, sent: a frame of a peer that is being captured */
    TH_NOTICE_MOVED,     /* peer, address: a fresh authentic packet came from elsewhere */
    TH_NOTICE_SPEAKER,   /* peer, ssrc: its room's dominant speaker changed */
    TH_NOTICE_KEY_LIMIT, /* peer, sent: half of its tx_key (sent) or rx_key is used up */
    TH_NOTICE_BYE,       /* peer, ssrc: the publisher ended this stream */
    /*
     * peer, ssrc, index, rtcp, replaces: an authentic packet whose SSRC is not one of the peer's
     * streams waits for th_tables_answer
     */
    TH_NOTICE_UNDECLARED,
    TH_NOTICE_KINDS,
};

struct th_notice {
    enum th_notice_kind kind;
    uint64_t peer; /* the id given to th_tables_put_peer; that peer may be gone by now */
    uint32_t ssrc;
    uint32_t replaced_ssrc; /* the learned stream that is to give way, if `replaces` */
    uint64_t index;
    bool replaces;
    bool rtcp;
    bool sent;
    struct th_address address;
    const uint8_t *data; /* valid during the call */
    size_t len;
    uint64_t time; /* microseconds of CLOCK_MONOTONIC */
};

typedef void th_notice_fn(void *context, const struct th_notice *notice);
