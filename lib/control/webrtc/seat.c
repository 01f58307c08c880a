#include "control/webrtc/seat.h"

#include <errno.h>
#include <openssl/crypto.h>
#include <openssl/rand.h>

#include "control/config/master_key.h"

static const struct th_peer_spec *current_spec(const struct th_seat *seat)
{
    return th_registry_peer_spec(seat->registry, seat->name.room, seat->name.peer);
}

static const struct th_peer_spec *own_spec(const struct th_seat *seat)
{
    const struct th_peer_spec *spec = seat->reserved ? current_spec(seat) : NULL;
    uint8_t digest[SHA256_DIGEST_LENGTH];
    if (!spec || !SHA256(spec->tx_key, th_suite_master_len(spec->suite), digest))
        return NULL;
    return CRYPTO_memcmp(digest, seat->key_digest, sizeof(digest)) == 0 ? spec : NULL;
}

bool th_seat_is_held(const struct th_seat *seat)
{
    return own_spec(seat) != NULL;
}

static int refuse_lost_seat(struct th_error *error)
{
    return th_fail(error, 409, "not_found", NULL, "its peer was deleted or replaced");
}

/* Takes `object`. */
static int put(struct th_seat *seat, json_t *object, bool complete, struct th_error *error)
{
    int result = complete ? th_registry_put_peer(seat->registry, seat->name.room, seat->name.peer,
                                                 object, TH_PUT_TRANSIENT, error)
                          : th_fail_no_memory(error);
    json_decref(object);
    if (result < 0)
        return result;
    const struct th_peer_spec *spec = current_spec(seat);
    SHA256(spec->tx_key, th_suite_master_len(spec->suite), seat->key_digest);
    seat->reserved = true;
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
static bool name_is_free(const struct th_seat *seat)
{
    struct th_error error = {0};
    if (current_spec(seat))
        return false;
    json_decref(th_registry_peer_json(seat->registry, seat->name.room, seat->name.peer, &error));
    return error.status == 404;
}

int th_seat_refuse_name(struct th_error *error)
{
    return th_fail(error, 409, "name_taken", "peer", "the room has a peer of this name");
}

int th_seat_reserve(struct th_seat *seat, bool replace, struct th_error *error)
{
    if (!replace && !name_is_free(seat))
        return th_seat_refuse_name(error);
    struct {
        uint8_t rx_key[TH_MASTER_MAX];
        uint8_t tx_key[TH_MASTER_MAX];
        uint32_t ssrc;
    } chance;
    json_t *object = json_copy(seat->object);
    bool complete = RAND_bytes((uint8_t *)&chance, sizeof(chance)) == 1 &&
                    set_keys(object, TH_AEAD_AES_128_GCM, chance.rx_key, chance.tx_key);
    /* Only a few peers may have neither an address nor an SSRC. */
    if (complete && json_object_del(object, "subscribe") == 0)
        complete = json_object_set_new(object, "rtcp_ssrc", json_integer(chance.ssrc)) == 0;
    explicit_bzero(&chance, sizeof(chance));
    return put(seat, object, complete, error);
}

int th_seat_connect(struct th_seat *seat, const struct th_address *address, enum th_suite suite,
                    const uint8_t *rx_key, const uint8_t *tx_key, struct th_error *error)
{
    if (!th_seat_is_held(seat))
        return refuse_lost_seat(error);
    json_t *object = seat->object;
    seat->object = NULL;
    return put(seat, object,
               set_keys(object, suite, rx_key, tx_key) && set_address(object, address), error);
}

int th_seat_move(struct th_seat *seat, const struct th_address *address, struct th_error *error)
{
    const struct th_peer_spec *spec = own_spec(seat);
    if (!spec)
        return refuse_lost_seat(error);
    if (th_address_equal(&spec->address, address))
        return 0;
    json_t *object = th_peer_spec_to_json(spec, true);
    return put(seat, object, set_address(object, address), error);
}

int th_seat_leave(struct th_seat *seat, struct th_error *error)
{
    json_decref(seat->object);
    seat->object = NULL;
    if (!th_seat_is_held(seat))
        return 0;
    return th_registry_delete_peer(seat->registry, seat->name.room, seat->name.peer, error);
}
