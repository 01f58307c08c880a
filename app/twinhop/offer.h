/* A peer from its SDP offer with SDES keys (RFC 4568), and the relay's answer to that. */
#pragma once

#include <jansson.h>
#include <twinhop/sdes.h>

#include "process.h"

struct th_offer {
    const char *name; /* of its file, for messages */
    struct th_sdp *sdp;
    const struct th_sdp_media *transport; /* the section that gives the address and the key */
    const struct th_sdp_crypto *crypto;
    struct th_sdes_mki mki;
    bool has_address; /* the operator gave the peer's `address` */
    bool has_streams; /* the operator gave the peer's `publish` */
};

/* `peer` is what the operator gave. The caller frees `offer->sdp`, also after a failure. */
enum th_exit th_offer_read(struct th_offer *offer, const char *path, const json_t *peer);

bool th_offer_codec_is_named(const struct th_sdp_codec *codec, const char *name);
/* Whether the relay can carry this format at all. */
bool th_offer_codec_is_carried(const struct th_sdp_codec *codec);

/*
 * These say whether the answer accepts a section or one of its codecs, and which th_sdp_feedback
 * bits it accepts for that codec.
 */
bool th_offer_serves(const struct th_offer *offer, const struct th_sdp_media *media);
bool th_offer_serves_codec(const struct th_offer *offer, const struct th_sdp_media *media,
                           const struct th_sdp_codec *codec);
unsigned th_offer_feedback(const struct th_sdp_media *media, const struct th_sdp_codec *codec);
/* The section's usable a=crypto line, or NULL. */
const struct th_sdp_crypto *th_offer_crypto(const struct th_sdp_media *media);

/* Adds the suite and the key to `peer`. `answered` says that the offer's author gets an answer. */
enum th_exit th_offer_describe_key(const struct th_offer *offer, bool answered, json_t *peer);
/* Adds the address and the RTCP port, if `peer` lacks them. A name is looked up in `family`. */
enum th_exit th_offer_locate(const struct th_offer *offer, int family, json_t *peer);

/* Sets a member of `peer`, taking over `value`. Fails if `peer` already has another value there. */
enum th_exit th_offer_decide(const struct th_offer *offer, json_t *peer, const char *key,
                             json_t *value);
