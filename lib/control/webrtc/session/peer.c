#include "control/webrtc/session/peer.h"

#include <openssl/crypto.h>
#include <openssl/rand.h>
#include <stdio.h>

#include "control/config/master_key.h"

struct th_peer_name th_peer_name_of(const char *room, const char *peer)
{
    struct th_peer_name name = {0};
    snprintf(name.room, sizeof(name.room), "%s", room);
    snprintf(name.peer, sizeof(name.peer), "%s", peer);
    return name;
}

static const struct th_peer_spec *current_spec(const struct th_webrtc_peer *peer)
{
    return th_registry_peer_spec(peer->registry, peer->name.room, peer->name.peer);
}

static const struct th_peer_spec *own_spec(const struct th_webrtc_peer *peer)
{
    const struct th_peer_spec *spec = peer->reserved ? current_spec(peer) : NULL;
    uint8_t digest[SHA256_DIGEST_LENGTH];
    if (!spec || !SHA256(spec->tx_key, th_suite_master_len(spec->suite), digest))
        return NULL;
    return CRYPTO_memcmp(digest, peer->key_digest, sizeof(digest)) == 0 ? spec : NULL;
}

bool th_webrtc_peer_is_owned(const struct th_webrtc_peer *peer)
{
    return own_spec(peer) != NULL;
}

static int refuse_lost_peer(struct th_error *error)
{
    return th_fail(error, 409, "not_found", NULL, "its peer was deleted or replaced");
}

/*
 * Puts `object` into the registry and drops its reference. `complete` is false if building the
 * object failed.
 */
static int put(struct th_webrtc_peer *peer, json_t *object, bool complete, struct th_error *error)
{
    int result = complete ? th_registry_put_peer(peer->registry, peer->name.room, peer->name.peer,
                                                 object, TH_PUT_TRANSIENT, error)
                          : th_fail_no_memory(error);
    json_decref(object);
    if (result < 0)
        return result;
    const struct th_peer_spec *spec = current_spec(peer);
    SHA256(spec->tx_key, th_suite_master_len(spec->suite), peer->key_digest);
    peer->reserved = true;
    return 0;
}

static bool set_keys(json_t *object, enum th_suite suite, const uint8_t *rx_key,
                     const uint8_t *tx_key)
{
    return json_object_set_new(object, "suite", json_string(th_suite_name(suite))) == 0 &&
           json_object_set_new(object, "rx_key", th_master_key_to_json(suite, rx_key)) == 0 &&
           json_object_set_new(object, "tx_key", th_master_key_to_json(suite, tx_key)) == 0;
}

static bool set_address(json_t *object, const struct th_address *address)
{
    char text[TH_ADDRESS_TEXT_SIZE];
    return !json_object_set_new(object, "address", json_string(th_address_format(address, text)));
}

/* A peer whose keys were refused has no spec, but keeps its name. */
static bool name_is_free(const struct th_webrtc_peer *peer)
{
    struct th_error error = {0};
    if (current_spec(peer))
        return false;
    json_decref(th_registry_peer_json(peer->registry, peer->name.room, peer->name.peer, &error));
    return error.status == 404;
}

int th_webrtc_peer_refuse_name(struct th_error *error)
{
    return th_fail(error, 409, "name_taken", "peer", "the room has a peer of this name");
}

int th_webrtc_peer_reserve(struct th_webrtc_peer *peer, bool replace, struct th_error *error)
{
    if (!replace && !name_is_free(peer))
        return th_webrtc_peer_refuse_name(error);
    struct {
        uint8_t rx_key[TH_MASTER_MAX];
        uint8_t tx_key[TH_MASTER_MAX];
        uint32_t ssrc;
    } placeholder;
    json_t *object = json_copy(peer->object);
    bool complete = RAND_bytes((uint8_t *)&placeholder, sizeof(placeholder)) == 1 &&
                    set_keys(object, TH_AEAD_AES_128_GCM, placeholder.rx_key, placeholder.tx_key);
    json_object_del(object, "learn_ssrcs");
    /*
     * The registry allows only a few peers with neither an address nor an SSRC, so a viewer is
     * given a random SSRC until it connects.
     */
    if (complete && json_object_del(object, "subscribe") == 0)
        complete = json_object_set_new(object, "rtcp_ssrc", json_integer(placeholder.ssrc)) == 0;
    explicit_bzero(&placeholder, sizeof(placeholder));
    return put(peer, object, complete, error);
}

int th_webrtc_peer_connect(struct th_webrtc_peer *peer, const struct th_address *address,
                           enum th_suite suite, const uint8_t *rx_key, const uint8_t *tx_key,
                           struct th_error *error)
{
    if (!th_webrtc_peer_is_owned(peer))
        return refuse_lost_peer(error);
    json_t *object = peer->object;
    peer->object = NULL;
    return put(peer, object,
               set_keys(object, suite, rx_key, tx_key) && set_address(object, address), error);
}

int th_webrtc_peer_move(struct th_webrtc_peer *peer, const struct th_address *address,
                        struct th_error *error)
{
    const struct th_peer_spec *spec = own_spec(peer);
    if (!spec)
        return refuse_lost_peer(error);
    if (th_address_equal(&spec->address, address))
        return 0;
    json_t *object = th_peer_spec_to_json(spec, true);
    return put(peer, object, set_address(object, address), error);
}

int th_webrtc_peer_learn(struct th_webrtc_peer *peer, struct th_negotiation *negotiation,
                         const struct th_notice *notice, struct th_error *error)
{
    const struct th_peer_spec *spec = own_spec(peer);
    if (!spec)
        return refuse_lost_peer(error);
    json_t *object = th_peer_spec_to_json(spec, true);
    struct th_negotiation next = *negotiation;
    int result = object ? th_negotiation_learn(&next, object, notice->ssrc, &notice->labels, error)
                        : th_fail_no_memory(error);
    result = result ?: put(peer, json_incref(object), true, error);
    json_decref(object);
    if (result == 0)
        *negotiation = next;
    return result;
}

int th_webrtc_peer_remove(struct th_webrtc_peer *peer, struct th_error *error)
{
    json_decref(peer->object);
    peer->object = NULL;
    if (!th_webrtc_peer_is_owned(peer))
        return 0;
    return th_registry_delete_peer(peer->registry, peer->name.room, peer->name.peer, error);
}
