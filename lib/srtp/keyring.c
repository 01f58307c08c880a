#include "srtp/keyring.h"

#include <errno.h>
#include <openssl/crypto.h>
#include <openssl/sha.h>
#include <stdlib.h>
#include <time.h>

uint64_t th_monotonic_ms(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * 1000 + (uint64_t)now.tv_nsec / 1000000;
}

struct th_key_id th_key_id(const uint8_t *key, size_t len)
{
    uint8_t digest[SHA256_DIGEST_LENGTH] = {0};
    struct th_key_id id;
    SHA256(key, len, digest);
    memcpy(id.bytes, digest, sizeof(id.bytes));
    return id;
}

bool th_key_id_equal(const struct th_key_id *a, const struct th_key_id *b)
{
    return CRYPTO_memcmp(a->bytes, b->bytes, sizeof(a->bytes)) == 0;
}

/* Gives the place that holds the fingerprint, or else the one where it belongs. */
static size_t place_of(const struct th_key_ids *set, const struct th_key_id *id)
{
    size_t low = 0;
    for (size_t high = set->count; low < high;) {
        size_t middle = low + (high - low) / 2;
        if (memcmp(&set->ids[middle], id, sizeof(*id)) < 0)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

bool th_key_ids_have(const struct th_key_ids *set, const struct th_key_id *id)
{
    size_t place = place_of(set, id);
    return place < set->count && th_key_id_equal(&set->ids[place], id);
}

bool th_key_ids_add(struct th_key_ids *set, const struct th_key_id *id)
{
    size_t place = place_of(set, id);
    struct th_key_id *ids = reallocarray(set->ids, set->count + 1, sizeof(*ids));
    if (!ids)
        return false;
    memmove(ids + place + 1, ids + place, (set->count++ - place) * sizeof(*ids));
    ids[place] = *id;
    set->ids = ids;
    return true;
}

struct th_master *th_master_new(struct th_crypto *crypto, enum th_suite suite,
                                const uint8_t *master)
{
    struct th_master *key = aligned_alloc(alignof(struct th_master), sizeof(*key));
    if (!key)
        return NULL;
    th_layer_init(&key->layer, crypto, suite, master);
    key->id = th_key_id(master, th_suite_master_len(suite));
    key->rtp_packets = key->rtcp_packets = 0;
    return key;
}

void th_master_free(struct th_master **master)
{
    if (*master)
        explicit_bzero(*master, sizeof(**master));
    free(*master);
    *master = NULL;
}

bool th_keyring_has_had(const struct th_keyring *ring, const struct th_key_id *id)
{
    return th_key_ids_have(&ring->used, id);
}

void th_keyring_push(struct th_keyring *ring, struct th_master *key, unsigned overlap_ms)
{
    th_master_free(&ring->previous);
    ring->previous = ring->current;
    ring->previous_until_ms = th_monotonic_ms() + overlap_ms;
    ring->current = key;
    th_keyring_expire(ring);
}

int th_keyring_install(struct th_keyring *ring, struct th_crypto *crypto, enum th_suite suite,
                       const uint8_t *master, unsigned overlap_ms)
{
    struct th_key_id id = th_key_id(master, th_suite_master_len(suite));
    if (ring->current && th_key_id_equal(&ring->current->id, &id))
        return -EALREADY;
    if (th_keyring_has_had(ring, &id))
        return -EEXIST;
    struct th_master *key = th_master_new(crypto, suite, master);
    if (!key || !th_key_ids_add(&ring->used, &id)) {
        th_master_free(&key);
        return -ENOMEM;
    }
    th_keyring_push(ring, key, overlap_ms);
    return 0;
}

void th_keyring_expire(struct th_keyring *ring)
{
    if (ring->previous && th_monotonic_ms() >= ring->previous_until_ms)
        th_master_free(&ring->previous);
}

void th_keyring_clear(struct th_keyring *ring)
{
    th_master_free(&ring->current);
    th_master_free(&ring->previous);
    free(ring->used.ids);
    *ring = (struct th_keyring){0};
}
