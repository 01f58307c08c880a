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
    TH_NOTICE_PAUSE, /* peer, ssrc, sent: a video to an adaptive peer pauses, or resumes (sent) */
    TH_NOTICE_BYE,   /* peer, ssrc: the publisher ended this stream */
    /*
     * peer, ssrc, index, rtcp, replaces, labels: an authentic packet whose SSRC is not one of the
     * peer's streams waits for th_tables_answer
     */
    TH_NOTICE_UNDECLARED,
    TH_NOTICE_KINDS,
};

#define TH_LABEL_MAX 16 /* what the one-byte form of a header extension holds */

/* What an RTP packet says of the stream that it belongs to. A text that it lacks is empty. */
struct th_packet_labels {
    uint8_t payload_type;
    char mid[TH_LABEL_MAX + 1];
    char rid[TH_LABEL_MAX + 1];          /* RFC 8852 3.1 */
    char repaired_rid[TH_LABEL_MAX + 1]; /* RFC 8852 3.2 */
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
    struct th_packet_labels labels;
    struct th_address address;
    const uint8_t *data; /* valid during the call */
    size_t len;
    uint64_t time; /* microseconds of CLOCK_MONOTONIC */
};

typedef void th_notice_fn(void *context, const struct th_notice *notice);
