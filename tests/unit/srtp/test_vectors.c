/* Published vectors, each in both directions. */
#include <jansson.h>

#include "srtp/batch.h"
#include "srtp/srtcp.h"
#include "support.h"

/* RFC 3711 B.3 and RFC 6904 A.1. */
#define MASTER "e1f97a0d3e018be0d64fa32c06de4139 0ec675ad498afeebb6960b3aabe6"

static json_t *load(const char *path, size_t count)
{
    json_t *file = json_load_file(path, 0, NULL);
    CU_ASSERT_EQUAL_FATAL(json_array_size(json_object_get(file, "vectors")), count);
    return file;
}

static struct th_packet *bytes_of(const json_t *object, const char *name)
{
    return from_hex(json_string_value(json_object_get(object, name)));
}

static uint32_t number_of(const json_t *object, const char *name)
{
    return (uint32_t)json_integer_value(json_object_get(object, name));
}

static enum th_suite suite_of(const json_t *vector)
{
    return th_suite_from_name(json_string_value(json_object_get(vector, "suite")));
}

static bool is_hex(const uint8_t *bytes, const char *hex)
{
    return has_bytes(from_bytes(bytes, from_hex(hex)->len), 0, hex);
}

static void rfc3711_key_derivation(void)
{
    const char *reason = NULL;
    struct th_crypto *crypto = th_crypto_new(driver, &reason);
    struct th_layer layer;
    th_layer_init(&layer, crypto, CM, from_hex(MASTER)->data);
    CU_ASSERT(is_hex(layer.salt, "30cbbc08863d8c85d49db34a9ae1 0000"));

    /* Expanded keys are opaque, so they are compared by what they do. */
    union th_session_key wanted;
    crypto->ctr_expand(crypto, &wanted.cm.ctr, from_hex("c61e7a93744f39ee10734afe3ff7a087")->data,
                       16);
    crypto->hmac_expand(crypto, &wanted.cm.hmac,
                        from_hex("cebe321f6ff7716b6fd4ab49af256a156d38baa4")->data);
    const union th_session_key *keys[2] = {&wanted, &layer.rtp};
    uint8_t blocks[2][16] = {0};
    struct th_hmac_job hmac[2];
    for (size_t i = 0; i < 2; i++) {
        struct th_ctr_job ctr = {
            .key = &keys[i]->cm.ctr, .key_len = 16, .src = blocks[i], .dst = blocks[i], .len = 16};
        hmac[i] = (struct th_hmac_job){.key = &keys[i]->cm.hmac, .src = blocks[i], .len = 16};
        CU_ASSERT_EQUAL(crypto->ctr(crypto, &ctr, 1), 0);
        CU_ASSERT_EQUAL(crypto->hmac_sha1(crypto, &hmac[i], 1), 0);
    }
    CU_ASSERT_EQUAL(memcmp(blocks[0], blocks[1], 16), 0);
    CU_ASSERT_EQUAL(memcmp(hmac[0].digest, hmac[1].digest, TH_SHA1_LEN), 0);

    CU_ASSERT(is_hex(layer.element_key, "549752054d6fb708622c4a2e596a1b93"));
    CU_ASSERT(is_hex(layer.element_salt, "ab01818174c40d39a3781f7c2d27 0000"));
    th_crypto_free(crypto);
}

static void check_rfc7714(struct th_crypto *crypto, const struct th_layer *layer,
                          const json_t *file, const json_t *vector)
{
    struct th_batch batch;
    th_batch_init(&batch, crypto);
    struct th_packet *p = bytes_of(file, "rtp");
    uint64_t index = th_rtp_seq(p->data);
    th_batch_add_seal(&batch, layer, p->data, p->size, 12, p->data + 12, p->len - 12, index,
                      &p->len);
    CU_ASSERT(th_batch_seal(&batch) && same_packet(p, bytes_of(vector, "srtp")));
    th_batch_add_open(&batch, layer, p->data, p->len, 12, p->data, index, &p->status);
    th_batch_open(&batch);
    p->len -= TH_GCM_TAG_LEN;
    CU_ASSERT(p->status == TH_OK && same_packet(p, bytes_of(file, "rtp")));

    uint32_t rtcp_index = 0;
    p = bytes_of(file, "rtcp");
    th_srtcp_seal(crypto, layer, p->data, &p->len, p->size, number_of(file, "rtcp_index"));
    CU_ASSERT(same_packet(p, bytes_of(vector, "srtcp")));
    CU_ASSERT_EQUAL(th_srtcp_open(crypto, layer, p->data, &p->len, p->data, &rtcp_index), TH_OK);
    CU_ASSERT(same_packet(p, bytes_of(file, "rtcp")) &&
              rtcp_index == number_of(file, "rtcp_index"));
    p = bytes_of(vector, "srtcp_unencrypted");
    CU_ASSERT_EQUAL(th_srtcp_open(crypto, layer, p->data, &p->len, p->data, &rtcp_index),
                    TH_UNENCRYPTED_RTCP);
}

static void rfc7714_packets(void)
{
    const char *reason = NULL;
    struct th_crypto *crypto = th_crypto_new(driver, &reason);
    json_t *file = load(TH_VECTORS "/rfc7714.json", 2);
    for (size_t i = 0; i < 2; i++) {
        const json_t *vector = json_array_get(json_object_get(file, "vectors"), i);
        const struct th_packet *session_key = bytes_of(vector, "key");
        struct th_layer layer;
        th_layer_init(&layer, crypto, suite_of(vector), key(1));
        crypto->gcm_expand(crypto, &layer.rtp.gcm, session_key->data, session_key->len);
        memcpy(layer.rtcp_key, session_key->data, session_key->len);
        memcpy(layer.salt, bytes_of(file, "salt")->data, 12);
        memcpy(layer.rtcp_salt, layer.salt, 12);
        check_rfc7714(crypto, &layer, file, vector);
    }
    json_decref(file);
    th_crypto_free(crypto);
}

static void rfc9335_vectors(void)
{
    json_t *file = load(TH_VECTORS "/rfc9335.json", 12);
    for (size_t i = 0; i < 12; i++) {
        const json_t *vector = json_array_get(json_object_get(file, "vectors"), i);
        struct th_session_config config = config_of(suite_of(vector), 1);
        config.key = bytes_of(vector, "key")->data;
        config.cryptex = TH_CRYPTEX_MODE_REQUIRED;
        struct th_packet *wire = bytes_of(vector, "wire");
        CU_ASSERT(same_packet(sealed(sender_of(config), bytes_of(vector, "rtp")), wire));
        CU_ASSERT_EQUAL(th_unprotect(receiver_of(config), wire), TH_OK);
        CU_ASSERT(wire->cryptex && same_packet(wire, bytes_of(vector, "rtp")));
    }
    json_decref(file);
}

static void rfc6904_vector(void)
{
    struct th_session_config config = config_of(CM, 1);
    config.key = from_hex(MASTER)->data;
    config.encrypted_ids = (const uint8_t[]){1, 3, 4};
    config.encrypted_id_count = 3;
    struct th_packet *rtp =
        with_header(0, "bede0006 17414273a475262748 220000c8 308e 4655996386b395fb 00");
    th_store16(rtp->data + 2, 0x1234);
    struct th_packet *wire = sealed(sender_of(config), copy_of(rtp));
    CU_ASSERT(has_bytes(wire, 12, "bede0006 17588a9270f4e15e1c220000c8309546a994f0bc54789700"));
    CU_ASSERT_EQUAL(th_unprotect(receiver_of(config), wire), TH_OK);
    CU_ASSERT(same_packet(wire, rtp));
}

static struct th_session_config hop_config(const json_t *vector, const json_t *hop, bool endpoint)
{
    struct th_session_config config = config_of(suite_of(vector), 1);
    config.key = bytes_of(hop, "outer_key")->data;
    config.inner_key = endpoint ? bytes_of(vector, "inner_key")->data : NULL;
    config.cryptex = json_is_true(json_object_get(hop, "cryptex"));
    const json_t *ids = json_object_get(hop, "encrypted_extensions");
    uint8_t *list = from_hex("")->data;
    config.encrypted_ids = list;
    for (size_t i = 0; i < json_array_size(ids); i++)
        list[config.encrypted_id_count++] = (uint8_t)json_integer_value(json_array_get(ids, i));
    return config;
}

static struct th_sender *hop_sender(const json_t *vector, const json_t *hop, bool endpoint)
{
    struct th_sender *sender = sender_of(hop_config(vector, hop, endpoint));
    th_sender_set_roc(sender, SSRC, TH_COUNTER_HOP, number_of(hop, "roc"));
    th_sender_set_roc(sender, SSRC, TH_COUNTER_INNER, number_of(vector, "inner_roc"));
    return sender;
}

static struct th_receiver *hop_receiver(const json_t *vector, const json_t *hop, bool endpoint)
{
    struct th_receiver *receiver = receiver_of(hop_config(vector, hop, endpoint));
    th_receiver_set_roc(receiver, SSRC, TH_COUNTER_HOP, number_of(hop, "roc"));
    th_receiver_set_roc(receiver, SSRC, TH_COUNTER_INNER, number_of(vector, "inner_roc"));
    return receiver;
}

static struct th_forward changes_of(const json_t *set)
{
    return (struct th_forward){.changes = (json_object_get(set, "pt") ? TH_CHANGE_PT : 0) |
                                          (json_object_get(set, "seq") ? TH_CHANGE_SEQ : 0) |
                                          (json_object_get(set, "marker") ? TH_CHANGE_MARKER : 0),
                               .pt = (uint8_t)number_of(set, "pt"),
                               .seq = (uint16_t)number_of(set, "seq"),
                               .marker = number_of(set, "marker")};
}

static void check_arrival(const json_t *vector, const json_t *hop)
{
    const struct th_packet *wire = bytes_of(hop, "wire");
    const struct th_packet *ohb = bytes_of(hop, "ohb");
    struct th_packet *p = copy_of(wire);
    CU_ASSERT_EQUAL(th_relay_open(hop_receiver(vector, hop, false), p), TH_OK);
    CU_ASSERT_EQUAL(memcmp(p->data + p->len - ohb->len, ohb->data, ohb->len), 0);

    p = copy_of(wire);
    CU_ASSERT_EQUAL(th_unprotect(hop_receiver(vector, hop, true), p), TH_OK);
    CU_ASSERT_EQUAL(th_rtp_pt(p->data), th_rtp_pt(wire->data));
    CU_ASSERT_EQUAL(th_rtp_seq(p->data), th_rtp_seq(wire->data));
    th_rtp_set_id(p->data, (struct th_rtp_id){SSRC, p->original_seq, p->original_pt});
    CU_ASSERT(same_packet(p, bytes_of(vector, "rtp")));
}

static void double_vectors(void)
{
    json_t *file = load(TH_VECTORS "/double.json", 14);
    for (size_t i = 0; i < 14; i++) {
        const json_t *vector = json_array_get(json_object_get(file, "vectors"), i);
        const json_t *hops = json_object_get(vector, "hops");
        const json_t *last = NULL;
        for (size_t j = 0; j < json_array_size(hops); j++) {
            const json_t *hop = json_array_get(hops, j);
            struct th_sender *sender = hop_sender(vector, hop, !last);
            const struct th_packet *wire =
                last ? relayed(hop_receiver(vector, last, false), sender, bytes_of(last, "wire"),
                               changes_of(json_object_get(hop, "set")))
                     : sealed(sender, bytes_of(vector, "rtp"));
            CU_ASSERT(same_packet(wire, bytes_of(hop, "wire")));
            check_arrival(vector, hop);
            last = hop;
        }
    }
    json_decref(file);
}

static bool counts_from(const uint8_t *bytes, size_t len, size_t first)
{
    for (size_t i = 0; i < len; i++)
        if (bytes[i] != first + i)
            return false;
    return true;
}

/* The offsets are worked out from RFC 5764 4.2 and RFC 8723 3. */
static void dtls_keying_material(void)
{
    static const struct {
        uint16_t id;
        size_t total, key_len, salt_len;
        size_t at[2][4]; /* client and server: hop key, hop salt, inner key, inner salt */
    } cases[] = {
        {0x0001, 60, 16, 14, {{0, 32}, {16, 46}}},
        {0x0002, 60, 16, 14, {{0, 32}, {16, 46}}},
        {0x0007, 56, 16, 12, {{0, 32}, {16, 44}}},
        {0x0008, 88, 32, 12, {{0, 64}, {32, 76}}},
        {0x0009, 112, 16, 12, {{16, 76, 0, 64}, {48, 100, 32, 88}}},
        {0x000a, 176, 32, 12, {{32, 140, 0, 128}, {96, 164, 64, 152}}},
    };
    uint8_t material[TH_DTLS_MATERIAL_MAX];
    for (size_t i = 0; i < sizeof(material); i++)
        material[i] = (uint8_t)i;
    for (size_t i = 0; i < UNIT_COUNT(cases); i++) {
        enum th_suite suite = th_suite_from_dtls_profile(cases[i].id);
        size_t key_len = cases[i].key_len;
        size_t salt_len = cases[i].salt_len;
        struct th_dtls_keys keys[2];
        CU_ASSERT(suite == suites[i] && th_dtls_material_len(suite) == cases[i].total);
        CU_ASSERT_EQUAL(th_dtls_split(suite, material, 59, &keys[0], &keys[1]), -EINVAL);
        CU_ASSERT_EQUAL(th_dtls_split(suite, material, cases[i].total, &keys[0], &keys[1]), 0);
        for (size_t side = 0; side < 2; side++) {
            const size_t *at = cases[i].at[side];
            CU_ASSERT(counts_from(keys[side].key, key_len, at[0]) &&
                      counts_from(keys[side].key + key_len, salt_len, at[1]));
            CU_ASSERT(!at[3] || (counts_from(keys[side].inner_key, key_len, at[2]) &&
                                 counts_from(keys[side].inner_key + key_len, salt_len, at[3])));
        }
    }
    CU_ASSERT_EQUAL(th_suite_from_dtls_profile(0x0005), TH_SUITE_NONE);
}

int main(int argc, char **argv)
{
    const CU_TestInfo tests[] = {
        UNIT_TEST(rfc3711_key_derivation),
        UNIT_TEST(rfc7714_packets),
        UNIT_TEST(rfc9335_vectors),
        UNIT_TEST(rfc6904_vector),
        UNIT_TEST(double_vectors),
        UNIT_TEST(dtls_keying_material),
        CU_TEST_INFO_NULL,
    };
    return run_on_driver(argc, argv, "srtp vectors", tests);
}
