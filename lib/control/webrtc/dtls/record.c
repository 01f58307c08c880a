#include "control/webrtc/dtls/record.h"

#include <openssl/core_names.h>
#include <openssl/kdf.h>

#include "rtp/bytes.h"

#define VERSION_AT 1
#define EPOCH_AT 3
#define LENGTH_AT 11
#define NUMBER_LEN 8 /* the epoch and the sequence number */
#define SEQUENCE_MASK ((UINT64_C(1) << 48) - 1)
#define GCM_SALT_LEN 4
#define TAG_LEN 16
#define LABEL "key expansion"
#define LABEL_LEN (sizeof(LABEL) - 1)

bool th_dtls_record_next(struct th_dtls_record *record, const uint8_t **data, size_t *len)
{
    const uint8_t *header = *data;
    if (*len < TH_DTLS_RECORD_HEADER_LEN || header[VERSION_AT] != DTLS1_VERSION_MAJOR)
        return false;
    size_t body_len = th_load16(header + LENGTH_AT);
    if (body_len > TH_DTLS_RECORD_MAX || body_len > *len - TH_DTLS_RECORD_HEADER_LEN)
        return false;
    *record = (struct th_dtls_record){.header = header,
                                      .body = header + TH_DTLS_RECORD_HEADER_LEN,
                                      .len = body_len,
                                      .type = header[0],
                                      .epoch = th_load16(header + EPOCH_AT),
                                      .sequence = th_load64(header + EPOCH_AT) & SEQUENCE_MASK};
    *data += TH_DTLS_RECORD_HEADER_LEN + body_len;
    *len -= TH_DTLS_RECORD_HEADER_LEN + body_len;
    return true;
}

void th_dtls_record_header(uint8_t *out, uint8_t type, uint64_t sequence, size_t len)
{
    out[0] = type;
    th_store16(out + VERSION_AT, DTLS1_2_VERSION);
    th_store64(out + EPOCH_AT, sequence & SEQUENCE_MASK);
    th_store16(out + LENGTH_AT, len);
}

/* GCM records carry most of their nonce (RFC 5288 3), and ChaCha20's carry none (RFC 7905 2). */
static bool has_explicit_nonce(const EVP_CIPHER *cipher)
{
    return EVP_CIPHER_get_mode(cipher) == EVP_CIPH_GCM_MODE;
}

/* RFC 5246 6.3. */
static bool expand(uint8_t *block, size_t len, const SSL *ssl, const EVP_MD *hash)
{
    uint8_t seed[LABEL_LEN + SSL3_RANDOM_SIZE + SSL3_RANDOM_SIZE] = LABEL;
    SSL_get_server_random(ssl, seed + LABEL_LEN, SSL3_RANDOM_SIZE);
    SSL_get_client_random(ssl, seed + LABEL_LEN + SSL3_RANDOM_SIZE, SSL3_RANDOM_SIZE);
    uint8_t secret[SSL_MAX_MASTER_KEY_LENGTH];
    size_t secret_len = SSL_SESSION_get_master_key(SSL_get_session(ssl), secret, sizeof(secret));
    const OSSL_PARAM params[] = {
        OSSL_PARAM_construct_utf8_string(OSSL_KDF_PARAM_DIGEST, (char *)EVP_MD_get0_name(hash), 0),
        OSSL_PARAM_construct_octet_string(OSSL_KDF_PARAM_SECRET, secret, secret_len),
        OSSL_PARAM_construct_octet_string(OSSL_KDF_PARAM_SEED, seed, sizeof(seed)), OSSL_PARAM_END};
    EVP_KDF *prf = EVP_KDF_fetch(NULL, OSSL_KDF_NAME_TLS1_PRF, NULL);
    EVP_KDF_CTX *state = prf ? EVP_KDF_CTX_new(prf) : NULL;
    bool done = state && secret_len && EVP_KDF_derive(state, block, len, params) == 1;
    EVP_KDF_CTX_free(state);
    EVP_KDF_free(prf);
    explicit_bzero(secret, sizeof(secret));
    return done;
}

bool th_dtls_read_key_derive(struct th_dtls_read_key *key, const SSL *ssl)
{
    const SSL_CIPHER *suite = SSL_get_pending_cipher(ssl);
    if (!suite || !SSL_CIPHER_is_aead(suite))
        return false;
    const EVP_CIPHER *cipher = EVP_get_cipherbynid(SSL_CIPHER_get_cipher_nid(suite));
    const EVP_MD *hash = SSL_CIPHER_get_handshake_digest(suite);
    if (!cipher || !hash)
        return false;
    size_t key_len = (size_t)EVP_CIPHER_get_key_length(cipher);
    size_t iv_len = has_explicit_nonce(cipher) ? GCM_SALT_LEN : sizeof(key->iv);
    uint8_t block[2 * (sizeof(key->key) + sizeof(key->iv))];
    if (key_len > sizeof(key->key) || !expand(block, sizeof(block), ssl, hash))
        return false;
    /* The block has both keys and then both IVs, the client's first. */
    size_t side = SSL_is_server(ssl) ? 0 : 1;
    *key = (struct th_dtls_read_key){.cipher = cipher};
    memcpy(key->key, block + side * key_len, key_len);
    memcpy(key->iv, block + 2 * key_len + side * iv_len, iv_len);
    explicit_bzero(block, sizeof(block));
    return true;
}

bool th_dtls_record_authentic(const struct th_dtls_record *record,
                              const struct th_dtls_read_key *key)
{
    if (!key->cipher)
        return false;
    size_t skipped = has_explicit_nonce(key->cipher) ? NUMBER_LEN : 0;
    if (record->len < skipped + TAG_LEN)
        return false;
    size_t len = record->len - skipped - TAG_LEN;

    uint8_t nonce[sizeof(key->iv)];
    const uint8_t *varying = skipped ? record->body : record->header + EPOCH_AT;
    memcpy(nonce, key->iv, sizeof(nonce));
    for (size_t i = 0; i < NUMBER_LEN; i++)
        nonce[sizeof(nonce) - NUMBER_LEN + i] ^= varying[i];
    /* RFC 5246 6.2.3.3: the number, the type, the version and the length of the plaintext. */
    uint8_t aad[TH_DTLS_RECORD_HEADER_LEN];
    memcpy(aad, record->header + EPOCH_AT, NUMBER_LEN);
    memcpy(aad + NUMBER_LEN, record->header, EPOCH_AT);
    th_store16(aad + LENGTH_AT, len);

    uint8_t plaintext[TH_DTLS_RECORD_MAX];
    int written;
    EVP_CIPHER_CTX *state = EVP_CIPHER_CTX_new();
    bool authentic =
        state && EVP_DecryptInit_ex2(state, key->cipher, key->key, nonce, NULL) &&
        EVP_CIPHER_CTX_ctrl(state, EVP_CTRL_AEAD_SET_TAG, TAG_LEN,
                            (void *)(record->body + skipped + len)) > 0 &&
        EVP_DecryptUpdate(state, NULL, &written, aad, sizeof(aad)) &&
        EVP_DecryptUpdate(state, plaintext, &written, record->body + skipped, (int)len) &&
        EVP_DecryptFinal_ex(state, plaintext, &written) > 0;
    EVP_CIPHER_CTX_free(state);
    return authentic;
}
