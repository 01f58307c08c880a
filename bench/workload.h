/* The shape of a benchmark's rooms, and the names and keys that follow from it. */
#pragma once

#include <stdint.h>
#include <twinhop/suite.h>

#include "net/address.h"

#define RELAY_ADDRESS "198.18.0.1:5004"
#define AUDIO_PAYLOAD 160
#define VIDEO_PAYLOAD 1200
#define PAYLOAD_MAX 1400
#define EXTENSION_ID 1
#define HEADER_LEN 20 /* with an 8-byte extension block */
/* The relay clears the top bit, so every SEQ is rewritten and every OHB grows. */
#define FIRST_SEQ 0x8000

enum privacy {
    PRIVACY_NONE,
    PRIVACY_CRYPTEX,
    PRIVACY_RFC6904,
};

/*
 * In each room the first `publishers` peers send, and everyone gets all that the others send. Peers
 * are numbered through the rooms.
 */
struct workload {
    const char *name;
    unsigned rooms;
    unsigned room_size;
    unsigned publishers;
    unsigned payload; /* 0: an audio and a video stream each, with packets 1:5 */
    bool feedback;    /* RTCP, video history, transport-wide numbers and `adaptive` */
    enum th_suite suite;
    enum privacy privacy;
    unsigned workers;
};

extern const struct workload workloads[];
extern const unsigned workload_count;

static inline unsigned workload_peers(const struct workload *workload)
{
    return workload->rooms * workload->room_size;
}

static inline unsigned workload_fanout(const struct workload *workload)
{
    return workload->room_size - 1;
}

/* Streams per publisher. */
static inline unsigned workload_tracks(const struct workload *workload)
{
    return workload->payload ? 1 : 2;
}

static inline unsigned workload_payload(const struct workload *workload, unsigned track)
{
    return workload->payload ? workload->payload : track ? VIDEO_PAYLOAD : AUDIO_PAYLOAD;
}

/* What the outer layer covers: under double, the inner tag and an OHB of `ohb_len` too. */
static inline unsigned workload_sealed_len(const struct workload *workload, unsigned track,
                                           unsigned ohb_len)
{
    return workload_payload(workload, track) +
           (th_suite_is_double(workload->suite) ? 16 + ohb_len : 0);
}

static inline uint32_t ssrc_of(unsigned peer, unsigned track)
{
    return 0x10000000 + 2 * peer + track;
}

static inline unsigned peer_of(uint32_t ssrc)
{
    return (ssrc - 0x10000000) / 2;
}

enum direction {
    TO_RELAY,
    FROM_RELAY,
};

/* Benchmark keys protect nothing, so they are computed rather than kept. */
void peer_key(uint8_t key[TH_MASTER_MAX], unsigned peer, enum direction direction);
struct th_address peer_address(unsigned peer);
unsigned peer_at(uint32_t ipv4);

uint64_t next_random(uint64_t *state);
