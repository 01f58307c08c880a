/* Inside a receiving session. */
#pragma once

#include <twinhop/receiver.h>

#include "srtp/rollover.h"
#include "srtp/stream_keys.h"

#define TH_EKT_SETS 4

struct th_receive_stream {
    struct th_activity activity;
    uint32_t ssrc;
    struct th_tracks tracks[TH_COUNTER_RTCP + 1];
    struct th_stream_keys keys;
};

struct th_numbered_set {
    struct th_ekt_set set;
    uint32_t number; /* from 1, in the order of adding; 0 for an empty place */
};

struct th_receiver {
    struct th_session session;
    unsigned overlap_ms;
    struct th_streams given_keys;            /* by the application; they outlast their streams */
    struct th_numbered_set ekt[TH_EKT_SETS]; /* the newest first */
    struct th_key_ids used_sets;
    uint8_t copies[TH_PACKET_MAX]; /* of ciphertexts, which a failed open spoils in their packets */
    uint8_t scratch[TH_PACKET_MAX + TH_ROLLOVER_SCRATCH_EXTRA];
};

static inline struct th_stream_count th_receiver_count(struct th_receiver *receiver,
                                                       struct th_receive_stream *stream,
                                                       enum th_counter counter)
{
    return (struct th_stream_count){&receiver->session, &stream->tracks[counter], stream->ssrc,
                                    counter};
}

/* The same for an SSRC that may not be live. */
static inline struct th_stream_count th_receiver_find_count(struct th_receiver *receiver,
                                                            uint32_t ssrc, enum th_counter counter)
{
    struct th_receive_stream *stream = th_streams_find(&receiver->session.streams, ssrc);
    return (struct th_stream_count){&receiver->session, stream ? &stream->tracks[counter] : NULL,
                                    ssrc, counter};
}

/* Reads the clock, and retires the session's keys whose overlap is over. No batch may hold one. */
void th_receiver_tick(struct th_receiver *receiver);

/* The number of the oldest EKT parameter set that is still kept, and at least 1. */
uint32_t th_receiver_oldest_set(const struct th_receiver *receiver);
/* RFC 8870 4.3.2, up to step 5. It changes nothing. */
enum th_status th_receiver_read_ekt(const struct th_receiver *receiver, uint32_t ssrc,
                                    const uint8_t *field, size_t len, struct th_announcement *out);

/* Opens both layers or, for a relay, the hop layer alone. Returns how many packets passed. */
size_t th_receiver_open(struct th_receiver *receiver, struct th_packet *packets, size_t count,
                        bool relaying);
