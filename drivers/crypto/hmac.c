/* OpenSSL 3 allocates on every EVP_MAC or EVP_MD restart. Its older SHA-1 calls do not. */
#define OPENSSL_API_COMPAT 10101

#include "crypto/hmac.h"

#include <endian.h>
#include <openssl/sha.h>
#include <string.h>

void th_hmac_pad_key(uint8_t block[TH_SHA1_BLOCK_LEN], const uint8_t key[TH_SHA1_LEN], uint8_t pad)
{
    memset(block, pad, TH_SHA1_BLOCK_LEN);
    for (size_t i = 0; i < TH_SHA1_LEN; i++)
        block[i] ^= key[i];
}

static bool start_hash(SHA_CTX *sha, const uint8_t *key, uint8_t pad)
{
    uint8_t block[TH_SHA1_BLOCK_LEN];

    th_hmac_pad_key(block, key, pad);
    bool ok = SHA1_Init(sha) && SHA1_Update(sha, block, sizeof(block));
    explicit_bzero(block, sizeof(block));
    return ok;
}

/* `start` stays as it is, so that it can be finished again with other bytes. */
static bool finish_hash(const SHA_CTX *start, const void *src, size_t len, uint8_t *digest)
{
    SHA_CTX sha = *start;
    bool ok = SHA1_Update(&sha, src, len) && SHA1_Final(digest, &sha);

    explicit_bzero(&sha, sizeof(sha));
    return ok;
}

void th_hmac_sha1_single(const uint8_t key[TH_SHA1_LEN], struct th_hmac_job *job)
{
    SHA_CTX sha;

    job->ok = start_hash(&sha, key, TH_HMAC_INNER_PAD) &&
              finish_hash(&sha, job->src, job->len, job->digest) &&
              start_hash(&sha, key, TH_HMAC_OUTER_PAD) &&
              finish_hash(&sha, job->digest, TH_SHA1_LEN, job->digest);
    explicit_bzero(&sha, sizeof(sha));
}

bool th_hmac_sha1_suffixes(const uint8_t key[TH_SHA1_LEN], const uint8_t *src, size_t len,
                           const uint32_t *suffixes, unsigned count,
                           uint8_t (*digests)[TH_SHA1_LEN])
{
    SHA_CTX inner;
    SHA_CTX outer;
    bool ok = start_hash(&inner, key, TH_HMAC_INNER_PAD) && SHA1_Update(&inner, src, len) &&
              start_hash(&outer, key, TH_HMAC_OUTER_PAD);

    for (unsigned i = 0; ok && i < count; i++) {
        uint32_t suffix = htobe32(suffixes[i]);

        ok = finish_hash(&inner, &suffix, sizeof(suffix), digests[i]) &&
             finish_hash(&outer, digests[i], TH_SHA1_LEN, digests[i]);
    }
    explicit_bzero(&inner, sizeof(inner));
    explicit_bzero(&outer, sizeof(outer));
    return ok;
}
