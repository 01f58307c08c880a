/* The publishers: they seal the packets that an engine is given. None of this is timed. */
#pragma once

#include "rtp/twcc.h"
#include "srtp/batch.h"
#include "workload.h"

#define DATAGRAM_ROOM 1536

struct sender {
    uint32_t counts[2]; /* packets, per track; the timestamp carries this too */
    uint32_t rtcp_index;
    uint32_t feedback_count;
};

/* What a peer has received, by transport-wide number. Times are in the ticks of its feedback. */
struct arrivals {
    uint32_t received;
    uint32_t reported;
    uint32_t received_at;
    uint32_t reported_at;
    uint8_t deltas[TH_TWCC_WINDOW]; /* since the packet before */
};

/* The senders of the rooms that one worker has. Each packet comes from one picked at random. */
struct traffic {
    const struct workload *workload;
    unsigned worker;
    unsigned rooms;
    struct th_crypto *crypto;
    struct th_layer *layers; /* by place among these rooms' publishers, as are `senders` */
    struct sender *senders;
    struct arrivals *arrivals; /* only with feedback, where every peer publishes */
    uint64_t random;
    uint64_t sent;
    uint64_t relayed_bytes; /* of one copy of each, as the relay will send it */
    uint64_t rtcp_sent;
    struct th_batch batch;
};

struct traffic *traffic_new(const struct workload *workload, unsigned worker);
void traffic_free(struct traffic *traffic);

/* How many packets it takes until every stream has had one. */
unsigned traffic_streams(const struct traffic *traffic);

/* Writes the next datagram, returns its length and names its sender. */
size_t traffic_next(struct traffic *traffic, uint8_t out[DATAGRAM_ROOM], unsigned *peer);

/* Tells a peer that the relay has just sent it an RTP packet, which its feedback will report. */
void traffic_deliver(struct traffic *traffic, unsigned peer, uint64_t now);

/* Returns the time in microseconds. A publisher sends 50 audio and 250 video packets a second. */
uint64_t traffic_time(const struct traffic *traffic);

/* The payload of a stream's `count`th packet. Under double it stands for the inner ciphertext. */
void traffic_payload(uint8_t *out, size_t len, uint32_t ssrc, uint32_t count);
