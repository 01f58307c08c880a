/* Streams that end, and what is remembered of them. */
#include "ekt_support.h"

#define LONG_MS 600000

/* As if every stream had been silent for long enough. */
static void fall_silent(struct th_srtp_session *session)
{
    for (size_t i = 0; i < session->streams.count; i++)
        ((struct th_activity *)session->streams.slots[i].record)->live_until_ms = 0;
    session->all_live_until_ms = 0;
}

static struct th_packet *bye(uint32_t ssrc)
{
    struct th_packet *packet = from_hex("80c90001 00000000 81cb0001 00000000");
    th_store32(packet->data + 4, ssrc);
    th_store32(packet->data + 12, ssrc);
    return packet;
}

static void publishers_come_and_go_past_every_kind_of_session(void)
{
    enum {
        PUBLISHERS = 2200
    };
    struct th_sender *sender = sender_of(with_ekt(DOUBLE, 1));
    struct th_receiver *from = receiver_of(carrying(1));
    struct th_sender *to = sender_of(carrying(2));
    struct th_receiver *receiver = receiver_of(with_ekt(DOUBLE, 2));
    static const struct th_packet *seen[PUBLISHERS][3];
    for (uint32_t ssrc = 0; ssrc < PUBLISHERS; ssrc++) {
        seen[ssrc][0] = sealed(sender, media(ssrc, 7));
        seen[ssrc][1] = relayed(from, to, seen[ssrc][0], (struct th_forward){0});
        CU_ASSERT_EQUAL(opening(receiver, seen[ssrc][1]), TH_OK);
        CU_ASSERT_EQUAL(opening_rtcp(from, sealed_rtcp(sender, bye(ssrc))), TH_OK);
        seen[ssrc][2] = sealed_rtcp(to, bye(ssrc));
        CU_ASSERT_EQUAL(opening_rtcp(receiver, seen[ssrc][2]), TH_OK);
    }
    for (uint32_t ssrc = 0; ssrc < PUBLISHERS; ssrc++) {
        CU_ASSERT_EQUAL(th_relay_open(from, copy_of(seen[ssrc][0])), TH_REPLAY);
        CU_ASSERT_EQUAL(opening(receiver, seen[ssrc][1]), TH_REPLAY);
        CU_ASSERT_EQUAL(opening_rtcp(receiver, seen[ssrc][2]), TH_REPLAY);
        CU_ASSERT_EQUAL(th_protect(sender, media(ssrc, 7)), TH_REPLAY);
        CU_ASSERT_EQUAL(sealed_rtcp(sender, bye(ssrc))->index, 1);
    }
    const struct th_packet *back = sealed(sender, media(5, 8));
    CU_ASSERT_EQUAL(opening(receiver, relayed(from, to, back, (struct th_forward){0})), TH_OK);
}

static void only_a_silent_stream_gives_way(void)
{
    struct th_session_config config = config_of(GCM, 1);
    struct th_sender *sender = sender_of(config);
    config.max_streams = 2;
    struct th_receiver *receiver = receiver_of(config);
    receiver->session.silence_ms = LONG_MS;
    const struct th_packet *old = sealed(sender, media(1, 1));
    const struct th_packet *old_rtcp = sealed_rtcp(sender, report(1));
    CU_ASSERT(opening(receiver, old) == TH_OK && opening_rtcp(receiver, old_rtcp) == TH_OK);
    CU_ASSERT_EQUAL(opening(receiver, sealed(sender, media(2, 1))), TH_OK);
    CU_ASSERT_EQUAL(opening(receiver, sealed(sender, media(3, 1))), TH_STREAM_LIMIT);

    fall_silent(&receiver->session);
    CU_ASSERT(opening(receiver, old) == TH_REPLAY && opening_rtcp(receiver, old_rtcp) == TH_REPLAY);
    CU_ASSERT_EQUAL(opening(receiver, sealed(sender, media(2, 2))), TH_OK);
    CU_ASSERT_EQUAL(opening(receiver, sealed(sender, media(3, 2))), TH_OK);
    CU_ASSERT_EQUAL(opening(receiver, sealed(sender, media(1, 2))), TH_STREAM_LIMIT);
}

static void silence_is_measured_by_the_clock(void)
{
    struct th_session_config config = config_of(GCM, 1);
    config.max_streams = 1;
    struct th_sender *sender = sender_of(config);
    struct th_receiver *receiver = receiver_of(config);
    sender->session.silence_ms = receiver->session.silence_ms = 2;
    for (uint32_t ssrc = 0; ssrc < 10; ssrc++) {
        CU_ASSERT_EQUAL(opening(receiver, sealed(sender, media(ssrc, 1))), TH_OK);
        while (th_monotonic_ms() < receiver->session.now_ms + 2)
            continue;
    }
}

static void a_sender_goes_on_where_an_ended_stream_stopped(void)
{
    struct th_sender *sender = sender_of(config_of(DOUBLE, 1));
    th_sender_skip_to(sender, SSRC, TH_COUNTER_HOP, 3 << 16 | 60000);
    th_sender_forget(sender, SSRC);
    CU_ASSERT_EQUAL(sealed(sender, media(SSRC, 50000))->index, 4 << 16 | 50000);
    sealed_rtcp(sender, report(SSRC));
    th_sender_forget(sender, SSRC);
    CU_ASSERT_EQUAL(sender->session.streams.count, 0);
    CU_ASSERT_EQUAL(th_protect(sender, media(SSRC, 49999)), TH_REPLAY);
    th_sender_forget(sender, SSRC);
    CU_ASSERT_EQUAL(th_sender_set_roc(sender, SSRC, TH_COUNTER_HOP, 4), -ERANGE);

    th_sender_forget(sender, SSRC);
    th_sender_rekey(sender, key(2), 28, true);
    CU_ASSERT_EQUAL(th_protect(sender, media(SSRC, 50000)), TH_REPLAY); /* the inner key lives */
    CU_ASSERT_EQUAL(sealed(sender, media(SSRC, 50001))->index, 50001);
    CU_ASSERT_EQUAL(sealed_rtcp(sender, report(SSRC))->index, 0);
}

/* The packet again, under an index that the hop has not seen. */
static const struct th_packet *resent(const struct th_packet *wire)
{
    static uint16_t seq = 1000;
    return relayed(receiver_of(config_of(DOUBLE, 1)), sender_of(config_of(DOUBLE, 2)), wire,
                   (struct th_forward){.changes = TH_CHANGE_SEQ, .seq = seq++});
}

static void a_given_key_and_its_history_outlast_the_stream(void)
{
    struct th_session_config config = config_of(DOUBLE, 2);
    config.max_streams = 1;
    struct th_receiver *receiver = receiver_of(config);
    config = config_of(DOUBLE, 1);
    const struct th_packet *shared = sealed(sender_of(config), media(SSRC, 1));
    CU_ASSERT_EQUAL(opening(receiver, resent(shared)), TH_OK);
    const struct th_packet *own = NULL;
    for (unsigned number = 5; number < 9; number++) {
        config.inner_key = key(number);
        own = sealed(sender_of(config), media(SSRC, 1));
        CU_ASSERT_EQUAL(th_receiver_set_stream_key(receiver, SSRC, key(number), 28), 0);
        fall_silent(&receiver->session);
        CU_ASSERT_EQUAL(th_receiver_set_roc(receiver, 7, TH_COUNTER_HOP, 0), 0);
        fall_silent(&receiver->session);
        CU_ASSERT_EQUAL(opening(receiver, resent(own)), TH_OK);
    }
    th_receiver_forget(receiver, SSRC);
    CU_ASSERT_EQUAL(opening(receiver, resent(shared)), TH_REPLAY);
    CU_ASSERT_EQUAL(th_receiver_set_stream_key(receiver, SSRC, key(5), 28), -EEXIST);
    CU_ASSERT_EQUAL(th_receiver_set_stream_key(receiver, SSRC, key(8), 28), 0);
    th_receiver_set_roc(receiver, SSRC, TH_COUNTER_INNER, 0);
    CU_ASSERT_EQUAL(opening(receiver, resent(own)), TH_REPLAY);
}

static void a_shared_key_that_moves_to_one_stream_keeps_its_window(void)
{
    struct th_receiver *receiver = receiver_of(config_of(DOUBLE, 2));
    const struct th_packet *wire = sealed(sender_of(config_of(DOUBLE, 1)), media(SSRC, 1));
    CU_ASSERT_EQUAL(opening(receiver, resent(wire)), TH_OK);
    th_receiver_forget(receiver, SSRC);
    CU_ASSERT_EQUAL(th_receiver_set_stream_key(receiver, SSRC, key(0), 28), 0);
    th_receiver_rekey_inner(receiver, key(5), 28);
    th_receiver_rekey_inner(receiver, key(6), 28);
    CU_ASSERT_EQUAL(opening(receiver, resent(wire)), TH_REPLAY);
    CU_ASSERT_EQUAL(th_receiver_set_stream_key(receiver, 7, key(0), 28), -EEXIST);
}

static void marks_are_bounded_and_go_with_their_keys(void)
{
    struct th_session_config config = config_of(GCM, 1);
    struct th_sender *sender = sender_of(config);
    config.max_streams = 1;
    struct th_receiver *receiver = receiver_of(config);
    receiver->session.watermarks.max = 50;
    const struct th_packet *seen[60];
    for (uint32_t ssrc = 0; ssrc < 60; ssrc++) {
        seen[ssrc] = sealed(sender, media(ssrc, 1));
        CU_ASSERT_EQUAL(opening(receiver, seen[ssrc]), ssrc <= 50 ? TH_OK : TH_STREAM_LIMIT);
        th_receiver_forget(receiver, ssrc);
    }
    th_receiver_rekey(receiver, key(2), 28);
    receiver->session.hop.previous_until_ms = UINT64_MAX;
    for (uint32_t ssrc = 0; ssrc <= 50; ssrc++)
        CU_ASSERT_EQUAL(opening(receiver, seen[ssrc]), TH_REPLAY);
    receiver->session.hop.previous_until_ms = 0;
    th_sender_rekey(sender, key(2), 28, false);
    CU_ASSERT_EQUAL(opening(receiver, sealed(sender, media(60, 1))), TH_OK);
    CU_ASSERT_EQUAL(receiver->session.watermarks.count, 0);
}

static void the_marks_of_ekt_keys_go_with_their_set(void)
{
    struct th_sender *sender = sender_of(with_ekt(DOUBLE, 1));
    struct th_receiver *receiver = receiver_of(with_ekt(DOUBLE, 1));
    for (uint16_t seq = 0; seq < 100; seq++) {
        CU_ASSERT_EQUAL(opening(receiver, send_when(sender, seq, true)), TH_OK);
        th_sender_rekey_inner(sender, NULL, 0, NULL);
        keep_old_key(sender, false);
    }
    for (uint16_t spi = 2; spi <= 5; spi++) {
        CU_ASSERT_EQUAL(receiver->session.watermarks.count, 100);
        th_receiver_add_ekt(receiver, params(spi));
    }
    CU_ASSERT_EQUAL(receiver->session.watermarks.count, 0);
}

static void a_new_receiver_goes_on_from_stored_positions(void)
{
    struct th_sender *sender = sender_of(with_ekt(DOUBLE, 1));
    struct th_receiver *before = receiver_of(with_ekt(DOUBLE, 1));
    struct th_position positions[3];
    CU_ASSERT_EQUAL(th_receiver_get_position(before, SSRC, TH_COUNTER_HOP, positions), -ENOENT);
    th_sender_set_roc(sender, SSRC, TH_COUNTER_HOP, 2);
    th_sender_set_roc(sender, SSRC, TH_COUNTER_INNER, 9);
    const struct th_packet *rtp = send_when(sender, 5, true);
    const struct th_packet *rtcp = sealed_rtcp(sender, report(SSRC));
    CU_ASSERT(opening(before, rtp) == TH_OK && opening_rtcp(before, rtcp) == TH_OK);

    struct th_receiver *after = receiver_of(with_ekt(DOUBLE, 1));
    const uint64_t wanted[] = {2 << 16 | 6, 9 << 16 | 6, 1};
    for (enum th_counter i = TH_COUNTER_HOP; i <= TH_COUNTER_RTCP; i++) {
        CU_ASSERT_EQUAL(th_receiver_get_position(before, SSRC, i, &positions[i]), 0);
        CU_ASSERT_EQUAL(positions[i].next, wanted[i]);
        CU_ASSERT_EQUAL(th_receiver_skip_to(after, SSRC, i, &positions[i]), 0);
    }
    CU_ASSERT(opening(after, rtp) == TH_REPLAY && opening_rtcp(after, rtcp) == TH_REPLAY);
    CU_ASSERT_EQUAL(opening(after, send_when(sender, 6, true)), TH_OK);
    CU_ASSERT_EQUAL(opening_rtcp(after, sealed_rtcp(sender, report(SSRC))), TH_OK);

    /* Each position binds its own key alone: here the inner one, which EKT has yet to bring. */
    for (unsigned same_key = 0; same_key < 2; same_key++) {
        after = receiver_of(with_ekt(DOUBLE, 1));
        th_receiver_skip_to(after, SSRC, TH_COUNTER_INNER, &positions[TH_COUNTER_INNER]);
        const struct th_packet *p =
            same_key ? rtp : send_when(sender_of(with_ekt(DOUBLE, 1)), 0, true);
        CU_ASSERT_EQUAL(opening(after, p), same_key ? TH_REPLAY : TH_OK);
    }
    CU_ASSERT_EQUAL(th_receiver_skip_to(after, SSRC, 3, positions), -EINVAL);
}

static void skipping_a_live_stream_never_steps_back(void)
{
    struct th_sender *sender = sender_of(config_of(GCM, 1));
    struct th_receiver *receiver = receiver_of(config_of(GCM, 1));
    const struct th_packet *wires[8];
    for (uint16_t seq = 0; seq < 8; seq++)
        wires[seq] = sealed(sender, media(SSRC, seq));
    struct th_position position;
    CU_ASSERT_EQUAL(opening(receiver, wires[4]), TH_OK);
    th_receiver_get_position(receiver, SSRC, TH_COUNTER_HOP, &position);
    position.next = 2;
    th_receiver_skip_to(receiver, SSRC, TH_COUNTER_HOP, &position);
    for (size_t seq = 0; seq < 5; seq++)
        CU_ASSERT_EQUAL(opening(receiver, wires[seq]), seq == 2 || seq == 3 ? TH_OK : TH_REPLAY);
    position.next = 7;
    th_receiver_skip_to(receiver, SSRC, TH_COUNTER_HOP, &position);
    CU_ASSERT(opening(receiver, wires[6]) == TH_REPLAY && opening(receiver, wires[7]) == TH_OK);
}

int main(int argc, char **argv)
{
    const CU_TestInfo tests[] = {
        UNIT_TEST(publishers_come_and_go_past_every_kind_of_session),
        UNIT_TEST(only_a_silent_stream_gives_way),
        UNIT_TEST(silence_is_measured_by_the_clock),
        UNIT_TEST(a_sender_goes_on_where_an_ended_stream_stopped),
        UNIT_TEST(a_given_key_and_its_history_outlast_the_stream),
        UNIT_TEST(a_shared_key_that_moves_to_one_stream_keeps_its_window),
        UNIT_TEST(marks_are_bounded_and_go_with_their_keys),
        UNIT_TEST(the_marks_of_ekt_keys_go_with_their_set),
        UNIT_TEST(a_new_receiver_goes_on_from_stored_positions),
        UNIT_TEST(skipping_a_live_stream_never_steps_back),
        CU_TEST_INFO_NULL,
    };
    return run_on_driver(argc, argv, "srtp streams", tests);
}
