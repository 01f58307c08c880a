/*
 * The inner keys that belong to one received stream: given by the application, or brought by EKT.
 *
 * No tag covers an EKT field. Only its ciphertext is authentic, so anyone on the path can change
 * its epoch or attach it to another packet. A field therefore only announces a key, which replaces
 * the one in use when packets show that the sender has moved to it.
 */
#pragma once

#include "srtp/ekt.h"
#include "srtp/tracks.h"

/* A sender may announce one key while it still seals with another that it has only announced. */
#define TH_ANNOUNCED_KEYS 2
/* This many packets in a row show that a key is in use, whatever its epoch and indexes say. */
#define TH_TAKEOVER_PACKETS 16
/* As a watermark's `ekt_set`: the application may give this key at any time. */
#define TH_KEEP_ALWAYS UINT32_MAX

/* Where a Full field places its key. */
struct th_key_order {
    uint32_t set; /* the parameter set's number, which is authentic; 0 without EKT */
    uint16_t epoch;
};

/* What a Full field said about the stream that carried it. */
struct th_announcement {
    struct th_ekt_message message;
    uint32_t set; /* 0 if nothing was said */
};

/* The case for a key that is not the current one. */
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

struct th_receiver;
struct th_receive_stream;

/* Returns as th_receiver_set_stream_key(). */
int th_stream_keys_give(struct th_receiver *receiver, struct th_receive_stream *stream,
                        const uint8_t *key, size_t len);
/* Brings back the key that the application gave before the stream ended. False without memory. */
bool th_stream_keys_restore(struct th_receiver *receiver, struct th_receive_stream *stream);
void th_stream_keys_forget_given(struct th_receiver *receiver, uint32_t ssrc);
void th_stream_keys_clear(struct th_stream_keys *keys);

void th_stream_keys_announce(struct th_receiver *receiver, struct th_receive_stream *stream,
                             const struct th_announcement *announcement);
/* The stream's own keys if it has any, or else the session's. */
struct th_keyring *th_stream_keyring(struct th_receiver *receiver,
                                     struct th_receive_stream *stream);
/* Wipes the keys whose time is up, and lists the rest. */
void th_stream_keys_list(struct th_receiver *receiver, struct th_receive_stream *stream,
                         struct th_master *keys[TH_KEYS_TRIED]);
/* A fresh packet has authenticated. On TH_OK its key is in the keyring, and it may be accepted. */
enum th_status th_stream_keys_use(struct th_receiver *receiver, struct th_receive_stream *stream,
                                  const struct th_attempt *attempt);
