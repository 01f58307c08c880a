/* Published vectors, as single jobs and fan-outs, on every engine. */
#include "engines.h"
#include "rtp/bytes.h"
#include "unit.h"

#include <jansson.h>
#include <string.h>

#define MAX_LEN 128

struct vector {
    uint8_t key[32], iv[16], aad[MAX_LEN], input[MAX_LEN], output[MAX_LEN];
    uint32_t key_len, aad_len, len;
};

static uint32_t field(const json_t *object, const char *name, uint8_t *out, size_t size)
{
    const char *hex = json_string_value(json_object_get(object, name));

    return hex ? (uint32_t)unit_hex(out, size, hex) : 0;
}

static void on_each_vector(struct th_crypto *crypto, const char *algorithm,
                           void (*check)(struct th_crypto *, const struct vector *))
{
    json_t *root = json_load_file(TH_VECTORS "/primitives.json", 0, NULL);
    const json_t *list = json_object_get(root, algorithm);

    CU_ASSERT(json_array_size(list) > 0);
    for (size_t i = 0; i < json_array_size(list); i++) {
        const json_t *object = json_array_get(list, i);
        struct vector vector = {0};

        vector.key_len = field(object, "key", vector.key, sizeof(vector.key));
        vector.aad_len = field(object, "aad", vector.aad, sizeof(vector.aad));
        vector.len = field(object, "input", vector.input, sizeof(vector.input));
        field(object, "iv", vector.iv, sizeof(vector.iv));
        field(object, "output", vector.output, sizeof(vector.output));
        check(crypto, &vector);
    }
    json_decref(root);
}

static void check_gcm(struct th_crypto *crypto, const struct vector *vector)
{
    uint8_t out[MAX_LEN] = {0};
    struct th_gcm_key key;
    struct th_gcm_job job = {.key = &key,
                             .key_len = (uint8_t)vector->key_len,
                             .aad = vector->aad,
                             .aad_len = vector->aad_len,
                             .src = vector->input,
                             .dst = out,
                             .len = vector->len};

    memcpy(job.iv, vector->iv, sizeof(job.iv));
    crypto->gcm_expand(crypto, &key, vector->key, vector->key_len);
    CU_ASSERT_EQUAL(crypto->gcm_seal(crypto, &job, 1), 0);
    CU_ASSERT(job.ok && memcmp(out, vector->output, sizeof(out)) == 0);

    job.src = vector->output;
    job.ok = false;
    CU_ASSERT_EQUAL(crypto->gcm_open(crypto, &job, 1), 0);
    CU_ASSERT(job.ok && memcmp(out, vector->input, vector->len) == 0);
}

/* Nine copies fill the lanes of any width and leave one over. */
static void check_fan_out(struct th_crypto *crypto, const struct vector *vector)
{
    uint8_t packets[9][2 * MAX_LEN] = {0};
    struct th_gcm_copy copies[UNIT_COUNT(packets)];
    struct th_gcm_key key;
    struct th_lane_key lane_key;
    struct th_gcm_fanout fanout = {.text = vector->input,
                                   .copies = copies,
                                   .len = vector->len,
                                   .aad_len = vector->aad_len,
                                   .count = UNIT_COUNT(copies),
                                   .key_len = (uint8_t)vector->key_len};

    crypto->gcm_expand(crypto, &key, vector->key, vector->key_len);
    crypto->lane_expand(crypto, &lane_key, &key, vector->key_len);
    for (size_t i = 0; i < UNIT_COUNT(copies); i++) {
        copies[i] = (struct th_gcm_copy){.key = &key, .lane_key = &lane_key, .packet = packets[i]};
        memcpy(copies[i].iv, vector->iv, sizeof(vector->iv));
        memcpy(packets[i], vector->aad, vector->aad_len);
    }
    CU_ASSERT_EQUAL(crypto->gcm_fan_out(crypto, &fanout, 1), 0);
    for (size_t i = 0; i < UNIT_COUNT(copies); i++)
        CU_ASSERT(memcmp(packets[i] + vector->aad_len, vector->output, MAX_LEN) == 0);
}

static void check_ctr(struct th_crypto *crypto, const struct vector *vector)
{
    uint8_t out[MAX_LEN] = {0};
    struct th_ctr_key key;
    struct th_ctr_job job = {.key = &key,
                             .key_len = (uint8_t)vector->key_len,
                             .src = vector->input,
                             .dst = out,
                             .len = vector->len};

    memcpy(job.iv, vector->iv, sizeof(job.iv));
    crypto->ctr_expand(crypto, &key, vector->key, vector->key_len);
    CU_ASSERT_EQUAL(crypto->ctr(crypto, &job, 1), 0);
    CU_ASSERT(job.ok && memcmp(out, vector->output, sizeof(out)) == 0);
}

/* HMAC extends a short key with zeros, as the vector's buffer has. */
static void check_hmac(struct th_crypto *crypto, const struct vector *vector)
{
    struct th_hmac_key key;
    struct th_hmac_job job = {.key = &key, .src = vector->input, .len = vector->len};

    crypto->hmac_expand(crypto, &key, vector->key);
    CU_ASSERT_EQUAL(crypto->hmac_sha1(crypto, &job, 1), 0);
    CU_ASSERT(job.ok && memcmp(job.digest, vector->output, TH_SHA1_LEN) == 0);

    uint32_t len = vector->len - 4;
    const uint32_t suffixes[] = {0, th_load32(vector->input + len), 1};
    uint8_t digests[3][TH_SHA1_LEN];
    CU_ASSERT(crypto->hmac_sha1_suffixes(crypto, &key, vector->input, len, suffixes, 3, digests));
    for (size_t i = 0; i < 3; i++)
        CU_ASSERT_EQUAL(memcmp(digests[i], vector->output, TH_SHA1_LEN) == 0, i == 1);
}

/* A counter-mode vector's first block of keystream is the encryption of its counter block. */
static void check_decryption(struct th_crypto *crypto, const struct vector *vector)
{
    uint8_t block[TH_AES_BLOCK_LEN];
    struct th_gcm_key key;

    for (size_t i = 0; i < sizeof(block); i++)
        block[i] = vector->input[i] ^ vector->output[i];
    crypto->gcm_expand(crypto, &key, vector->key, vector->key_len);
    CU_ASSERT(crypto->decrypt_block(crypto, &key, vector->key_len, block));
    CU_ASSERT_EQUAL(memcmp(block, vector->iv, sizeof(block)), 0);
}

ENGINE_TEST(gcm_matches_rfc_7714)
{
    on_each_vector(crypto, "aes_gcm", check_gcm);
    on_each_vector(crypto, "aes_gcm", check_fan_out);
}

ENGINE_TEST(ctr_matches_nist_and_rfc_3686)
{
    on_each_vector(crypto, "aes_ctr", check_ctr);
}

ENGINE_TEST(decryption_undoes_the_keystream_of_those_vectors)
{
    on_each_vector(crypto, "aes_ctr", check_decryption);
}

ENGINE_TEST(hmac_matches_rfc_2202)
{
    on_each_vector(crypto, "hmac_sha1", check_hmac);
}

int main(void)
{
    static const CU_TestInfo tests[] = {
        UNIT_TEST(gcm_matches_rfc_7714),
        UNIT_TEST(ctr_matches_nist_and_rfc_3686),
        UNIT_TEST(decryption_undoes_the_keystream_of_those_vectors),
        UNIT_TEST(hmac_matches_rfc_2202),
        CU_TEST_INFO_NULL,
    };

    return unit_run("crypto vectors", tests);
}
