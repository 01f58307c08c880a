/*
 * The inner keys that belong to one received stream: given by the application, or brought by EKT.
 *
 * No tag covers an EKT field. Only its ciphertext is authentic, so anyone on the path can change
 * its epoch or attach it to another packet. A field therefore only announces a key, which replaces
 * the one in use when packets show that the sender has moved to it.
 */
#pragma once

#include "srtp/receiver_state.h"

/* This many packets in a row show that a key is in use, whatever its epoch and indexes say. */
#define TH_TAKEOVER_PACKETS 16
/*
 * As a watermark's `ekt_set`, this keeps it for good, since the application may give its key at any
 * time.
 */
#define TH_KEEP_ALWAYS UINT32_MAX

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
/*
 * Call this when a fresh packet has authenticated. On TH_OK its key is in the keyring, and the
 * packet may be accepted.
 */
enum th_status th_stream_keys_use(struct th_receiver *receiver, struct th_receive_stream *stream,
                                  const struct th_attempt *attempt);
