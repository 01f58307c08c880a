/* No tag covers an EKT field, so anyone on the path may change it. */
#include "ekt_support.h"

static struct th_packet *with_epoch(const struct th_packet *wire, uint16_t epoch)
{
    struct th_packet *p = copy_of(wire);
    th_store16(p->data + p->len - 5, epoch);
    return p;
}

static void rekey(struct th_sender *sender, const struct th_ekt_params *set)
{
    CU_ASSERT_EQUAL(th_sender_rekey_inner(sender, NULL, 0, set), 0);
    keep_old_key(sender, false);
}

static void end_overlap(struct th_receiver *receiver)
{
    struct th_receive_stream *stream = th_streams_find(&receiver->session.streams, SSRC);
    if (stream)
        stream->keys.ring.previous_until_ms = 0;
}

/* Sends 40 packets with Full fields, and says how many were lost before all the others opened. */
static unsigned lost_of(struct th_sender *sender, struct th_receiver *receiver, uint16_t first)
{
    unsigned lost = 0;
    for (uint16_t i = 0; i < 40; i++)
        if (opening(receiver, send_when(sender, first + i, true)) != TH_OK)
            CU_ASSERT_EQUAL(lost++, i);
    return lost;
}

static void a_forged_epoch_does_not_stop_a_rekey(void)
{
    struct th_sender *sender = sender_of(with_ekt(DOUBLE, 1));
    struct th_receiver *receiver = receiver_of(with_ekt(DOUBLE, 1));
    const uint16_t epochs[] = {0xffff, 1, 0, 0xffff, 0xffff, 5};
    for (size_t seq = 0; seq < UNIT_COUNT(epochs); seq++) {
        CU_ASSERT_EQUAL(opening(receiver, with_epoch(send_when(sender, seq, true), epochs[seq])),
                        TH_OK);
        rekey(sender, NULL);
    }
    CU_ASSERT_EQUAL(lost_of(sender, receiver, 100), 0);
}

/* Its indexes begin again, so that only its epoch, or else its persistence, speaks for it. */
static void a_forged_epoch_does_not_stop_a_restarted_sender(void)
{
    for (unsigned corrected = 0; corrected < 2; corrected++) {
        struct th_session_config config = with_ekt(DOUBLE, 1);
        struct th_sender *sender = sender_of(config);
        struct th_receiver *receiver = receiver_of(config);
        CU_ASSERT_EQUAL(opening(receiver, with_epoch(send_when(sender, 900, true), 0xffff)), TH_OK);
        if (corrected)
            CU_ASSERT_EQUAL(opening(receiver, send_when(sender, 901, true)), TH_OK);
        struct th_ekt_params later = *params(1);
        later.epoch = 1;
        config.ekt_params = &later;
        sender = sender_of(config);
        th_sender_set_roc(sender, SSRC, TH_COUNTER_HOP, 1);
        CU_ASSERT_EQUAL(lost_of(sender, receiver, 0), corrected ? 0 : 15);
    }
}

static void old_fields_on_new_packets_displace_no_key(void)
{
    struct th_sender *sender = sender_of(with_ekt(DOUBLE, 1));
    struct th_receiver *receiver = receiver_of(with_ekt(DOUBLE, 1));
    const uint8_t *old[5];
    for (uint16_t i = 0; i < 5; i++) {
        old[i] = full_field_of(with_epoch(send_when(sender, i, true), 100 + i));
        rekey(sender, NULL);
    }
    CU_ASSERT_EQUAL(lost_of(sender, receiver, 10), 0);
    for (uint16_t i = 0; i < 5; i++) {
        const struct th_packet *wire = send_when(sender, 50 + i, false);
        CU_ASSERT_EQUAL(opening(receiver, with_field(wire, old[i], FULL_LEN)), TH_OK);
        end_overlap(receiver);
    }
    CU_ASSERT_EQUAL(opening(receiver, send_when(sender, 55, false)), TH_OK);
    rekey(sender, NULL);
    CU_ASSERT_EQUAL(lost_of(sender, receiver, 60), 0);
}

static void a_rekey_outlasts_stripped_fields(void)
{
    struct th_sender *sender = sender_of(with_ekt(DOUBLE, 1));
    struct th_receiver *receiver = receiver_of(with_ekt(DOUBLE, 1));
    CU_ASSERT_EQUAL(lost_of(sender, receiver, 0), 0);
    rekey(sender, NULL);
    for (uint16_t seq = 40; seq < 50; seq++) {
        const struct th_packet *wire = send_when(sender, seq, true);
        CU_ASSERT_EQUAL(opening(receiver, with_field(wire, (const uint8_t *)"", 1)), TH_INNER_AUTH);
    }
    CU_ASSERT_EQUAL(lost_of(sender, receiver, 50), 0);
}

static void two_rekeys_within_one_announcement_lose_nothing(void)
{
    struct th_sender *sender = sender_of(with_ekt(DOUBLE, 1));
    struct th_receiver *receiver = receiver_of(with_ekt(DOUBLE, 1));
    for (uint16_t round = 0; round < 4; round++) {
        CU_ASSERT_EQUAL(lost_of(sender, receiver, 40 * round), 0);
        th_sender_rekey_inner(sender, NULL, 0, NULL);
        keep_old_key(sender, round < 2);
    }
}

static void a_changed_spi_does_not_stop_a_rekey(void)
{
    struct th_sender *sender = sender_of(with_ekt(DOUBLE, 1));
    struct th_receiver *receiver = receiver_of(with_ekt(DOUBLE, 1));
    struct th_ekt_params twin = *params(1);
    twin.spi = 9;
    CU_ASSERT(th_receiver_add_ekt(receiver, &twin) == 0 &&
              th_receiver_add_ekt(receiver, params(3)) == 0);
    struct th_packet *p = send_when(sender, 0, true);
    th_store16(p->data + p->len - 7, 3);
    CU_ASSERT_EQUAL(opening(receiver, p), TH_BAD_EKT);
    th_store16(p->data + p->len - 7, 9);
    CU_ASSERT_EQUAL(opening(receiver, p), TH_OK);
    rekey(sender, NULL);
    CU_ASSERT_EQUAL(lost_of(sender, receiver, 1), 0);
}

static void a_stream_never_returns_to_an_older_set(void)
{
    struct th_sender *sender = sender_of(with_ekt(DOUBLE, 1));
    struct th_receiver *receiver = receiver_of(with_ekt(DOUBLE, 1));
    CU_ASSERT_EQUAL(lost_of(sender, receiver, 0), 0);
    th_receiver_add_ekt(receiver, params(2));
    rekey(sender, params(2));
    CU_ASSERT_EQUAL(lost_of(sender, receiver, 40), 0);

    struct th_sender *departed = sender_of(with_ekt(DOUBLE, 1));
    CU_ASSERT_EQUAL(lost_of(departed, receiver, 100), 40);
    th_receiver_forget(receiver, SSRC);
    CU_ASSERT_EQUAL(lost_of(departed, receiver, 200), 40);
    for (uint16_t spi = 3; spi < 6; spi++)
        CU_ASSERT_EQUAL(th_receiver_add_ekt(receiver, params(spi)), 0);
    CU_ASSERT_EQUAL(th_receiver_add_ekt(receiver, params(1)), -EEXIST);
    CU_ASSERT_EQUAL(lost_of(sender, receiver, 300), 0);
}

static void a_junk_field_is_refused_before_it_uses_an_index(void)
{
    const struct th_packet *wire = sealed(sender_of(with_ekt(DOUBLE, 1)), media(SSRC, 1));
    struct th_receiver *relay = receiver_of(carrying(1));
    struct th_receiver *receiver = receiver_of(with_ekt(DOUBLE, 1));
    uint8_t junk[1100] = {0};
    for (unsigned type = TH_EKT_FULL; type <= 3; type++) {
        for (size_t len = type == TH_EKT_FULL ? 3 : 64; len < sizeof(junk); len++) {
            th_store16(junk + len - 3, (uint16_t)len);
            junk[len - 1] = (uint8_t)type;
            CU_ASSERT_EQUAL(opening(receiver, with_field(wire, junk, len)), TH_BAD_EKT);
            if (len != 47 && len != 63)
                CU_ASSERT_EQUAL(th_relay_open(relay, with_field(wire, junk, len)), TH_BAD_EKT);
        }
    }
    CU_ASSERT(th_relay_open(relay, copy_of(wire)) == TH_OK && opening(receiver, wire) == TH_OK);
}

/* A relay has the hop key, and so can send any packet that it has seen under a fresh hop index. */
struct replayer {
    struct th_sender *to;
    struct th_receiver *from;
    struct th_receiver *receiver;
    uint16_t seq;
};

static enum th_status deliver(struct replayer *relay, const struct th_packet *opened)
{
    struct th_forward forward = {
        .opened = opened, .changes = TH_CHANGE_SEQ, .seq = relay->seq++, .out = *from_hex("")};
    CU_ASSERT_EQUAL(th_relay_seal(relay->to, relay->from, &forward), TH_OK);
    return th_unprotect(relay->receiver, &forward.out);
}

static struct th_packet *take(struct replayer *relay, struct th_sender *sender, uint16_t seq)
{
    struct th_packet *p = send_when(sender, seq, true);
    CU_ASSERT_EQUAL(th_relay_open(relay->from, p), TH_OK);
    return p;
}

#define HISTORY 200

static void meddle(uint64_t seed)
{
    struct replayer relay = {sender_of(carrying(2)), receiver_of(carrying(1)),
                             receiver_of(with_ekt(DOUBLE, 2)), 0};
    struct th_sender *sender = sender_of(with_ekt(DOUBLE, 1));
    const struct th_packet *history[HISTORY];
    unsigned opened[HISTORY] = {0};
    for (uint16_t seq = 0; seq < HISTORY; seq++) {
        if (seq % 30 == 29)
            rekey(sender, NULL);
        history[seq] = take(&relay, sender, seq);
    }
    for (unsigned round = 0; round < 40; round++) {
        size_t at = unit_random(&seed) % HISTORY;
        for (size_t run = unit_random(&seed) % 30; run > 0 && at < HISTORY; run--, at++) {
            struct th_packet p = *history[at];
            const struct th_packet *donor = history[round % 3 ? at : unit_random(&seed) % HISTORY];
            p.data = with_epoch(with_field(&p, full_field_of(donor), FULL_LEN),
                                (uint16_t)unit_random(&seed))
                         ->data;
            opened[at] += deliver(&relay, &p) == TH_OK;
            CU_ASSERT(opened[at] <= 1);
        }
        if (unit_random(&seed) % 2)
            end_overlap(relay.receiver);
        if (unit_random(&seed) % 8 == 0)
            th_receiver_forget(relay.receiver, SSRC);
    }
    for (unsigned i = 0; i < 30; i++) {
        enum th_status status = deliver(&relay, take(&relay, sender, HISTORY + i));
        CU_ASSERT(status == TH_OK || i < 15);
        end_overlap(relay.receiver);
    }
}

static void whatever_a_relay_replays_nothing_opens_twice_and_the_stream_recovers(void)
{
    for (uint64_t seed = 1; seed <= 25; seed++)
        meddle(seed);
}

int main(int argc, char **argv)
{
    const CU_TestInfo tests[] = {
        UNIT_TEST(a_forged_epoch_does_not_stop_a_rekey),
        UNIT_TEST(a_forged_epoch_does_not_stop_a_restarted_sender),
        UNIT_TEST(old_fields_on_new_packets_displace_no_key),
        UNIT_TEST(a_rekey_outlasts_stripped_fields),
        UNIT_TEST(two_rekeys_within_one_announcement_lose_nothing),
        UNIT_TEST(a_changed_spi_does_not_stop_a_rekey),
        UNIT_TEST(a_stream_never_returns_to_an_older_set),
        UNIT_TEST(a_junk_field_is_refused_before_it_uses_an_index),
        UNIT_TEST(whatever_a_relay_replays_nothing_opens_twice_and_the_stream_recovers),
        CU_TEST_INFO_NULL,
    };
    return run_on_driver(argc, argv, "srtp ekt tampering", tests);
}
