/* Encrypted Key Transport (RFC 8870). */
#include "ekt_support.h"

/* The ciphertext is from the RFC 5649 key wrap of Python's cryptography package. */
static void full_field_follows_the_srtp_packet(void)
{
    const uint8_t *inner =
        from_hex("202122232425262728292a2b2c2d2e2f 303132333435363738393a3b")->data;
    const struct th_ekt_params set = {from_hex("000102030405060708090a0b0c0d0e0f")->data, 16,
                                      inner + 16, 0x0102, 0x0304};
    struct th_session_config config = config_of(DOUBLE, 1);
    config.inner_key = inner;
    struct th_sender *plain = sender_of(config);
    config.ekt_params = &set;
    struct th_sender *sender = sender_of(config);
    th_sender_set_roc(plain, SSRC, TH_COUNTER_INNER, 3);
    th_sender_set_roc(sender, SSRC, TH_COUNTER_INNER, 3);

    struct th_packet *wanted = sealed(plain, media(SSRC, 1));
    wanted->len += unit_hex(wanted->data + wanted->len, FULL_LEN,
                            "af3c6012ff1f4d35a48fe7447d3d3121c0e9d274"
                            "81b03cc4fee3c86bf4f46a57a1bc6dedecef66dc 0102 0304 002f 02");
    CU_ASSERT(same_packet(sealed(sender, media(SSRC, 1)), wanted));
    config.inner_key = NULL;
    CU_ASSERT_EQUAL(th_unprotect(receiver_of(config), wanted), TH_OK);
    CU_ASSERT(same_packet(wanted, media(SSRC, 1)));

    config.inner_key = key(0);
    CU_ASSERT_PTR_NULL(th_sender_new(&config, NULL)); /* its salt is not the set's */
}

static void full_fields_come_first_then_at_intervals(void)
{
    struct th_sender *sender = sender_of(with_ekt(DOUBLE, 1));
    for (uint16_t seq = 0; seq < 6; seq++)
        CU_ASSERT_EQUAL(is_full(send_when(sender, seq, seq == 5)), seq < 3 || seq == 5);
    struct th_send_stream *stream = th_streams_find(&sender->session.streams, SSRC);
    CU_ASSERT(stream->full_field_due_ms <= th_monotonic_ms() + 100);

    stream->full_field_due_ms = UINT64_MAX;
    struct th_packet *p = media(SSRC, 6);
    p->data[1] |= TH_RTP_MARKER;
    CU_ASSERT_FALSE(is_full(sealed(sender, p)));
    CU_ASSERT(is_full(sealed(sender, media(SSRC, 7))));
    p = media(SSRC, 8);
    p->flags = TH_PACKET_FULL_EKT;
    CU_ASSERT(is_full(sealed(sender, p)));

    p = media(7, 1);
    p->flags = TH_PACKET_REPAIR;
    CU_ASSERT(sealed(sender, p)->len == 32 + 16 + 1 && p->data[48] == TH_EKT_SHORT);
    CU_ASSERT_EQUAL(sealed_rtcp(sender, report(SSRC))->len, 28 + 20);
}

static void the_largest_growth_is_as_stated(void)
{
    struct th_session_config config = with_ekt(TH_DOUBLE_AEAD_AES_256_GCM, 1);
    config.cryptex = TH_CRYPTEX_MODE_ON;
    struct th_packet *p = sealed(sender_of(config), with_header(1, ""));
    CU_ASSERT_EQUAL(p->len, with_header(1, "")->len + TH_PROTECT_GROWTH);
    CU_ASSERT_EQUAL(opening(receiver_of(config), p), TH_OK);
}

static void late_joiner_and_long_pause_through_a_relay(void)
{
    struct th_sender *sender = sender_of(with_ekt(DOUBLE, 1));
    struct th_receiver *from = receiver_of(carrying(1));
    struct th_sender *to = sender_of(carrying(2));
    struct th_receiver *receiver = receiver_of(with_ekt(DOUBLE, 2));
    th_sender_set_roc(sender, SSRC, TH_COUNTER_INNER, 77);
    uint16_t seq = 0;
    uint16_t out_seq = 0;
    const enum th_status before_a_full_field[] = {TH_NO_KEY, TH_OK};
    for (size_t round = 0; round < 2; round++) {
        for (size_t withheld = 0; withheld < 7; withheld++, seq += 20000)
            CU_ASSERT_EQUAL(th_relay_open(from, send_when(sender, seq, false)), TH_OK);
        for (size_t i = 0; i < 3; i++) {
            const struct th_packet *in = send_when(sender, seq++, i == 1);
            const struct th_packet *out = relayed(
                from, to, in, (struct th_forward){.changes = TH_CHANGE_SEQ, .seq = ++out_seq});
            CU_ASSERT(i != 1 || memcmp(full_field_of(in), full_field_of(out), FULL_LEN) == 0);
            CU_ASSERT_EQUAL(opening(receiver, out), i ? TH_OK : before_a_full_field[round]);
        }
    }
}

static void a_relay_adds_or_strips_the_field_as_each_hop_needs(void)
{
    struct th_session_config bare = config_of(DOUBLE, 2);
    const struct th_packet *p =
        relayed(receiver_of(carrying(1)), sender_of(bare),
                sealed(sender_of(with_ekt(DOUBLE, 1)), media(SSRC, 1)), (struct th_forward){0});
    CU_ASSERT_EQUAL(p->len, 32 + 33);
    p = relayed(receiver_of(bare), sender_of(carrying(3)), p, (struct th_forward){0});
    CU_ASSERT(p->len == 32 + 34 && has_bytes(p, 65, "00"));
}

static void a_new_key_is_announced_before_it_is_used(void)
{
    struct th_sender *sender = sender_of(with_ekt(DOUBLE, 1));
    struct th_receiver *receiver = receiver_of(with_ekt(DOUBLE, 1));
    uint16_t seq = 0;
    CU_ASSERT_EQUAL(opening(receiver, send_when(sender, seq++, false)), TH_OK);
    for (uint16_t spi = 1; spi <= 6; spi++) {
        CU_ASSERT_EQUAL(th_receiver_add_ekt(receiver, params(spi)), 0);
        CU_ASSERT_EQUAL(th_sender_rekey_inner(sender, NULL, 0, spi == 1 ? NULL : params(spi)), 0);
        keep_old_key(sender, true);
        struct th_packet burst[6];
        for (size_t i = 0; i < 6; i++) {
            keep_old_key(sender, i < 4);
            burst[i] = *send_when(sender, seq++, false);
            CU_ASSERT_EQUAL(is_full(&burst[i]), i < 3);
        }
        /* Whoever knows only the announced key cannot open these yet. */
        struct th_session_config late = with_ekt(DOUBLE, 1);
        late.ekt_params = params(spi);
        CU_ASSERT_EQUAL(opening(receiver_of(late), &burst[0]), TH_INNER_AUTH);
        CU_ASSERT_EQUAL(th_unprotect_burst(receiver, burst, 6), 6);
    }
    struct th_ekt_params clash = *params(6);
    CU_ASSERT_EQUAL(th_sender_rekey_inner(sender, NULL, 0, &clash), -ERANGE);
    clash.key = key(9);
    CU_ASSERT_EQUAL(th_receiver_add_ekt(receiver, &clash), -EEXIST);
    CU_ASSERT_EQUAL(th_sender_rekey_inner(sender, NULL, 0, &clash), -EEXIST);
}

static void an_old_key_cannot_be_brought_back(void)
{
    struct th_sender *sender = sender_of(with_ekt(DOUBLE, 1));
    struct th_receiver *receiver = receiver_of(with_ekt(DOUBLE, 1));
    CU_ASSERT_EQUAL(opening(receiver, send_when(sender, 0, true)), TH_OK);
    struct th_packet *old = send_when(sender, 1, true);
    struct th_packet *unseen = NULL;
    for (uint16_t seq = 2; seq < 6; seq++) {
        th_sender_rekey_inner(sender, NULL, 0, NULL);
        keep_old_key(sender, false);
        struct th_packet *wire = send_when(sender, seq, true);
        if (seq == 2)
            unseen = wire;
        else
            CU_ASSERT_EQUAL(opening(receiver, wire), TH_OK);
    }
    CU_ASSERT_EQUAL(opening(receiver, unseen), TH_INNER_AUTH); /* its epoch has passed */
    th_store16(old->data + old->len - 5, 1000);
    CU_ASSERT_EQUAL(opening(receiver, old), TH_INNER_AUTH);
    CU_ASSERT_EQUAL(opening(receiver, send_when(sender, 6, true)), TH_OK);
}

static void foreign_fields_are_discarded(void)
{
    struct th_sender *sender = sender_of(with_ekt(DOUBLE, 1));
    struct th_receiver *receiver = receiver_of(with_ekt(DOUBLE, 1));
    const uint8_t *of_another_ssrc = full_field_of(sealed(sender, media(7, 1)));
    CU_ASSERT_EQUAL(
        opening(receiver, with_field(send_when(sender, 1, true), of_another_ssrc, FULL_LEN)),
        TH_NO_KEY);
    CU_ASSERT_EQUAL(opening(receiver, send_when(sender, 2, true)), TH_OK);
    const struct th_packet *extension = from_hex("aabb 0005 7f");
    CU_ASSERT_EQUAL(opening(receiver, with_field(send_when(sender, 3, true), extension->data, 5)),
                    TH_OK);
}

static void malformed_ekt(void)
{
    struct th_receiver *receiver = receiver_of(with_ekt(DOUBLE, 1));
    const struct th_packet *wire = sealed(sender_of(with_ekt(DOUBLE, 1)), media(SSRC, 1));
    const char *fields[] = {"aa 0004 01", "0000 02", "0001 0000 0007 02",   "ffff 02",
                            "0040 02",    "0003 7f", "aa 0001 0000 0008 02"};
    for (size_t i = 0; i < UNIT_COUNT(fields); i++) {
        const struct th_packet *field = from_hex(fields[i]);
        CU_ASSERT_EQUAL(opening(receiver, with_field(wire, field->data, field->len)), TH_BAD_EKT);
    }
    /* The ciphertext, and then the SPI. */
    for (size_t i = 0; i < 42; i++) {
        struct th_packet *p = copy_of(wire);
        p->data[p->len - FULL_LEN + i] ^= 1;
        CU_ASSERT_EQUAL(opening(receiver, p), TH_BAD_EKT);
    }
    const struct th_packet *wide =
        sealed(sender_of(with_ekt(TH_DOUBLE_AEAD_AES_256_GCM, 1)), media(SSRC, 1));
    CU_ASSERT_EQUAL(opening(receiver, with_field(wire, wide->data + wide->len - 63, 63)),
                    TH_BAD_EKT);
    struct th_packet *cut = copy_of(wire);
    for (cut->len = 0; cut->len < wire->len; cut->len++)
        CU_ASSERT_NOT_EQUAL(opening(receiver, cut), TH_OK);

    CU_ASSERT_EQUAL(receiver->session.streams.count, 0);
    CU_ASSERT_EQUAL(opening(receiver, wire), TH_OK);
}

int main(int argc, char **argv)
{
    const CU_TestInfo tests[] = {
        UNIT_TEST(full_field_follows_the_srtp_packet),
        UNIT_TEST(full_fields_come_first_then_at_intervals),
        UNIT_TEST(the_largest_growth_is_as_stated),
        UNIT_TEST(late_joiner_and_long_pause_through_a_relay),
        UNIT_TEST(a_relay_adds_or_strips_the_field_as_each_hop_needs),
        UNIT_TEST(a_new_key_is_announced_before_it_is_used),
        UNIT_TEST(an_old_key_cannot_be_brought_back),
        UNIT_TEST(foreign_fields_are_discarded),
        UNIT_TEST(malformed_ekt),
        CU_TEST_INFO_NULL,
    };
    return run_on_driver(argc, argv, "srtp ekt", tests);
}
