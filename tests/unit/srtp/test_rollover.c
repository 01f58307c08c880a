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

static struct th_sender *sender_at(struct th_session_config config, uint32_t roc)
{
    struct th_sender *sender = sender_of(config);
    th_sender_set_roc(sender, SSRC, TH_COUNTER_HOP, roc);
    th_sender_set_roc(sender, SSRC, TH_COUNTER_INNER, roc + 5);
    return sender;
}

/* Sends 100 packets, and says how many were lost before all the others opened, each only once. */
static unsigned lost_of(struct th_sender *sender, struct th_receiver *receiver, uint16_t first)
{
    unsigned lost = 0;
    for (uint16_t i = 0; i < 100; i++) {
        struct th_packet *wire = sealed(sender, media(SSRC, first + i));
        struct th_packet *p = copy_of(wire);
        if (th_unprotect(receiver, p) != TH_OK) {
            CU_ASSERT_EQUAL(lost++, i);
            continue;
        }
        CU_ASSERT(p->index == wire->index && p->inner_index == wire->inner_index);
        CU_ASSERT(same_packet(p, media(SSRC, first + i)) && opening(receiver, wire) == TH_REPLAY);
    }
    return lost;
}

static unsigned loss_allowed(enum th_suite suite)
{
    return th_suite_master_len(suite) == 30 ? 48 : 0;
}

static void a_late_joiner_needs_no_counter(void)
{
    for (size_t i = 0; i < UNIT_COUNT(suites); i++) {
        struct th_session_config config = config_of(suites[i], 1);
        uint32_t roc = loss_allowed(suites[i]) ? 90 : 4000000000;
        CU_ASSERT(lost_of(sender_at(config, roc), receiver_of(config), 40000) <=
                  loss_allowed(suites[i]));
    }
}

static void a_stream_resumes_after_any_gap_and_never_steps_back(void)
{
    static const unsigned gaps[] = {32768, 40000, 65536 - 100, 65536, 140000, 3000000};
    for (size_t i = 0; i < UNIT_COUNT(suites); i++) {
        struct th_sender *sender = sender_of(config_of(suites[i], 1));
        struct th_receiver *receiver = receiver_of(config_of(suites[i], 1));
        uint64_t index = 0;
        for (size_t j = 0; j < UNIT_COUNT(gaps); j++) {
            const struct th_packet *seen = sealed(sender, media(SSRC, (uint16_t)index++));
            const struct th_packet *unseen = sealed(sender, media(SSRC, (uint16_t)index++));
            CU_ASSERT_EQUAL(opening(receiver, seen), TH_OK);
            index += gaps[j];
            th_sender_skip_to(sender, SSRC, TH_COUNTER_HOP, index);
            th_sender_skip_to(sender, SSRC, TH_COUNTER_INNER, index);
            CU_ASSERT(lost_of(sender, receiver, (uint16_t)index) <= loss_allowed(suites[i]));
            index += 100;
            CU_ASSERT(opening(receiver, seen) != TH_OK && opening(receiver, unseen) != TH_OK);
        }
    }
}

static void counters_are_found_under_both_keys_of_an_overlap(void)
{
    for (size_t i = 0; i < 2 * UNIT_COUNT(suites); i++) {
        struct th_session_config config = config_of(suites[i / 2], 1);
        config.overlap_ms = 600000;
        struct th_sender *sender = sender_at(config, 5000);
        struct th_receiver *receiver = receiver_of(config);
        th_receiver_set_roc(receiver, SSRC, TH_COUNTER_HOP, 5000);
        CU_ASSERT_EQUAL(lost_of(sender, receiver, 0), 0);
        th_receiver_rekey(receiver, key(2), config.key_len);
        th_receiver_rekey_inner(receiver, key(3), config.key_len);
        th_sender_set_roc(sender, SSRC, TH_COUNTER_HOP, 5020);
        th_sender_set_roc(sender, SSRC, TH_COUNTER_INNER, 6000);
        CU_ASSERT(lost_of(sender, receiver, 0) <= loss_allowed(config.suite));

        th_sender_rekey(sender, key(2), config.key_len, i % 2);
        th_sender_rekey_inner(sender, key(3), config.key_len, NULL);
        CU_ASSERT_EQUAL(th_sender_set_roc(sender, SSRC, TH_COUNTER_HOP, i % 2 ? 30 : 5050), 0);
        th_sender_set_roc(sender, SSRC, TH_COUNTER_INNER, 7000);
        CU_ASSERT(lost_of(sender, receiver, 0) <= loss_allowed(config.suite));
    }
}

/* The packets are long enough to need more room than the receiver has for one batch's copies. */
static void a_burst_may_hold_gaps_forgeries_and_repairs(void)
{
    struct th_session_config config = config_of(DOUBLE, 1);
    config.cryptex = TH_CRYPTEX_MODE_ON;
    struct th_sender *sender = sender_of(config);
    struct th_packet burst[150];
    const struct th_packet *plain[150];
    for (uint16_t i = 0; i < 150; i++) {
        struct th_packet *p = with_header(2, "bede0001 12aabbcc");
        th_store16(p->data + 2, i);
        p->len = 1800 + i;
        p->flags = i % 40 == 20 ? TH_PACKET_REPAIR : 0;
        plain[i] = copy_of(p);
        if (i % 20 == 0)
            th_sender_set_roc(sender, SSRC, TH_COUNTER_HOP, i);
        if (i % 31 == 0)
            th_sender_set_roc(sender, SSRC, TH_COUNTER_INNER, i);
        burst[i] = *sealed(sender, p);
        p->data[100] ^= i % 13 == 6;
    }
    th_unprotect_burst(receiver_of(config), burst, 150);
    for (size_t i = 0; i < 150; i++)
        CU_ASSERT(i % 13 == 6 ? burst[i].status == TH_AUTH
                              : burst[i].status == TH_OK && same_packet(&burst[i], plain[i]));
}

static void a_relay_resumes_after_withholding_any_number(void)
{
    for (uint16_t shift = 0; shift <= 1000; shift += 1000) {
        struct th_sender *sender = sender_at(config_of(DOUBLE, 1), 77);
        struct th_receiver *from = receiver_of(config_of(DOUBLE, 1));
        struct th_sender *to = sender_of(config_of(DOUBLE, 2));
        struct th_receiver *receiver = receiver_of(config_of(DOUBLE, 2));
        uint16_t seq = 0;
        for (unsigned gap = 1; gap < 8; gap++) {
            const struct th_forward changes = {.changes = TH_CHANGE_SEQ, .seq = seq + shift};
            const struct th_packet *wire = sealed(sender, media(SSRC, seq));
            CU_ASSERT_EQUAL(opening(receiver, relayed(from, to, wire, changes)), TH_OK);
            for (unsigned i = 0; i < gap; i++)
                sealed(sender, media(SSRC, seq += 16384));
            seq += gap % 4 ? 1 : 16384;
            if (gap % 2)
                th_sender_forget(to, SSRC);
        }
    }
}

static void a_32_bit_tag_needs_two_packets_to_move_far(void)
{
    struct th_session_config config = config_of(TH_AES_CM_128_HMAC_SHA1_32, 1);
    struct th_sender *sender = sender_of(config);
    struct th_receiver *receiver = receiver_of(config);
    CU_ASSERT_EQUAL(opening(receiver, sealed(sender, media(SSRC, 1))), TH_OK);
    /* One right tag, as a forger gets by luck. */
    const struct th_packet *lucky = sealed(sender_at(config, 1), media(SSRC, 500));
    CU_ASSERT(opening(receiver, lucky) == TH_AUTH && opening(receiver, lucky) == TH_AUTH);
    CU_ASSERT_EQUAL(lost_of(sender, receiver, 2), 0);
    CU_ASSERT_EQUAL(lost_of(sender_at(config, 1), receiver, 600), 1);
}

static void a_libsrtp_sender_is_followed(void)
{
    for (size_t i = 0; i < 4; i++) {
        struct th_session_config config = config_of(suites[i], 1);
        config.encrypted_ids = (const uint8_t[]){1};
        config.encrypted_id_count = i % 2;
        srtp_t theirs = peer(&config, false, ssrc_any_outbound);
        struct th_receiver *receiver = receiver_of(config);
        unsigned seq = 0;
        for (unsigned round = 0; round < 3; round++) {
            for (unsigned lost = 0; lost < 70; lost++, seq += 20000)
                CU_ASSERT(by_libsrtp(srtp_protect, theirs, media(SSRC, (uint16_t)seq)));
            for (unsigned j = 0; j < 60; j++, seq++) {
                struct th_packet *plain = with_header(1, "bede0001 12aabbcc");
                th_store16(plain->data + 2, (uint16_t)seq);
                struct th_packet *p = copy_of(plain);
                CU_ASSERT(by_libsrtp(srtp_protect, theirs, p));
                bool ok = th_unprotect(receiver, p) == TH_OK;
                CU_ASSERT(ok ? p->index == seq && same_packet(p, plain)
                             : j < loss_allowed(suites[i]));
            }
        }
        srtp_dealloc(theirs);
    }
}

int main(int argc, char **argv)
{
    const CU_TestInfo tests[] = {
        UNIT_TEST(one_gcm_packet_gives_any_counter),
        UNIT_TEST(the_search_under_aes_cm_has_the_stated_reach),
        UNIT_TEST(a_late_joiner_needs_no_counter),
        UNIT_TEST(a_stream_resumes_after_any_gap_and_never_steps_back),
        UNIT_TEST(counters_are_found_under_both_keys_of_an_overlap),
        UNIT_TEST(a_burst_may_hold_gaps_forgeries_and_repairs),
        UNIT_TEST(a_relay_resumes_after_withholding_any_number),
        UNIT_TEST(a_32_bit_tag_needs_two_packets_to_move_far),
        UNIT_TEST(a_libsrtp_sender_is_followed),
        CU_TEST_INFO_NULL,
    };
    return run_with_libsrtp(argc, argv, "srtp rollover", tests);
}
