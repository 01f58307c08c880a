#include "control/webrtc/dtls/certificate.h"

#include <string.h>

#define DAY_S 86400L
#define LIFETIME_S (3650 * DAY_S)

bool th_fingerprints_choose(struct th_fingerprints *chosen, const struct th_sdp_fingerprint *list)
{
    const struct {
        const char *name;
        const EVP_MD *hash;
    } hashes[] = {{"sha-512", EVP_sha512()}, {"sha-384", EVP_sha384()}, {"sha-256", EVP_sha256()}};
    chosen->count = 0;
    for (size_t i = 0; i < sizeof(hashes) / sizeof(hashes[0]) && !chosen->count; i++) {
        chosen->hash = hashes[i].hash;
        for (const struct th_sdp_fingerprint *f = list; f; f = f->next) {
            if (strcmp(f->algorithm, hashes[i].name) == 0 &&
                f->len == (size_t)EVP_MD_get_size(chosen->hash) &&
                chosen->count < TH_FINGERPRINTS_MAX)
                memcpy(chosen->digests[chosen->count++], f->digest, f->len);
        }
    }
    return chosen->count > 0;
}

bool th_fingerprints_match(const struct th_fingerprints *fingerprints, const X509 *certificate)
{
    uint8_t digest[EVP_MAX_MD_SIZE];
    unsigned len;
    if (!certificate || !X509_digest(certificate, fingerprints->hash, digest, &len))
        return false;
    for (size_t i = 0; i < fingerprints->count; i++) {
        if (CRYPTO_memcmp(digest, fingerprints->digests[i], len) == 0)
            return true;
    }
    return false;
}

static bool sign(X509 *certificate, EVP_PKEY *key)
{
    X509_NAME *name = X509_get_subject_name(certificate);
    return X509_set_version(certificate, X509_VERSION_3) &&
           ASN1_INTEGER_set(X509_get_serialNumber(certificate), 1) &&
           X509_gmtime_adj(X509_getm_notBefore(certificate), -DAY_S) &&
           X509_gmtime_adj(X509_getm_notAfter(certificate), LIFETIME_S) &&
           X509_NAME_add_entry_by_txt(name, "CN", MBSTRING_ASC, (const uint8_t *)"twinhop", -1, -1,
                                      0) &&
           X509_set_issuer_name(certificate, name) && X509_set_pubkey(certificate, key) &&
           X509_sign(certificate, key, EVP_sha256());
}

bool th_certificate_make(SSL_CTX *context, uint8_t fingerprint[SHA256_DIGEST_LENGTH])
{
    EVP_PKEY *key = EVP_PKEY_Q_keygen(NULL, NULL, "EC", "P-256");
    X509 *certificate = X509_new();
    bool made = key && certificate && sign(certificate, key) &&
                X509_digest(certificate, EVP_sha256(), fingerprint, NULL) &&
                SSL_CTX_use_certificate(context, certificate) == 1 &&
                SSL_CTX_use_PrivateKey(context, key) == 1;
    X509_free(certificate);
    EVP_PKEY_free(key);
    return made;
}
