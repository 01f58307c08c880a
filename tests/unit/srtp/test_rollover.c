/* Finding a rollover counter that nobody gave. */
#include <stdlib.h>

#include "libsrtp_peer.h"
#include "srtp/rollover.h"

#define NOT_FOUND UINT64_MAX

static uint64_t index_at(uint32_t roc, uint16_t seq)
{
    return (uint64_t)roc << 16 | seq;
}

static uint64_t find(const struct th_layer *layer, const struct th_packet *wire, uint64_t from)
{
    size_t header_len = 0;
    uint64_t index = NOT_FOUND;
    uint8_t *scratch = malloc(wire->len + TH_ROLLOVER_SCRATCH_EXTRA);
    if (th_rtp_parse(wire->data, wire->len, &header_len) == TH_OK)
        th_rollover_find(engine, layer, wire->data, wire->len, header_len, from, scratch, &index);
    free(scratch);
    return index;
}

static void one_gcm_packet_gives_any_counter(void)
{
    uint64_t seed = 7714;
    for (unsigned i = 0; i < 96; i++) {
        struct th_session_config config = config_of(suites[2 + i % 2], 1);
        config.cryptex = i / 2 % 3 == 1;
        config.encrypted_ids = (const uint8_t[]){1};
        config.encrypted_id_count = i / 2 % 3 == 2;
        struct th_layer layer;
        struct th_sender *sender = sender_of(config);
        th_layer_init(&layer, engine, config.suite, config.key);
        th_layer_set_mki(&layer, key(9), i % 5);
        th_sender_set_mki(sender, key(9), i % 5);
        uint32_t roc = i < 2 ? -i : (uint32_t)unit_random(&seed);
        th_sender_set_roc(sender, SSRC, TH_COUNTER_HOP, roc);

        struct th_packet *wire = with_header(i / 6 % 4, i < 48 ? "bede0001 12aabbcc" : "");
        wire->len = i % 7 ? wire->len + unit_random(&seed) % 300 : wire->len - 20;
        const struct th_packet *before = copy_of(sealed(sender, wire));
        CU_ASSERT(find(&layer, wire, 0) == index_at(roc, 1) && same_packet(wire, before));
        unsigned forgeries = 0;
        for (size_t at = 0; at < wire->len; at++) {
            wire->data[at] ^= 1 << i % 8;
            forgeries += find(&layer, wire, 0) != NOT_FOUND;
            wire->data[at] ^= 1 << i % 8;
        }
        CU_ASSERT_EQUAL(forgeries, 0);
    }
}

/* How many of `packets` in a row, from `roc`, are found. */
static unsigned found_of(enum th_suite suite, uint64_t from, uint32_t roc, unsigned packets)
{
    struct th_layer layer;
    struct th_sender *sender = sender_of(config_of(suite, 1));
    th_layer_init(&layer, engine, suite, key(1));
    th_layer_set_mki(&layer, key(9), roc % 3);
    th_sender_set_mki(sender, key(9), roc % 3);
    th_sender_set_roc(sender, SSRC, TH_COUNTER_HOP, roc);
    struct th_packet *p = media(SSRC, 0);
    unsigned found = 0;
    for (unsigned seq = 1000; seq < 1000 + packets; seq++) {
        th_store16(p->data + 2, (uint16_t)seq);
        p->len = 32;
        found += find(&layer, sealed(sender, p), from) == index_at(roc, (uint16_t)seq);
    }
    return found;
}

static void the_search_under_aes_cm_has_the_stated_reach(void)
{
    const uint64_t from = index_at(500, 0);
    CU_ASSERT_EQUAL(found_of(CM, from, 499, 48), 0);
    CU_ASSERT_EQUAL(found_of(CM, from + 1010, 500, 48), 38);
    CU_ASSERT_EQUAL(found_of(CM, from, 503, 48), 48);
    for (uint32_t ahead = 1155; ahead >= 28; ahead -= 23)
        CU_ASSERT_EQUAL(found_of(CM, from, 500 + ahead, 48), 1);
    CU_ASSERT_EQUAL(found_of(CM, from, 500 + 66691, 16384), 1);
    CU_ASSERT_EQUAL(found_of(CM, index_at(UINT32_MAX, 0), 0, 48), 0);

    CU_ASSERT_EQUAL(found_of(TH_AES_CM_128_HMAC_SHA1_32, from, 501, 48), 48);
    CU_ASSERT_EQUAL(found_of(TH_AES_CM_128_HMAC_SHA1_32, from, 597, 48), 1);
    CU_ASSERT_EQUAL(found_of(TH_AES_CM_128_HMAC_SHA1_32, from, 598, 48), 0);
}

int main(int argc, char **argv)
{
    const CU_TestInfo tests[] = {
        UNIT_TEST(one_gcm_packet_gives_any_counter),
        UNIT_TEST(the_search_under_aes_cm_has_the_stated_reach),
        CU_TEST_INFO_NULL,
    };
    return run_with_libsrtp(argc, argv, "srtp rollover", tests);
}
