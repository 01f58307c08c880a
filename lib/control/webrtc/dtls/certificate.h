/* Certificates as WebRTC uses them: self-signed, and known by the fingerprint in the SDP. */
#pragma once

#include <openssl/sha.h>
#include <openssl/ssl.h>
#include <stdbool.h>
#include <twinhop/sdp.h>

#define TH_FINGERPRINTS_MAX 4

/* The certificates that a peer may show. */
struct th_fingerprints {
    const EVP_MD *hash;
    size_t count;
    uint8_t digests[TH_FINGERPRINTS_MAX][EVP_MAX_MD_SIZE];
};

/* Takes those of the strongest SHA-2 hash in the list (RFC 8122 5.1). False if there are none. */
bool th_fingerprints_choose(struct th_fingerprints *chosen, const struct th_sdp_fingerprint *list);
bool th_fingerprints_match(const struct th_fingerprints *fingerprints, const X509 *certificate);

/* Gives `context` a new key and its certificate. */
bool th_certificate_make(SSL_CTX *context, uint8_t fingerprint[SHA256_DIGEST_LENGTH]);
