/* The burst interface of the crypto drivers: a key and a status for every job. */
#pragma once

#include <stdalign.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define TH_AES_BLOCK_LEN 16
#define TH_GCM_TAG_LEN 16
#define TH_SHA1_LEN 20

/* Enough for ipsec-mb 1.3. The build raises it for later versions, whose keys are larger. */
#ifndef TH_GCM_KEY_SIZE
#define TH_GCM_KEY_SIZE 1024
#endif

/*
 * Expanded keys, in the layout of the driver and instruction set that made them. They hold no
 * pointer, so they may be copied, and any engine of the same kind may read them, from any thread.
 */
struct th_gcm_key {
    alignas(64) uint8_t bytes[TH_GCM_KEY_SIZE];
};
/* The compact form of a GCM key, for a driver that seals a copy in each lane of its registers. */
struct th_lane_key {
    alignas(16) uint8_t bytes[96];
};
struct th_ctr_key {
    alignas(16) uint8_t bytes[256];
};
struct th_hmac_key {
    alignas(16) uint8_t bytes[64];
};

/*
 * In every job `dst` equals `src` or does not overlap it, and no byte outside the stated ranges is
 * read or written. Jobs of one burst may share an input and may run in any order.
 */
struct th_gcm_job {
    const struct th_gcm_key *key;
    const uint8_t *aad;
    const uint8_t *src; /* open: the tag follows at src + len */
    uint8_t *dst;       /* seal: the tag is written at dst + len */
    uint8_t iv[16];     /* the first 12 bytes count */
    uint32_t len;
    uint32_t aad_len;
    uint8_t key_len; /* 16 or 32 */
    bool ok;         /* set by the driver; after a failed open, dst must not be used */
};

/* One subscriber's part in a fan-out. */
struct th_gcm_copy {
    const struct th_gcm_key *key;
    const struct th_lane_key *lane_key; /* the same key, from lane_expand */
    uint8_t *packet;                    /* has the AAD, and gets the ciphertext and tag behind it */
    uint8_t iv[16];                     /* the first 12 bytes count */
};

/* A driver may prefetch the full key this many copies ahead. The first are left to the caller. */
#define TH_KEYS_AHEAD 4

/* One plaintext, to be sealed under many keys of one length. It overlaps no copy's packet. */
struct th_gcm_fanout {
    const uint8_t *text;
    const struct th_gcm_copy *copies;
    uint32_t len;
    uint32_t aad_len;
    uint32_t count; /* at least 1 */
    uint8_t key_len;
    uint8_t upcoming; /* how many copies of later fan-outs follow these in memory */
};

struct th_ctr_job {
    const struct th_ctr_key *key;
    const uint8_t *src;
    uint8_t *dst;
    uint8_t iv[16]; /* the first counter block; its last two bytes are zero */
    uint32_t len;   /* at most 2^16 blocks, the range of those two bytes */
    uint8_t key_len;
    bool ok;
};

/* A few blocks of counter mode under a key that is not expanded: data ^= keystream & mask. */
struct th_ctr_once_job {
    const uint8_t *key;
    const uint8_t *mask; /* `len` bytes, like the data */
    uint8_t *data;
    uint8_t iv[16]; /* the first counter block; its last two bytes are zero */
    uint16_t len;
    uint8_t key_len;
};

struct th_hmac_job {
    const struct th_hmac_key *key;
    const uint8_t *src;
    uint32_t len;
    uint8_t digest[TH_SHA1_LEN];
    bool ok;
};

/* The bytes of a th_gcm_key that a job reads, for callers that prefetch. */
struct th_key_span {
    uint16_t offset;
    uint16_t len;
};

/* An engine. It belongs to one thread at a time; its calls neither allocate nor block. */
struct th_crypto {
    const char *driver; /* "ipsec-mb", "openssl" or "vaes" */
    const char *isa;    /* the instruction set in use, such as "avx512-vaes" */

    void (*gcm_expand)(struct th_crypto *, struct th_gcm_key *, const uint8_t *key, size_t len);
    void (*ctr_expand)(struct th_crypto *, struct th_ctr_key *, const uint8_t *key, size_t len);
    void (*hmac_expand)(struct th_crypto *, struct th_hmac_key *, const uint8_t key[TH_SHA1_LEN]);

    /* Each finishes all its jobs and returns how many of them failed. */
    unsigned (*gcm_seal)(struct th_crypto *, struct th_gcm_job *, unsigned count);
    unsigned (*gcm_open)(struct th_crypto *, struct th_gcm_job *, unsigned count);
    unsigned (*ctr)(struct th_crypto *, struct th_ctr_job *, unsigned count);
    unsigned (*hmac_sha1)(struct th_crypto *, struct th_hmac_job *, unsigned count);
    unsigned (*ctr_once)(struct th_crypto *, const struct th_ctr_once_job *, unsigned count);

    /* Seals every copy of every fan-out, and returns how many copies failed. */
    unsigned (*gcm_fan_out)(struct th_crypto *, const struct th_gcm_fanout *, unsigned count);
    void (*lane_expand)(struct th_crypto *, struct th_lane_key *, const struct th_gcm_key *,
                        size_t key_len);
    /*
     * A fan-out with no more text and no fewer copies than this reads only the lane keys. Any other
     * reads only the full keys.
     */
    uint32_t lane_max_len;
    uint32_t lane_min_copies; /* UINT32_MAX if the driver has no lanes */

    void (*destroy)(struct th_crypto *);

    /* What an AES-128 job of up to 240 bytes reads. The first span starts the key. */
    struct th_key_span short_job_spans[2];

    /* These two serve to find a rollover counter. They return false if the driver fails. */

    /* Decrypts one block in place, under the AES key of a GCM key. */
    bool (*decrypt_block)(struct th_crypto *, const struct th_gcm_key *, size_t key_len,
                          uint8_t block[TH_AES_BLOCK_LEN]);
    /* The HMACs of one message followed by each suffix, big-endian. The message is hashed once. */
    bool (*hmac_sha1_suffixes)(struct th_crypto *, const struct th_hmac_key *, const uint8_t *src,
                               size_t len, const uint32_t *suffixes, unsigned count,
                               uint8_t (*digests)[TH_SHA1_LEN]);
};
