/* What the crypto drivers share among themselves. Nothing outside this directory needs it. */
#pragma once

#include "crypto/crypto.h"

#define TH_AES_128_SCHEDULE_LEN (11 * 16)
#define TH_GCM_IV_LEN 12
#define TH_SHA1_BLOCK_LEN 64
#define TH_HMAC_INNER_PAD 0x36
#define TH_HMAC_OUTER_PAD 0x5c

/* The highest instruction set that TWINHOP_ISA allows, in rising order. */
enum th_isa {
    TH_ISA_NONE,
    TH_ISA_SSE,
    TH_ISA_AVX,
    TH_ISA_AVX2,
    TH_ISA_AVX512,
};

static inline unsigned th_aes_rounds(size_t key_len)
{
    return key_len == 16 ? 10 : 14;
}

bool th_ipsec_mb_usable(enum th_isa cap);
bool th_vaes_usable(enum th_isa cap);

/* Each returns NULL, and points `why` at the cause, if it cannot make an engine. */
struct th_crypto *th_ipsec_mb_new(enum th_isa cap, const char **why);
struct th_crypto *th_openssl_new(enum th_isa cap, const char **why);
struct th_crypto *th_vaes_new(enum th_isa cap, const char **why);

/* Whether every operation of the engine gives its known answers. */
bool th_crypto_self_test(struct th_crypto *crypto);

/* The key, extended with zeros to a block and XORed with `pad` (RFC 2104 section 2). */
void th_hmac_pad_key(uint8_t block[TH_SHA1_BLOCK_LEN], const uint8_t key[TH_SHA1_LEN], uint8_t pad);

/* One HMAC-SHA1 of any length, by OpenSSL. */
void th_hmac_sha1_single(const uint8_t key[TH_SHA1_LEN], struct th_hmac_job *job);
/* An engine's hmac_sha1_suffixes(), by OpenSSL. */
bool th_hmac_sha1_suffixes(const uint8_t key[TH_SHA1_LEN], const uint8_t *src, size_t len,
                           const uint32_t *suffixes, unsigned count,
                           uint8_t (*digests)[TH_SHA1_LEN]);

/* `round_keys` is the encryption schedule of FIPS 197, aligned to 16 bytes. */
void th_aesni_decrypt(const void *round_keys, size_t key_len, uint8_t block[TH_AES_BLOCK_LEN]);
