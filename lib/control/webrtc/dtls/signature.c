#include "control/webrtc/dtls/signature.h"

#include <openssl/rsa.h>

#include "rtp/bytes.h"

#define FIRST_CERTIFICATE_AT 6 /* after the lengths of the list and of its first entry */
#define SIGNATURE_AT 4         /* after the algorithm and the length */
#define RANDOM_AT 2
#define POINT_AT 4 /* after the curve and the length (RFC 8422 5.4) */
#define INTRINSIC 8

/* RFC 5246 7.4.1.4.1, and RFC 8446 4.2.3 for those that start with 8. EdDSA has no such hash. */
static const char *hash_name(const uint8_t algorithm[2])
{
    static const char *const paired[] = {[2] = "SHA1", "SHA224", "SHA256", "SHA384", "SHA512"};
    static const char *const pss[] = {
        [4] = "SHA256", "SHA384", "SHA512", [9] = "SHA256", "SHA384", "SHA512"};
    if (algorithm[0] == INTRINSIC)
        return algorithm[1] < sizeof(pss) / sizeof(*pss) ? pss[algorithm[1]] : NULL;
    return algorithm[0] < sizeof(paired) / sizeof(*paired) ? paired[algorithm[0]] : NULL;
}

/* `signature` is a digitally-signed element (RFC 5246 4.7) of `len` bytes. */
static bool verify(const struct th_dtls_message *certificates, const uint8_t *signature, size_t len,
                   BIO *content)
{
    if (certificates->len <= FIRST_CERTIFICATE_AT || len <= SIGNATURE_AT ||
        th_load16(signature + 2) != len - SIGNATURE_AT)
        return false;
    const uint8_t *der = th_dtls_message_body(certificates) + FIRST_CERTIFICATE_AT;
    X509 *certificate = d2i_X509(NULL, &der, (long)(certificates->len - FIRST_CERTIFICATE_AT));
    EVP_PKEY *key = certificate ? X509_get0_pubkey(certificate) : NULL;
    const char *hash = hash_name(signature);
    bool is_pss = hash && signature[0] == INTRINSIC;
    char *data;
    size_t data_len = (size_t)BIO_get_mem_data(content, &data);
    EVP_MD_CTX *state = EVP_MD_CTX_new();
    EVP_PKEY_CTX *options;
    bool valid = key && state &&
                 EVP_DigestVerifyInit_ex(state, &options, hash, NULL, NULL, key, NULL) == 1 &&
                 (!is_pss || EVP_PKEY_CTX_set_rsa_padding(options, RSA_PKCS1_PSS_PADDING) > 0) &&
                 EVP_DigestVerify(state, signature + SIGNATURE_AT, len - SIGNATURE_AT,
                                  (const uint8_t *)data, data_len) == 1;
    EVP_MD_CTX_free(state);
    X509_free(certificate);
    return valid;
}

/* RFC 8422 5.4: a server signs both random values and its share of the key. */
bool th_dtls_server_flight_signed(const struct th_dtls_flight *flight, const SSL *client)
{
    const struct th_dtls_message *hello = &flight->messages[0];
    const struct th_dtls_message *exchange = &flight->messages[2];
    const uint8_t *share = th_dtls_message_body(exchange);
    if (hello->len < RANDOM_AT + SSL3_RANDOM_SIZE || exchange->len < POINT_AT)
        return false;
    size_t share_len = POINT_AT + share[POINT_AT - 1];
    uint8_t randoms[2][SSL3_RANDOM_SIZE];
    SSL_get_client_random(client, randoms[0], SSL3_RANDOM_SIZE);
    memcpy(randoms[1], th_dtls_message_body(hello) + RANDOM_AT, SSL3_RANDOM_SIZE);
    BIO *content = BIO_new(BIO_s_mem());
    bool valid =
        content && share_len < exchange->len && BIO_write(content, randoms, sizeof(randoms)) > 0 &&
        BIO_write(content, share, (int)share_len) > 0 &&
        verify(&flight->messages[1], share + share_len, exchange->len - share_len, content);
    BIO_free(content);
    return valid;
}

/* RFC 5246 7.4.8: a client signs every message before its CertificateVerify. */
bool th_dtls_client_flight_signed(const struct th_dtls_flight *flight,
                                  const struct th_dtls_flight *client_hello,
                                  const struct th_dtls_flight *server_flight)
{
    const size_t place = 2;
    const struct th_dtls_message *proof = &flight->messages[place];
    BIO *content = BIO_new(BIO_s_mem());
    bool valid =
        content && th_dtls_flight_count(flight) > place &&
        th_dtls_flight_write(client_hello, 1, content) &&
        th_dtls_flight_write(server_flight, th_dtls_flight_count(server_flight), content) &&
        th_dtls_flight_write(flight, place, content) &&
        verify(&flight->messages[0], th_dtls_message_body(proof), proof->len, content);
    BIO_free(content);
    return valid;
}
