/*
 * The known-answer test of every new engine. Keys, nonces, AAD and text are all prefixes of the
 * bytes `i % 251`, and the answers are OpenSSL's. Published vectors are too short to reach the
 * loops that real packets take; the unit tests run those.
 */
#include "crypto/self_test.h"

#include <endian.h>
#include <string.h>

#include "crypto/driver.h"

#define MAX_LEN 1219
#define MAX_AAD_LEN 77
#define COUNT(array) (sizeof(array) / sizeof((array)[0]))

/* A tag covers the ciphertext, so it stands for the whole output. */
static const struct gcm_answer {
    uint8_t key_len;
    uint16_t aad_len;
    uint16_t len;
    const char *tag;
} gcm_answers[] = {
    {16, 20, 177, "\x87\x55\xe8\xe5\x66\x2b\xd9\xd8\x5f\xa1\x81\xcd\x48\x25\xb7\x48"},
    {16, 32, 179, "\x35\xe6\x8c\xdf\x6b\xa9\x60\x68\x24\xe9\xff\x73\xeb\xec\x07\x80"},
    {16, 12, 1219, "\xdd\x6b\x84\x81\x2d\xc8\xf1\x17\x85\x9e\xbd\x96\x46\xf3\xf2\x05"},
    {16, 28, 1217, "\x02\xb9\x2e\x30\xb9\x74\x5b\xc7\x10\x81\x70\x8f\x91\xb2\xe2\xdd"},
    {32, 20, 177, "\xb0\x3f\x65\x29\x12\xa5\x27\xa1\xa1\x2b\xbc\xce\xc9\x27\x8d\xe1"},
    {32, 45, 1219, "\x5e\x62\x74\x27\x4f\x00\x0b\x0a\xf0\xaf\x1b\x15\x4d\x5b\xc3\x44"},
    {16, 77, 0, "\xa5\xcb\x6d\x4a\x1d\x66\xfa\x47\x2f\xba\x9b\xf2\x24\x03\x9f\xe1"},
    {16, 0, 15, "\x81\xe0\x94\x24\xe8\xbc\x2f\x62\x6f\x71\x21\xd0\xb8\x2c\xa8\x96"},
};

/* The HMAC of MAX_LEN bytes that were encrypted in counter mode. */
static const struct ctr_answer {
    uint8_t key_len;
    const char *digest;
} ctr_answers[] = {
    {16, "\x60\x74\x53\xc0\xe7\xa5\x81\xf1\x1a\xd5\xfb\xba\x30\x6e\x5d\x12\xac\xfe\x97\xe9"},
    {32, "\x72\xdb\x7a\xd4\x08\xd4\x24\xb5\x0a\x6a\xd5\x24\xfb\x99\xd5\x64\x17\x5e\xe9\x83"},
};

static bool gcm_passes(struct th_crypto *crypto, const uint8_t *pattern)
{
    enum {
        JOBS = COUNT(gcm_answers)
    };
    uint8_t text[JOBS][MAX_LEN + TH_GCM_TAG_LEN];
    struct th_gcm_job jobs[JOBS];
    struct th_gcm_key keys[2];

    crypto->gcm_expand(crypto, &keys[0], pattern, 16);
    crypto->gcm_expand(crypto, &keys[1], pattern, 32);
    for (size_t i = 0; i < JOBS; i++) {
        const struct gcm_answer *answer = &gcm_answers[i];

        jobs[i] = (struct th_gcm_job){.key = &keys[answer->key_len == 32],
                                      .key_len = answer->key_len,
                                      .aad = pattern,
                                      .aad_len = answer->aad_len,
                                      .src = pattern,
                                      .dst = text[i],
                                      .len = answer->len};
        memcpy(jobs[i].iv, pattern, TH_GCM_IV_LEN);
    }
    bool ok = crypto->gcm_seal(crypto, jobs, JOBS) == 0;
    for (size_t i = 0; i < JOBS; i++) {
        ok = ok && memcmp(text[i] + jobs[i].len, gcm_answers[i].tag, TH_GCM_TAG_LEN) == 0;
        jobs[i].src = text[i];
    }

    text[0][0] ^= 1; /* This job, and no other, must now be refused. */
    ok = ok && crypto->gcm_open(crypto, jobs, JOBS) == 1 && !jobs[0].ok;
    for (size_t i = 1; i < JOBS; i++)
        ok = ok && jobs[i].ok && memcmp(text[i], pattern, jobs[i].len) == 0;
    return ok;
}

/* `expected` is the whole text in counter mode. The pattern serves as the mask too. */
static bool ctr_once_passes(struct th_crypto *crypto, const uint8_t *pattern, uint8_t key_len,
                            const uint8_t *expected)
{
    uint8_t text[MAX_LEN];
    struct th_ctr_once_job job = {
        .key = pattern, .key_len = key_len, .mask = pattern, .data = text, .len = MAX_LEN};

    memcpy(text, pattern, MAX_LEN);
    memcpy(job.iv, pattern, sizeof(job.iv) - 2);
    bool ok = crypto->ctr_once(crypto, &job, 1) == 0;
    for (size_t i = 0; i < MAX_LEN; i++)
        ok = ok && text[i] == (expected[i] & pattern[i]);
    return ok;
}

/*
 * Five copies fill the lanes of any width and leave one over. One copy at a time has the answer's
 * key and the others have another, so lanes that are mixed up show.
 */
static bool fan_out_passes(struct th_crypto *crypto, const uint8_t *pattern,
                           const struct gcm_answer *answer)
{
    enum {
        COPIES = 5
    };
    uint8_t packets[COPIES][MAX_AAD_LEN + MAX_LEN + TH_GCM_TAG_LEN];
    struct th_gcm_copy copies[COPIES];
    struct th_gcm_key keys[2];
    struct th_lane_key lane_keys[2];
    const struct th_gcm_fanout fanout = {.text = pattern,
                                         .copies = copies,
                                         .len = answer->len,
                                         .aad_len = answer->aad_len,
                                         .count = COPIES,
                                         .key_len = answer->key_len};
    bool ok = true;

    for (size_t i = 0; i < COUNT(keys); i++) {
        crypto->gcm_expand(crypto, &keys[i], pattern + i, answer->key_len);
        crypto->lane_expand(crypto, &lane_keys[i], &keys[i], answer->key_len);
    }
    for (size_t known = 0; known < COPIES; known++) {
        memset(packets, 0, sizeof(packets));
        for (size_t i = 0; i < COPIES; i++) {
            copies[i] = (struct th_gcm_copy){
                .key = &keys[i != known], .lane_key = &lane_keys[i != known], .packet = packets[i]};
            memcpy(copies[i].iv, pattern, TH_GCM_IV_LEN);
            memcpy(packets[i], pattern, answer->aad_len);
        }
        ok = ok && crypto->gcm_fan_out(crypto, &fanout, 1) == 0 &&
             memcmp(packets[known] + answer->aad_len + answer->len, answer->tag, TH_GCM_TAG_LEN) ==
                 0;
    }
    return ok;
}

static bool ctr_and_hmac_pass(struct th_crypto *crypto, const uint8_t *pattern,
                              const struct ctr_answer *answer)
{
    uint8_t text[MAX_LEN];
    struct th_ctr_key ctr_key;
    struct th_hmac_key hmac_key;
    struct th_ctr_job ctr = {
        .key = &ctr_key, .key_len = answer->key_len, .src = pattern, .dst = text, .len = MAX_LEN};
    struct th_hmac_job hmac = {.key = &hmac_key, .src = text, .len = MAX_LEN};

    memcpy(ctr.iv, pattern, sizeof(ctr.iv) - 2);
    crypto->ctr_expand(crypto, &ctr_key, pattern, answer->key_len);
    crypto->hmac_expand(crypto, &hmac_key, pattern);
    if (crypto->ctr(crypto, &ctr, 1) || crypto->hmac_sha1(crypto, &hmac, 1) ||
        memcmp(hmac.digest, answer->digest, TH_SHA1_LEN) != 0 ||
        !ctr_once_passes(crypto, pattern, answer->key_len, text))
        return false;

    uint32_t suffix = 0;
    uint8_t digest[1][TH_SHA1_LEN];
    size_t len = MAX_LEN - sizeof(suffix);
    memcpy(&suffix, text + len, sizeof(suffix));
    suffix = be32toh(suffix);
    return crypto->hmac_sha1_suffixes(crypto, &hmac_key, text, len, &suffix, 1, digest) &&
           memcmp(digest[0], answer->digest, TH_SHA1_LEN) == 0;
}

/* The tag of an empty message is the encryption of its IV and a count of 1. */
static bool decryption_passes(struct th_crypto *crypto, const uint8_t *pattern, uint8_t key_len)
{
    uint8_t tag[TH_GCM_TAG_LEN];
    struct th_gcm_key key;
    struct th_gcm_job job = {
        .key = &key, .key_len = key_len, .aad = pattern, .src = pattern, .dst = tag};

    memcpy(job.iv, pattern, TH_GCM_IV_LEN);
    crypto->gcm_expand(crypto, &key, pattern, key_len);
    return crypto->gcm_seal(crypto, &job, 1) == 0 &&
           crypto->decrypt_block(crypto, &key, key_len, tag) &&
           memcmp(tag, pattern, TH_GCM_IV_LEN) == 0 &&
           memcmp(tag + TH_GCM_IV_LEN, "\0\0\0\1", 4) == 0;
}

bool th_crypto_self_test(struct th_crypto *crypto)
{
    uint8_t pattern[MAX_LEN];

    for (size_t i = 0; i < MAX_LEN; i++)
        pattern[i] = (uint8_t)(i % 251);
    for (size_t i = 0; i < COUNT(ctr_answers); i++)
        if (!ctr_and_hmac_pass(crypto, pattern, &ctr_answers[i]))
            return false;
    for (size_t i = 0; i < COUNT(gcm_answers); i++)
        if (!fan_out_passes(crypto, pattern, &gcm_answers[i]))
            return false;
    return gcm_passes(crypto, pattern) && decryption_passes(crypto, pattern, 16) &&
           decryption_passes(crypto, pattern, 32);
}
