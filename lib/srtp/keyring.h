/*
 * A keyring holds a master key, the one that it replaced while the two overlap, and the
 * fingerprints of all earlier keys.
 */
#pragma once

#include "srtp/layer.h"
#include "srtp/replay.h"

/* A one-way fingerprint of a key. */
struct th_key_id {
    uint8_t bytes[16];
};

/* A sorted set of fingerprints. Zeroed, it is empty; its owner frees `ids`. */
struct th_key_ids {
    struct th_key_id *ids;
    size_t count;
};

struct th_master {
    struct th_layer layer;
    struct th_key_id id;
    uint64_t rtp_packets; /* of all SSRCs: the limits belong to the key */
    uint64_t rtcp_packets;
};

/* Zeroed, it is empty. */
struct th_keyring {
    struct th_master *current;
    struct th_master *previous;
    uint64_t previous_until_ms;
    struct th_key_ids used;
};

uint64_t th_monotonic_ms(void);

struct th_key_id th_key_id(const uint8_t *key, size_t len);
bool th_key_id_equal(const struct th_key_id *a, const struct th_key_id *b);

static inline uint64_t th_key_id_short(const struct th_key_id *id)
{
    return th_load64(id->bytes);
}

bool th_key_ids_have(const struct th_key_ids *set, const struct th_key_id *id);
/* False if memory ran out. */
bool th_key_ids_add(struct th_key_ids *set, const struct th_key_id *id);

/* NULL if memory ran out. */
struct th_master *th_master_new(struct th_crypto *crypto, enum th_suite suite,
                                const uint8_t *master);
/* Wipes and frees the key, if there is one, and sets the pointer to NULL. */
void th_master_free(struct th_master **master);

/*
 * Makes `key` the current key, and takes ownership of it. The key is not added to `used`, so the
 * caller must guard against its reuse.
 */
void th_keyring_push(struct th_keyring *ring, struct th_master *key, unsigned overlap_ms);
/* Returns 0, -EALREADY for the current key, -EEXIST for an earlier one, or -ENOMEM. */
int th_keyring_install(struct th_keyring *ring, struct th_crypto *crypto, enum th_suite suite,
                       const uint8_t *master, unsigned overlap_ms);
bool th_keyring_has_had(const struct th_keyring *ring, const struct th_key_id *id);
/* Wipes the previous key if its time is up. No batch may hold it. */
void th_keyring_expire(struct th_keyring *ring);
void th_keyring_clear(struct th_keyring *ring);

static inline bool th_key_exhausted(uint64_t packets, uint64_t index, uint64_t limit)
{
    return packets >= limit || index >= limit;
}

/* Counts one more packet, and tells whether it is time to warn. */
static inline bool th_key_use(uint64_t *packets, uint64_t index, uint64_t limit)
{
    return th_key_exhausted(++*packets, index, limit / 4 * 3);
}
