/* HMAC-SHA1 (RFC 2104) for one message at a time, by OpenSSL. */
#pragma once

#include "crypto/engine.h"

#define TH_SHA1_BLOCK_LEN 64
#define TH_HMAC_INNER_PAD 0x36
#define TH_HMAC_OUTER_PAD 0x5c

/* Extends the key with zeros to a block, and XORs it with `pad` (RFC 2104 section 2). */
void th_hmac_pad_key(uint8_t block[TH_SHA1_BLOCK_LEN], const uint8_t key[TH_SHA1_LEN], uint8_t pad);

/* Runs one job of any length. */
void th_hmac_sha1_single(const uint8_t key[TH_SHA1_LEN], struct th_hmac_job *job);
/* Does the work of an engine's hmac_sha1_suffixes(). */
bool th_hmac_sha1_suffixes(const uint8_t key[TH_SHA1_LEN], const uint8_t *src, size_t len,
                           const uint32_t *suffixes, unsigned count,
                           uint8_t (*digests)[TH_SHA1_LEN]);
