/* Cryptex and RFC 6904. */
#include <stdlib.h>

#include "srtp/batch.h"
#include "srtp/privacy.h"
#include "support.h"

#define ONE_BYTE "bede0001 10aa0000"

static struct th_session_config with_cryptex(enum th_suite suite, enum th_cryptex mode)
{
    struct th_session_config config = config_of(suite, 1);
    config.cryptex = mode;
    return config;
}

static struct th_session_config with_ids(enum th_suite suite, const char *hex)
{
    struct th_session_config config = config_of(suite, 1);
    config.encrypted_ids = from_hex(hex)->data;
    config.encrypted_id_count = from_hex(hex)->len;
    return config;
}

static struct th_packet *round_trip(struct th_session_config config, const struct th_packet *rtp,
                                    const struct th_packet *wanted)
{
    struct th_packet *wire = sealed(sender_of(config), copy_of(rtp));
    struct th_packet *opened = copy_of(wire);
    CU_ASSERT(th_unprotect(receiver_of(config), opened) == TH_OK && same_packet(opened, wanted));
    return wire;
}

static void field_salt_over_read(void)
{
    struct th_session_config config = with_ids(GCM, "01");
    const struct th_packet *rtp = with_header(0, ONE_BYTE);
    const struct th_packet *roomy = round_trip(config, rtp, rtp);
    uint8_t *exact = malloc(28);
    if (!exact)
        abort();
    config.key = memcpy(exact, key(1), 28);
    CU_ASSERT(same_packet(round_trip(config, rtp, rtp), roomy));
    free(exact);
}

static void field_two_byte_form(void)
{
    const char *blocks[] = {"10000001 0101aa00", "100f0001 0101aa00"};
    for (size_t i = 0; i < UNIT_COUNT(suites) * 2; i++) {
        const struct th_packet *rtp = with_header(0, blocks[i % 2]);
        struct th_packet *wire = round_trip(with_ids(suites[i / 2], "01"), rtp, rtp);
        CU_ASSERT_NOT_EQUAL(wire->data[18], 0xaa);
        wire->data[18] = 0xaa;
        CU_ASSERT(has_bytes(wire, 12, blocks[i % 2]));
    }
}

/* RFC 6904 A.2 gives the keystream of this key and index: 1e 19 c8 e1 d4. */
static void field_inner_padding(void)
{
    struct th_session_config config = with_ids(CM, "02");
    config.key = from_hex("e1f97a0d3e018be0d64fa32c06de4139 0ec675ad498afeebb6960b3aabe6")->data;
    struct th_packet *rtp = with_header(0, "bede0002 10aa0020 bb000000");
    th_store16(rtp->data + 2, 0x1234);
    CU_ASSERT(has_bytes(round_trip(config, rtp, rtp), 16, "10aa0020 6f000000"));
}

static struct th_packet *seal_by_batch(struct th_batch *batch, const struct th_layer *layer,
                                       const struct th_packet *rtp, bool in_place)
{
    size_t header_len = 0;
    th_rtp_parse(rtp->data, rtp->len, &header_len);
    struct th_packet *out = from_bytes(rtp->data, in_place ? rtp->len : header_len);
    CU_ASSERT_EQUAL(th_batch_add_seal(batch, layer, out->data, out->size, header_len,
                                      (in_place ? out : rtp)->data + header_len,
                                      rtp->len - header_len, 1, &out->len),
                    TH_OK);
    return out;
}

/* One batch mixes every suite and setting, as the relay's do. */
static void field_cryptex_buffers(void)
{
    enum {
        LAYERS = 12
    };
    const char *reason = NULL;
    struct th_crypto *crypto = th_crypto_new(driver, &reason);
    const struct th_id_set ids = {{0x02}};
    static struct th_layer layers[LAYERS];
    struct th_packet *wires[LAYERS][2];
    struct th_packet *plains[LAYERS];
    struct th_batch batch;
    th_batch_init(&batch, crypto);
    for (unsigned csrcs = 0; csrcs < 2; csrcs++) {
        const struct th_packet *rtp = with_header(csrcs, ONE_BYTE);
        for (size_t i = 0; i < LAYERS; i++) {
            th_layer_init(&layers[i], crypto, suites[i % 4], key(i));
            th_layer_set_privacy(&layers[i], i / 4 == 1, i / 4 == 2 ? &ids : NULL);
            wires[i][0] = seal_by_batch(&batch, &layers[i], rtp, true);
            wires[i][1] = seal_by_batch(&batch, &layers[i], rtp, false);
        }
        CU_ASSERT(th_batch_seal(&batch));
        for (size_t i = 0; i < LAYERS; i++) {
            CU_ASSERT(same_packet(wires[i][0], wires[i][1]));
            struct th_packet *bad = copy_of(wires[i][0]);
            bad->data[bad->len - 1] ^= 1;
            plains[i] = from_hex("");
            plains[i]->len = rtp->len;
            th_batch_add_open(&batch, &layers[i], bad->data, bad->len, rtp->len - 20, bad->data, 1,
                              &wires[i][1]->status);
            th_batch_add_open(&batch, &layers[i], wires[i][0]->data, bad->len, rtp->len - 20,
                              plains[i]->data, 1, &plains[i]->status);
        }
        th_batch_open(&batch);
        for (size_t i = 0; i < LAYERS; i++) {
            CU_ASSERT(plains[i]->status == TH_OK && same_packet(plains[i], rtp));
            CU_ASSERT(wires[i][1]->status == TH_AUTH && same_packet(wires[i][0], wires[i][1]));
        }
    }
    th_crypto_free(crypto);
}

static void field_cryptex_no_extension(void)
{
    for (size_t i = 0; i < UNIT_COUNT(suites); i++) {
        const struct th_packet *wire = round_trip(with_cryptex(suites[i], TH_CRYPTEX_MODE_ON),
                                                  with_header(1, ""), with_header(1, "bede0000"));
        CU_ASSERT(has_bytes(wire, 0, "91") && has_bytes(wire, 16, "c0de0000"));
        CU_ASSERT_FALSE(has_bytes(wire, 12, "00000001"));
    }
}

static void field_cryptex_required(void)
{
    for (size_t i = 0; i < UNIT_COUNT(suites); i++) {
        struct th_session_config required = with_cryptex(suites[i], TH_CRYPTEX_MODE_REQUIRED);
        struct th_receiver *receiver = receiver_of(required);
        const struct th_packet *exposed[] = {with_header(0, ONE_BYTE), with_header(1, "")};
        for (size_t j = 0; j < UNIT_COUNT(exposed); j++)
            CU_ASSERT_EQUAL(
                opening(receiver, sealed(sender_of(config_of(suites[i], 1)), copy_of(exposed[j]))),
                TH_CRYPTEX_REQUIRED);
        CU_ASSERT_FALSE(round_trip(required, media(SSRC, 1), media(SSRC, 1))->cryptex);
    }
}

static void cryptex_is_refused_where_it_is_off(void)
{
    for (size_t i = 0; i < UNIT_COUNT(suites); i++) {
        struct th_sender *sender = sender_of(with_cryptex(suites[i], TH_CRYPTEX_MODE_ON));
        CU_ASSERT_EQUAL(
            opening(receiver_of(config_of(suites[i], 1)), sealed(sender, with_header(0, ONE_BYTE))),
            TH_CRYPTEX_OFF);
    }
}

static void cryptex_leaves_other_profiles_alone(void)
{
    const struct th_packet *rtp = with_header(1, "abcd0001 01020304");
    const struct th_packet *wire = round_trip(with_cryptex(GCM, TH_CRYPTEX_MODE_ON), rtp, rtp);
    CU_ASSERT(has_bytes(wire, 12, "00000001 abcd0001 01020304"));
    CU_ASSERT_EQUAL(
        th_protect(sender_of(with_cryptex(GCM, TH_CRYPTEX_MODE_REQUIRED)), copy_of(rtp)),
        TH_CRYPTEX_REQUIRED);
}

static void cryptex_carries_no_application_bits(void)
{
    const struct th_packet *wire =
        round_trip(with_cryptex(GCM, TH_CRYPTEX_MODE_ON), with_header(0, "100f0001 0101aa00"),
                   with_header(0, "10000001 0101aa00"));
    CU_ASSERT(has_bytes(wire, 12, "c2de0001"));
}

static void each_packet_gets_cryptex_or_rfc6904_never_both(void)
{
    for (size_t i = 0; i < UNIT_COUNT(suites); i++) {
        struct th_session_config both = with_ids(suites[i], "01");
        both.cryptex = TH_CRYPTEX_MODE_ON;
        struct th_packet *rtp = with_header(0, ONE_BYTE);
        CU_ASSERT(same_packet(round_trip(both, rtp, rtp),
                              round_trip(with_cryptex(suites[i], TH_CRYPTEX_MODE_ON), rtp, rtp)));
        const struct th_packet *elements_only = round_trip(with_ids(suites[i], "01"), rtp, rtp);
        rtp->flags = TH_PACKET_NO_CRYPTEX;
        CU_ASSERT(same_packet(round_trip(both, rtp, rtp), elements_only));
        both.cryptex = TH_CRYPTEX_MODE_REQUIRED;
        CU_ASSERT_EQUAL(th_protect(sender_of(both), rtp), TH_CRYPTEX_REQUIRED);
    }
}

/* In place, through the batch, so that what a failure leaves behind can be seen. */
static void elements_stay_encrypted_under_a_bad_tag(void)
{
    const char *reason = NULL;
    struct th_crypto *crypto = th_crypto_new(driver, &reason);
    for (size_t i = 0; i < 4; i++) {
        struct th_layer layer;
        struct th_batch batch;
        th_batch_init(&batch, crypto);
        th_layer_init(&layer, crypto, suites[i], key(1));
        th_layer_set_privacy(&layer, TH_CRYPTEX_MODE_OFF, &(struct th_id_set){{0x02}});
        struct th_packet *p =
            sealed(sender_of(with_ids(suites[i], "01")), with_header(0, ONE_BYTE));
        uint8_t spoilt = p->data[17] ^= 1;
        th_batch_add_open(&batch, &layer, p->data, p->len, 20, p->data, 1, &p->status);
        th_batch_open(&batch);
        CU_ASSERT(p->status == TH_AUTH && p->data[17] == spoilt);
    }
    th_crypto_free(crypto);
}

static void malformed_extensions(void)
{
    const char *blocks[] = {"bede0001 13aabbcc", "bede0001 00000010", "10000001 0103aabb",
                            "10000001 00000001"};
    for (size_t i = 0; i < UNIT_COUNT(blocks); i++) {
        const struct th_session_config configs[] = {config_of(GCM, 1), with_ids(GCM, "01"),
                                                    with_ids(CM, "01"),
                                                    with_cryptex(DOUBLE, TH_CRYPTEX_MODE_ON)};
        for (size_t j = 0; j < UNIT_COUNT(configs); j++) {
            CU_ASSERT_EQUAL(th_protect(sender_of(configs[j]), with_header(0, blocks[i])),
                            TH_BAD_EXTENSION);
            CU_ASSERT_EQUAL(
                opening(receiver_of(configs[j]), hop_sealed(configs[j], with_header(0, blocks[i]))),
                TH_BAD_EXTENSION);
        }
    }
    CU_ASSERT_EQUAL(opening(receiver_of(config_of(GCM, 1)), with_header(0, "bede0006")),
                    TH_BAD_EXTENSION);
    CU_ASSERT_EQUAL(th_protect(sender_of(config_of(GCM, 1)), with_header(0, "c0de0000")),
                    TH_BAD_EXTENSION);
}

static void encrypted_elements_end_within_4096_bytes(void)
{
    static uint8_t bytes[5000];
    for (size_t end = 4096; end <= 4097; end++) {
        memset(bytes, 0, sizeof(bytes));
        unit_hex(bytes, 16, "90600001 decafbad cafebabe bede0401");
        unit_hex(bytes + 16 + end - 2, 2, "10aa");
        struct th_packet packet = {.data = bytes, .len = 4200, .size = sizeof(bytes)};
        CU_ASSERT_EQUAL(th_protect(sender_of(with_ids(GCM, "01")), &packet),
                        end == 4096 ? TH_OK : TH_BAD_EXTENSION);
    }
}

static void a_mask_covers_the_chosen_values_in_whole_words(void)
{
    uint8_t rtp[32], mask[12], expected[12];
    size_t len =
        unit_hex(rtp, sizeof(rtp),
                 "90600001 00000000 00000001 bede0004 10aa21bb bb0032cc cccc40dd 00000000");
    struct th_id_set ids = {0};
    struct th_element_span span;
    CU_ASSERT(th_elements_mask(&ids, rtp, len, mask, 0, &span) && span.len == 0);

    th_id_set_add(&ids, 1);
    th_id_set_add(&ids, 3);
    memset(mask, 0x55, sizeof(mask));
    unit_hex(expected, sizeof(expected), "00ff0000 000000ff ffff0000");
    CU_ASSERT(th_elements_mask(&ids, rtp, len, mask, sizeof(mask), &span));
    CU_ASSERT(span.offset == 16 && span.len == 12 && memcmp(mask, expected, sizeof(mask)) == 0);
    CU_ASSERT_FALSE(th_elements_mask(&ids, rtp, len, mask, 8, &span));
}

int main(int argc, char **argv)
{
    const CU_TestInfo tests[] = {
        UNIT_TEST(field_salt_over_read),
        UNIT_TEST(field_two_byte_form),
        UNIT_TEST(field_inner_padding),
        UNIT_TEST(field_cryptex_buffers),
        UNIT_TEST(field_cryptex_no_extension),
        UNIT_TEST(field_cryptex_required),
        UNIT_TEST(cryptex_is_refused_where_it_is_off),
        UNIT_TEST(cryptex_leaves_other_profiles_alone),
        UNIT_TEST(cryptex_carries_no_application_bits),
        UNIT_TEST(each_packet_gets_cryptex_or_rfc6904_never_both),
        UNIT_TEST(elements_stay_encrypted_under_a_bad_tag),
        UNIT_TEST(malformed_extensions),
        UNIT_TEST(encrypted_elements_end_within_4096_bytes),
        UNIT_TEST(a_mask_covers_the_chosen_values_in_whole_words),
        CU_TEST_INFO_NULL,
    };
    return run_on_driver(argc, argv, "srtp header privacy", tests);
}
