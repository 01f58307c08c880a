/* DTLS 1.2 records (RFC 6347 4.1): where each begins, and whether the peer sealed it. */
#pragma once

#include <openssl/ssl.h>
#include <stdbool.h>
#include <stdint.h>

#define TH_DTLS_RECORD_HEADER_LEN 13
#define TH_DTLS_RECORD_MAX 16384 /* bytes after the header */

/* A parsed record, which points into the datagram. */
struct th_dtls_record {
    const uint8_t *header;
    const uint8_t *body;
    size_t len; /* of the body */
    uint8_t type;
    uint16_t epoch;
    uint64_t sequence;
};

/* Takes a record off the front of `*data`. False unless a whole one is there. */
bool th_dtls_record_next(struct th_dtls_record *record, const uint8_t **data, size_t *len);

/* Writes the header of a record of epoch 0, whose body has `len` bytes. */
void th_dtls_record_header(uint8_t *out, uint8_t type, uint64_t sequence, size_t len);

/* What the peer seals its records of epoch 1 with. The owner wipes it. */
struct th_dtls_read_key {
    const EVP_CIPHER *cipher; /* NULL until the key is derived */
    uint8_t key[32];
    uint8_t iv[12];
};

/* Derives the peer's key. Call this once `ssl` has its master secret. */
bool th_dtls_read_key_derive(struct th_dtls_read_key *key, const SSL *ssl);
bool th_dtls_record_authentic(const struct th_dtls_record *record,
                              const struct th_dtls_read_key *key);
