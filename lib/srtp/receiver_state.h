/* The state of a receiving session and of its streams. */
#pragma once

#include "srtp/ekt.h"
#include "srtp/key_windows.h"
#include "srtp/rollover.h"

#define TH_EKT_SETS 4
/* A sender may announce one key while it still seals with another that it has only announced. */
#define TH_ANNOUNCED_KEYS 2

/* Where a key stands in the sender's order of keys, according to a Full field. */
struct th_key_order {
    uint32_t set; /* the parameter set's number, which is authentic; 0 without EKT */
    uint16_t epoch;
};

/* What a Full field said about the stream that carried it. */
struct th_announcement {
    struct th_ekt_message message;
    uint32_t set; /* 0 if nothing was said */
};

/* The evidence that the sender is using a key other than the current one. */
struct th_key_evidence {
    struct th_key_order order;
    unsigned packets; /* with rising indexes, since the last under the current key */
    uint64_t next;
};

struct th_announced_key {
    struct th_master *key;
    struct th_key_evidence evidence;
};

/* Zeroed, the stream uses the session's inner key. */
struct th_stream_keys {
    struct th_keyring ring;
    struct th_key_order current;
    struct th_key_evidence previous;
    struct th_announced_key announced[TH_ANNOUNCED_KEYS];
};

struct th_receive_stream {
    struct th_activity activity;
    uint32_t ssrc;
    struct th_key_windows windows[TH_COUNTER_RTCP + 1];
    struct th_stream_keys keys;
};

struct th_numbered_set {
    struct th_ekt_set set;
    uint32_t number; /* from 1, in the order of adding; 0 for an empty place */
};

struct th_receiver {
    struct th_srtp_session session;
    unsigned overlap_ms;
    /* The keys that the application gave, which outlast their streams. */
    struct th_streams given_keys;
    struct th_numbered_set ekt[TH_EKT_SETS]; /* the newest first */
    struct th_key_ids used_sets;
    uint8_t copies[TH_PACKET_MAX]; /* copies of ciphertexts, which a failed open spoils */
    uint8_t scratch[TH_PACKET_MAX + TH_ROLLOVER_SCRATCH_EXTRA];
};

static inline struct th_stream_count th_receiver_count(struct th_receiver *receiver,
                                                       struct th_receive_stream *stream,
                                                       enum th_counter counter)
{
    return (struct th_stream_count){&receiver->session, &stream->windows[counter], stream->ssrc,
                                    counter};
}

/* Does the same for an SSRC that may not be live. */
static inline struct th_stream_count th_receiver_find_count(struct th_receiver *receiver,
                                                            uint32_t ssrc, enum th_counter counter)
{
    struct th_receive_stream *stream = th_streams_find(&receiver->session.streams, ssrc);
    return (struct th_stream_count){&receiver->session, stream ? &stream->windows[counter] : NULL,
                                    ssrc, counter};
}

/* The number of the oldest EKT parameter set that is still kept, and at least 1. */
static inline uint32_t th_receiver_oldest_set(const struct th_receiver *receiver)
{
    uint32_t number = receiver->ekt[TH_EKT_SETS - 1].number;
    return number ? number : 1;
}
