/* One key with a Master Key Identifier (RFC 3711 3.1). */
#include "libsrtp_peer.h"
#include "srtp/layer.h"

static srtp_err_status_t protect(srtp_t session, void *packet, int *len)
{
    return srtp_protect_mki(session, packet, len, 1, 0);
}

static srtp_err_status_t protect_rtcp(srtp_t session, void *packet, int *len)
{
    return srtp_protect_rtcp_mki(session, packet, len, 1, 0);
}

static void compare(struct th_session_config config, size_t mki_len)
{
    srtp_t theirs = peer_with_mki(&config, ssrc_any_outbound, key(9), mki_len);
    struct th_sender *sender = sender_of(config);
    struct th_receiver *receiver = receiver_of(config);
    CU_ASSERT_EQUAL(th_sender_set_mki(sender, key(9), mki_len), 0);
    CU_ASSERT_EQUAL(th_receiver_set_mki(receiver, key(9), mki_len), 0);
    th_sender_skip_to(sender, SSRC, TH_COUNTER_RTCP, 1); /* where libsrtp starts */
    for (uint16_t seq = 1; seq < 4; seq++) {
        struct th_packet *plain = with_header(seq - 1, "bede0001 12aabbcc");
        th_store16(plain->data + 2, seq);
        struct th_packet *p = copy_of(plain);
        CU_ASSERT(by_libsrtp(protect, theirs, p) && same_packet(p, sealed(sender, copy_of(plain))));
        CU_ASSERT(th_unprotect(receiver, p) == TH_OK && same_packet(p, plain));
        p = report(SSRC);
        CU_ASSERT(by_libsrtp(protect_rtcp, theirs, p));
        CU_ASSERT(same_packet(p, sealed_rtcp(sender, report(SSRC))));
        CU_ASSERT(th_unprotect_rtcp(receiver, p) == TH_OK && same_packet(p, report(SSRC)));
    }
    srtp_dealloc(theirs);
}

static void mki_agrees_with_libsrtp(void)
{
    for (size_t i = 0; i < 4; i++) {
        for (size_t len = 1; len <= TH_MKI_MAX; len++) {
            struct th_session_config config = config_of(suites[i], 1);
            config.encrypted_ids = (const uint8_t[]){1};
            config.encrypted_id_count = len % 2;
            compare(config, len);
        }
    }
}

static void a_wrong_or_missing_mki_is_refused(void)
{
    for (size_t i = 0; i < 2 * UNIT_COUNT(suites); i++) {
        struct th_session_config config = config_of(suites[i / 2], 1);
        config.cryptex = i % 2;
        struct th_sender *sender = sender_of(config);
        struct th_receiver *receiver = receiver_of(config);
        th_receiver_set_mki(receiver, (const uint8_t *)"\0\0\0\1", 4);
        CU_ASSERT_EQUAL(opening(receiver, sealed(sender, media(SSRC, 0))), TH_AUTH);
        th_sender_set_mki(sender, (const uint8_t *)"\0\0\0\2", 4);
        CU_ASSERT_EQUAL(opening(receiver, sealed(sender, media(SSRC, 2))), TH_AUTH);
        CU_ASSERT_EQUAL(opening_rtcp(receiver, sealed_rtcp(sender, report(SSRC))), TH_AUTH);

        th_sender_set_mki(sender, (const uint8_t *)"\0\0\0\1", 4);
        struct th_packet *wire = sealed(sender, with_header(2, ""));
        struct th_packet *rtcp = sealed_rtcp(sender, report(SSRC));
        for (struct th_packet cut = *wire; cut.len-- > 0;)
            CU_ASSERT_NOT_EQUAL(opening(receiver, &cut), TH_OK);
        for (struct th_packet cut = *rtcp; cut.len-- > 0;)
            CU_ASSERT_NOT_EQUAL(opening_rtcp(receiver, &cut), TH_OK);
        CU_ASSERT(opening(receiver, wire) == TH_OK && opening_rtcp(receiver, rtcp) == TH_OK);
    }
}

static void each_key_of_an_overlap_has_its_own_mki(void)
{
    struct th_session_config config = config_of(CM, 1);
    config.overlap_ms = 600000;
    struct th_sender *sender = sender_of(config);
    struct th_receiver *receiver = receiver_of(config);
    th_sender_set_mki(sender, key(9), 1);
    th_receiver_set_mki(receiver, key(9), 1);
    struct th_packet *old = sealed(sender, media(SSRC, 1));
    th_sender_rekey(sender, key(2), 30, false);
    th_receiver_rekey(receiver, key(2), 30);
    CU_ASSERT_EQUAL(sealed(sender, media(SSRC, 2))->len, old->len);
    th_sender_set_mki(sender, key(10), 16);
    th_receiver_set_mki(receiver, key(10), 16);
    CU_ASSERT_EQUAL(opening(receiver, sealed(sender, media(SSRC, 3))), TH_OK);
    CU_ASSERT(th_unprotect(receiver, old) == TH_OK && same_packet(old, media(SSRC, 1)));
}

static void an_mki_has_limits(void)
{
    struct th_session_config config = config_of(GCM, 1);
    struct th_sender *sender = sender_of(config);
    CU_ASSERT_EQUAL(th_sender_set_mki(sender, key(9), TH_MKI_MAX + 1), -EINVAL);
    CU_ASSERT_EQUAL(th_sender_set_mki(sender, NULL, 1), -EINVAL);
    CU_ASSERT_EQUAL(th_sender_set_mki(sender, key(9), 4), 0);
    struct th_packet *p = media(SSRC, 1);
    p->size = p->len + 16 + 3;
    CU_ASSERT_EQUAL(th_protect(sender, p), TH_TOO_BIG);
    CU_ASSERT(th_sender_set_mki(sender, NULL, 0) == 0 && th_protect(sender, p) == TH_OK);
    config.ekt = true;
    CU_ASSERT_EQUAL(th_receiver_set_mki(receiver_of(config), key(9), 4), -EINVAL);
}

int main(int argc, char **argv)
{
    const CU_TestInfo tests[] = {
        UNIT_TEST(mki_agrees_with_libsrtp),
        UNIT_TEST(a_wrong_or_missing_mki_is_refused),
        UNIT_TEST(each_key_of_an_overlap_has_its_own_mki),
        UNIT_TEST(an_mki_has_limits),
        CU_TEST_INFO_NULL,
    };
    return run_with_libsrtp(argc, argv, "srtp mki", tests);
}
