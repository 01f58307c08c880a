/*
 * A session's peer in the registry. The operator may delete or replace that peer at any time, so
 * the session recognises its own by the key, and never touches another of the same name.
 */
#pragma once

#include <openssl/sha.h>
#include <twinhop/dtls.h>

#include "control/registry/registry.h"
#include "control/webrtc/negotiation/negotiation.h"

struct th_peer_name {
    char room[TH_NAME_MAX + 1];
    char peer[TH_NAME_MAX + 1];
};

struct th_peer_name th_peer_name_of(const char *room, const char *peer);

/* The owner zeroes it and fills in the first three members. */
struct th_webrtc_peer {
    struct th_registry *registry;
    struct th_peer_name name;
    json_t *object; /* from th_negotiation_peer; this struct owns it */
    bool reserved;
    uint8_t key_digest[SHA256_DIGEST_LENGTH];
};

/* Those that take `error` return 0 or a negative errno. */

/*
 * Reserves the name and the SSRCs, with random keys and no subscription, so that any refusal by the
 * registry comes in time to be the answer to the offer. With `replace` it takes over the peer of
 * that name, which a refusal leaves as it was.
 */
int th_webrtc_peer_reserve(struct th_webrtc_peer *peer, bool replace, struct th_error *error);
/* Fills in the error for a name that is in use. */
int th_webrtc_peer_refuse_name(struct th_error *error);

/* Gives the peer its real keys, its address and its subscriptions. */
int th_webrtc_peer_connect(struct th_webrtc_peer *peer, const struct th_address *address,
                           enum th_suite suite, const uint8_t *rx_key, const uint8_t *tx_key,
                           struct th_error *error);

/*
 * Changes the peer's address, and keeps whatever else the operator has changed since. It costs
 * little if the address is the same.
 */
int th_webrtc_peer_move(struct th_webrtc_peer *peer, const struct th_address *address,
                        struct th_error *error);

/* Adds the SSRC of a TH_NOTICE_UNDECLARED to its layer, and likewise keeps the rest. */
int th_webrtc_peer_learn(struct th_webrtc_peer *peer, struct th_negotiation *negotiation,
                         const struct th_notice *notice, struct th_error *error);

bool th_webrtc_peer_is_owned(const struct th_webrtc_peer *peer);

/* Removes the peer. If that fails, call it again later. */
int th_webrtc_peer_remove(struct th_webrtc_peer *peer, struct th_error *error);
