/* Settings, keys per stream, and rekeying. */
#include "srtp/receiver.h"
#include "support.h"

static void check_refused(struct th_session_config config, const char *cause)
{
    const char *reason[2] = {"", ""};
    CU_ASSERT_PTR_NULL(th_sender_new(&config, &reason[0]));
    CU_ASSERT_PTR_NULL(th_receiver_new(&config, &reason[1]));
    CU_ASSERT(strstr(reason[0], cause) && strstr(reason[1], cause));
}

#define CHECK_REFUSED(suite, member, value, cause)             \
    do {                                                       \
        struct th_session_config config = config_of(suite, 1); \
        config.member = (value);                               \
        check_refused(config, cause);                          \
    } while (0)

static void bad_settings_name_their_cause(void)
{
    const struct th_ekt_params short_key = {.key = key(1), .key_len = 15, .salt = key(2)};
    CHECK_REFUSED(GCM, suite, 5, "unknown suite");
    CHECK_REFUSED(GCM, key_len, 30, "key is not as long");
    CHECK_REFUSED(GCM, key, NULL, "key is not as long");
    CHECK_REFUSED(GCM, inner_key, key(0), "need a double suite");
    CHECK_REFUSED(GCM, cryptex, 3, "cryptex");
    CHECK_REFUSED(GCM, encrypted_id_count, 1, "encrypted_ids");
    CHECK_REFUSED(GCM, max_streams, 65537, "max_streams");
    CHECK_REFUSED(GCM, crypto_driver, "rot13", "driver");
    CHECK_REFUSED(DOUBLE, key_len, 56, "whole double key");
    CHECK_REFUSED(DOUBLE, inner_key_len, 16, "inner_key is not as long");
    CHECK_REFUSED(DOUBLE, inner_key, key(1), "are the same");
    CHECK_REFUSED(DOUBLE, ekt_params, &short_key, "16 or 32");
}

static void suites_and_statuses_have_names(void)
{
    for (size_t i = 0; i < UNIT_COUNT(suites); i++)
        CU_ASSERT_EQUAL(th_suite_from_name(th_suite_name(suites[i])), suites[i]);
    CU_ASSERT_EQUAL(th_suite_from_name("aead_aes_128_gcm"), GCM);
    CU_ASSERT(th_suite_from_name("AES") == TH_SUITE_NONE && !th_suite_name(TH_SUITE_NONE));
    for (enum th_status status = TH_OK; status <= TH_SUITE_MISMATCH; status++)
        CU_ASSERT_STRING_NOT_EQUAL(th_status_name(status), "unknown");
    CU_ASSERT_STRING_EQUAL(th_status_name(TH_BAD_OHB), "bad_ohb");
    CU_ASSERT_STRING_EQUAL(th_status_name(1000), "unknown");
}

static void each_stream_may_have_its_own_inner_key(void)
{
    struct th_session_config config = config_of(DOUBLE, 1);
    struct th_sender *first = sender_of(config);
    config.inner_key = key(5);
    struct th_sender *second = sender_of(config);
    config.inner_key = NULL;
    struct th_receiver *receiver = receiver_of(config);
    CU_ASSERT_EQUAL(th_receiver_set_stream_key(receiver, 2, key(5), 28), 0);
    CU_ASSERT_EQUAL(opening(receiver, sealed(first, media(1, 1))), TH_NO_KEY);
    CU_ASSERT_EQUAL(th_receiver_rekey_inner(receiver, key(0), 28), 0);
    CU_ASSERT_EQUAL(opening(receiver, sealed(first, media(1, 2))), TH_OK);
    CU_ASSERT_EQUAL(opening(receiver, sealed(second, media(2, 1))), TH_OK);
    CU_ASSERT_EQUAL(opening(receiver, sealed(first, media(2, 2))), TH_INNER_AUTH);
}

static void check_rekey(enum th_suite suite, bool restart)
{
    size_t len = th_suite_master_len(suite);
    struct th_session_config config = config_of(suite, 1);
    config.overlap_ms = 600000;
    struct th_sender *sender = sender_of(config);
    struct th_receiver *receiver = receiver_of(config);
    th_sender_set_roc(sender, SSRC, TH_COUNTER_HOP, 9);
    th_receiver_set_roc(receiver, SSRC, TH_COUNTER_HOP, 9);
    const struct th_packet *old[4];
    for (uint16_t i = 0; i < 4; i++)
        old[i] = sealed(sender, media(SSRC, i));
    const struct th_packet *old_rtcp[] = {sealed_rtcp(sender, report(SSRC)),
                                          sealed_rtcp(sender, report(SSRC))};
    CU_ASSERT_EQUAL(opening(receiver, old[0]), TH_OK);

    CU_ASSERT_EQUAL(th_receiver_rekey(receiver, key(2), len), 0);
    CU_ASSERT_EQUAL(opening(receiver, old[1]), TH_OK);
    CU_ASSERT_EQUAL(th_sender_rekey(sender, key(2), len, restart), 0);
    const struct th_packet *fresh = sealed(sender, media(SSRC, 4));
    CU_ASSERT_EQUAL(fresh->index, (restart ? 0 : 9 << 16) + 4);
    CU_ASSERT_EQUAL(opening(receiver, fresh), TH_OK);
    CU_ASSERT_EQUAL(opening(receiver, old[2]), TH_OK);
    CU_ASSERT_EQUAL(opening(receiver, old[0]), TH_REPLAY);
    CU_ASSERT_EQUAL(opening(receiver, fresh), TH_REPLAY);
    CU_ASSERT_EQUAL(opening_rtcp(receiver, sealed_rtcp(sender, report(SSRC))), TH_OK);
    CU_ASSERT_EQUAL(opening_rtcp(receiver, old_rtcp[0]), TH_OK);

    receiver->session.hop.previous_until_ms -= config.overlap_ms;
    CU_ASSERT_NOT_EQUAL(opening(receiver, old[3]), TH_OK);
    CU_ASSERT_EQUAL(opening_rtcp(receiver, old_rtcp[1]), TH_AUTH);
    CU_ASSERT_EQUAL(opening(receiver, sealed(sender, media(SSRC, 5))), TH_OK);
    CU_ASSERT_EQUAL(th_receiver_rekey(receiver, key(1), len), -EEXIST);
}

static void old_and_new_hop_keys_overlap_for_a_time(void)
{
    for (size_t i = 0; i < UNIT_COUNT(suites) * 2; i++)
        check_rekey(suites[i / 2], i % 2);
}

static void many_rekeys_lose_nothing(void)
{
    struct th_session_config config = config_of(DOUBLE, 1);
    config.overlap_ms = 600000;
    struct th_sender *sender = sender_of(config);
    struct th_receiver *receiver = receiver_of(config);
    uint16_t seq = 0;
    for (unsigned round = 1; round < 30; round++, seq += 20000) {
        struct th_packet burst[3] = {*sealed(sender, media(SSRC, seq))};
        CU_ASSERT_EQUAL(th_sender_rekey(sender, key(2 * round), 28, round % 4 == 0), 0);
        CU_ASSERT_EQUAL(th_sender_rekey_inner(sender, key(2 * round + 1), 28, NULL), 0);
        CU_ASSERT_EQUAL(th_receiver_rekey(receiver, key(2 * round), 28), 0);
        CU_ASSERT_EQUAL(th_receiver_rekey_inner(receiver, key(2 * round + 1), 28), 0);
        burst[1] = *sealed(sender, media(SSRC, seq + 1));
        burst[2] = *copy_of(&burst[0]);
        CU_ASSERT(th_unprotect_burst(receiver, burst, 3) == 2 && burst[2].status == TH_REPLAY);
    }
}

static void one_key_never_serves_both_layers(void)
{
    struct th_sender *sender = sender_of(config_of(DOUBLE, 1));
    CU_ASSERT_EQUAL(th_sender_rekey(sender, key(0), 28, false), -EEXIST);
    CU_ASSERT_EQUAL(th_sender_rekey_inner(sender, key(1), 28, NULL), -EEXIST);
    CU_ASSERT_EQUAL(th_sender_rekey(sender, key(2), 27, false), -EINVAL);
    CU_ASSERT_EQUAL(th_sender_rekey_inner(sender_of(config_of(GCM, 1)), key(2), 28, NULL), -EINVAL);
}

int main(int argc, char **argv)
{
    const CU_TestInfo tests[] = {
        UNIT_TEST(bad_settings_name_their_cause),
        UNIT_TEST(suites_and_statuses_have_names),
        UNIT_TEST(each_stream_may_have_its_own_inner_key),
        UNIT_TEST(old_and_new_hop_keys_overlap_for_a_time),
        UNIT_TEST(many_rekeys_lose_nothing),
        UNIT_TEST(one_key_never_serves_both_layers),
        CU_TEST_INFO_NULL,
    };
    return run_on_driver(argc, argv, "srtp keys", tests);
}
