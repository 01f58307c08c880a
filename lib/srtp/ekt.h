/* Full EKT fields (RFC 8870 4.1), under AES key wrap with padding (RFC 5649). */
#pragma once

#include <openssl/evp.h>

#include <twinhop/session.h>

#include "srtp/keyring.h"

/* An EKT parameter set, ready for use. A zeroed one stands for no set. */
struct th_ekt_set {
    EVP_CIPHER_CTX *cipher;
    struct th_key_id id; /* of the key and salt */
    uint8_t salt[TH_EKT_SALT_LEN];
    uint16_t spi;
};

/* The contents of one Full field. */
struct th_ekt_message {
    uint8_t master[TH_MASTER_MAX]; /* the key, then the set's salt */
    uint32_t ssrc;
    uint32_t roc;
    uint16_t epoch;
};

bool th_ekt_params_valid(const struct th_ekt_params *params);
/* A set either writes or reads. Returns 0, -EINVAL or -ENOMEM. */
int th_ekt_set_init(struct th_ekt_set *set, const struct th_ekt_params *params, bool writes);
void th_ekt_set_clear(struct th_ekt_set *set);

/* Throughout, `key_len` is that of the SRTP master key, without its salt. */
size_t th_ekt_full_len(size_t key_len);
bool th_ekt_write(const struct th_ekt_set *set, const struct th_ekt_message *message,
                  size_t key_len, uint8_t *field);

/* Both take a Full field that th_ekt_field_len() has framed. */
uint16_t th_ekt_spi(const uint8_t *field, size_t len);
bool th_ekt_read(const struct th_ekt_set *set, const uint8_t *field, size_t len, size_t key_len,
                 struct th_ekt_message *message);
