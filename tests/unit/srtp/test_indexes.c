/* Indexes, replay windows and limits. */
#include "srtp/receiver.h"
#include "srtp/sender.h"
#include "support.h"

static void replay_window_matches_a_naive_model(void)
{
    static bool seen[1 << 23];
    uint64_t seed = 3711;
    uint64_t next = 0;
    struct th_replay replay = {0};
    unsigned outcomes[TH_TOO_OLD + 1] = {0};
    unsigned wrong = 0;
    while (next < sizeof(seen) - 4096) {
        static const int reach[] = {3, 3, 70, 70, 1030, 1030, 1030, 3000};
        int span = reach[unit_random(&seed) % UNIT_COUNT(reach)];
        int ahead = unit_random(&seed) % 16 ? 2 : span;
        int64_t index = (int64_t)next - span + (int64_t)(unit_random(&seed) % (span + ahead));
        if (index < 0)
            continue;
        enum th_status wanted = seen[index] ? TH_REPLAY : TH_OK;
        if ((uint64_t)index + 1024 < next)
            wanted = TH_TOO_OLD;
        outcomes[wanted]++;
        wrong += th_replay_check(&replay, index) != wanted;
        wrong += next && th_index_estimate(next - 1, (uint16_t)index) != (uint64_t)index;
        if (wanted == TH_OK) {
            th_replay_commit(&replay, index);
            seen[index] = true;
            next = (uint64_t)index < next ? next : (uint64_t)index + 1;
        }
    }
    CU_ASSERT_EQUAL(wrong, 0);
    CU_ASSERT(outcomes[TH_OK] > 1000 && outcomes[TH_REPLAY] > 1000 && outcomes[TH_TOO_OLD] > 1000);
}

static struct th_packet *forged(const struct th_packet *wire, uint32_t ssrc, uint16_t seq)
{
    struct th_packet *packet = copy_of(wire);
    th_rtp_set_id(packet->data, (struct th_rtp_id){ssrc, seq, 96});
    return packet;
}

static void field_forgery_moves_state(void)
{
    for (size_t i = 0; i < UNIT_COUNT(suites); i++) {
        struct th_sender *sender = sender_of(config_of(suites[i], 1));
        struct th_receiver *receiver = receiver_of(config_of(suites[i], 1));
        struct th_packet *good = sealed(sender, media(SSRC, 100));
        CU_ASSERT_EQUAL(opening(receiver, good), TH_OK);
        CU_ASSERT_EQUAL(opening(receiver, forged(good, SSRC, 30000)), TH_AUTH);
        CU_ASSERT_EQUAL(opening(receiver, forged(good, SSRC, 60000)), TH_AUTH);
        CU_ASSERT_EQUAL(opening(receiver, forged(good, SSRC, 5)), TH_AUTH);
        good = sealed(sender, media(SSRC, 101));
        CU_ASSERT(th_unprotect(receiver, good) == TH_OK && good->index == 101);
    }
}

static void field_late_joiner(void)
{
    for (uint32_t roc = 3; roc <= 70000; roc += 69997) {
        struct th_sender *sender = sender_of(config_of(DOUBLE, 1));
        struct th_receiver *relay_in = receiver_of(config_of(DOUBLE, 1));
        struct th_sender *relay_out = sender_of(config_of(DOUBLE, 2));
        struct th_receiver *receiver = receiver_of(config_of(DOUBLE, 2));
        th_sender_set_roc(sender, SSRC, TH_COUNTER_HOP, roc);
        th_sender_set_roc(sender, SSRC, TH_COUNTER_INNER, roc);
        th_receiver_set_roc(relay_in, SSRC, TH_COUNTER_HOP, roc);
        th_receiver_set_roc(receiver, SSRC, TH_COUNTER_INNER, roc);
        for (unsigned i = 0; i < 2; i++) {
            struct th_packet *p =
                relayed(relay_in, relay_out, sealed(sender, media(SSRC, (uint16_t)(65535 + i))),
                        (struct th_forward){.changes = TH_CHANGE_SEQ, .seq = 7 + i});
            CU_ASSERT(th_unprotect(receiver, p) == TH_OK && p->index == 7 + i);
            CU_ASSERT_EQUAL(p->inner_index, ((uint64_t)roc << 16) + 65535 + i);
        }
    }
}

static void first_packets_lost_at_a_rollover(void)
{
    struct th_sender *sender = sender_of(config_of(DOUBLE, 1));
    sealed(sender, media(SSRC, 65535));
    CU_ASSERT_EQUAL(opening(receiver_of(config_of(DOUBLE, 1)), sealed(sender, media(SSRC, 0))),
                    TH_OK);
}

static void a_declared_counter_shuts_out_older_packets(void)
{
    struct th_receiver *receiver = receiver_of(config_of(DOUBLE, 1));
    th_receiver_set_roc(receiver, SSRC, TH_COUNTER_INNER, 3);
    CU_ASSERT_EQUAL(opening(receiver, sealed(sender_of(config_of(DOUBLE, 1)), media(SSRC, 1))),
                    TH_INNER_AUTH);
}

static void field_window_too_small(void)
{
    struct th_sender *sender = sender_of(config_of(DOUBLE, 1));
    struct th_receiver *receiver = receiver_of(config_of(DOUBLE, 1));
    struct th_packet *late = NULL;
    for (uint16_t seq = 1; seq <= 1000; seq++) {
        struct th_packet *wire = sealed(sender, media(SSRC, seq));
        if (seq == 100)
            late = wire;
        else
            CU_ASSERT_EQUAL(opening(receiver, wire), TH_OK);
    }
    CU_ASSERT_EQUAL(opening(receiver, late), TH_OK);
    CU_ASSERT_EQUAL(opening(receiver, late), TH_REPLAY);
    CU_ASSERT_EQUAL(opening(receiver, sealed(sender, media(SSRC, 1124))), TH_OK);
    CU_ASSERT_EQUAL(opening(receiver, late), TH_TOO_OLD);
}

static void field_index_reuse(void)
{
    struct th_sender *sender = sender_of(config_of(DOUBLE, 1));
    sealed(sender, media(SSRC, 1));
    struct th_packet *other = media(SSRC, 1);
    other->data[20] ^= 1;
    const struct th_packet *before = copy_of(other);
    CU_ASSERT(th_protect(sender, other) == TH_REPLAY && same_packet(other, before));
    other->flags = TH_PACKET_REPAIR;
    CU_ASSERT_EQUAL(th_protect(sender, other), TH_REPLAY);
    CU_ASSERT_EQUAL(th_sender_set_roc(sender, SSRC, TH_COUNTER_HOP, 0), -ERANGE);
    CU_ASSERT_EQUAL(th_sender_skip_to(sender, SSRC, TH_COUNTER_INNER, 1), -ERANGE);

    /* A new hop key frees the hop's indexes, but not the inner ones. */
    CU_ASSERT_EQUAL(th_sender_rekey(sender, key(2), 28, true), 0);
    CU_ASSERT_EQUAL(th_protect(sender, media(SSRC, 1)), TH_REPLAY);
    CU_ASSERT_EQUAL(th_sender_rekey(sender, key(1), 28, true), -EEXIST);

    struct th_packet twins[] = {*media(SSRC, 2), *media(SSRC, 2)};
    CU_ASSERT(th_protect_burst(sender, twins, 2) == 1 && twins[1].status == TH_REPLAY);
}

static void skipping_gives_up_lower_indexes(void)
{
    struct th_sender *sender = sender_of(config_of(GCM, 1));
    CU_ASSERT_EQUAL(th_sender_skip_to(sender, SSRC, TH_COUNTER_HOP, 500), 0);
    CU_ASSERT_EQUAL(sealed(sender, media(SSRC, 510))->index, 510);
    CU_ASSERT_EQUAL(sealed(sender, media(SSRC, 500))->index, 500);
    CU_ASSERT_EQUAL(th_protect(sender, media(SSRC, 499)), TH_REPLAY);
    CU_ASSERT_EQUAL(th_sender_skip_to(sender, SSRC, TH_COUNTER_HOP, 600), 0);
    CU_ASSERT_EQUAL(sealed(sender, media(SSRC, 599))->index, 65536 + 599);
}

static void field_gap_closing(void)
{
    struct th_sender *sender = sender_of(config_of(DOUBLE, 1));
    struct th_receiver *from = receiver_of(config_of(DOUBLE, 1));
    struct th_sender *to = sender_of(config_of(DOUBLE, 2));
    const struct th_forward as_two = {.changes = TH_CHANGE_SEQ, .seq = 2};
    relayed(from, to, sealed(sender, media(SSRC, 1)), (struct th_forward){0});
    relayed(from, to, sealed(sender, media(SSRC, 4)), as_two);

    struct th_packet *late = sealed(sender, media(SSRC, 2));
    CU_ASSERT_EQUAL(th_relay_open(from, late), TH_OK);
    struct th_forward forward = {.opened = late, .out = *from_hex("")};
    CU_ASSERT_EQUAL(th_relay_seal(to, from, &forward), TH_REPLAY);
}

static void field_same_keys_again(void)
{
    struct th_sender *sender = sender_of(config_of(DOUBLE, 1));
    struct th_receiver *receiver = receiver_of(config_of(DOUBLE, 1));
    CU_ASSERT_EQUAL(opening(receiver, sealed(sender, media(SSRC, 65535))), TH_OK);
    struct th_packet *wire = sealed(sender, media(SSRC, 0));
    CU_ASSERT_EQUAL(opening(receiver, wire), TH_OK);

    CU_ASSERT_EQUAL(th_sender_rekey(sender, key(1), 28, true), 0);
    CU_ASSERT_EQUAL(th_sender_rekey_inner(sender, key(0), 28, NULL), 0);
    CU_ASSERT_EQUAL(th_receiver_rekey(receiver, key(1), 28), 0);
    CU_ASSERT_EQUAL(th_receiver_set_stream_key(receiver, SSRC, key(0), 28), 0);
    CU_ASSERT_EQUAL(opening(receiver, wire), TH_REPLAY);
    wire = sealed(sender, media(SSRC, 1));
    CU_ASSERT(th_unprotect(receiver, wire) == TH_OK && wire->index == 65537);
}

static void field_exhaustion(void)
{
    struct th_sender *sender = sender_of(config_of(GCM, 1));
    struct th_receiver *receiver = receiver_of(config_of(GCM, 1));
    th_sender_set_roc(sender, SSRC, TH_COUNTER_HOP, UINT32_MAX);
    th_receiver_set_roc(receiver, SSRC, TH_COUNTER_HOP, UINT32_MAX);
    struct th_packet *last = sealed(sender, media(SSRC, 65535));
    CU_ASSERT(last->index == TH_SRTP_LIMIT - 1 && last->rekey_soon);
    CU_ASSERT_EQUAL(th_protect(sender, media(SSRC, 0)), TH_KEY_EXHAUSTED);
    CU_ASSERT(th_unprotect(receiver, last) == TH_OK && last->rekey_soon);
    /* Index 0 has the nonce that 2^48 would wrap to. */
    CU_ASSERT_EQUAL(opening(receiver, hop_sealed(config_of(GCM, 1), media(SSRC, 0))),
                    TH_KEY_EXHAUSTED);

    th_sender_skip_to(sender, SSRC, TH_COUNTER_RTCP, TH_SRTCP_LIMIT - 1);
    last = sealed_rtcp(sender, report(SSRC));
    CU_ASSERT(th_unprotect_rtcp(receiver, last) == TH_OK && last->index == TH_SRTCP_LIMIT - 1);
    CU_ASSERT_EQUAL(th_protect_rtcp(sender, report(SSRC)), TH_KEY_EXHAUSTED);

    CU_ASSERT_EQUAL(th_sender_rekey(sender, key(2), 28, true), 0);
    CU_ASSERT_FALSE(sealed(sender, media(SSRC, 0))->rekey_soon);
    CU_ASSERT_EQUAL(sealed_rtcp(sender, report(SSRC))->index, 0);
}

static void limits_count_all_streams_and_warn_early(void)
{
    struct th_sender *sender = sender_of(config_of(DOUBLE, 1));
    struct th_master *hop = sender->session.hop.current;
    hop->rtcp_packets = TH_SRTCP_LIMIT / 4 * 3 - 2;
    CU_ASSERT_FALSE(sealed_rtcp(sender, report(1))->rekey_soon);
    CU_ASSERT(sealed_rtcp(sender, report(2))->rekey_soon);
    hop->rtcp_packets = TH_SRTCP_LIMIT - 1;
    sealed_rtcp(sender, report(3));
    CU_ASSERT_EQUAL(th_protect_rtcp(sender, report(4)), TH_KEY_EXHAUSTED);

    sender->session.inner.current->rtp_packets = TH_SRTP_LIMIT - 1;
    CU_ASSERT(sealed(sender, media(1, 1))->rekey_soon);
    CU_ASSERT_EQUAL(th_protect(sender, media(2, 1)), TH_KEY_EXHAUSTED);
}

static void field_ssrc_flood(void)
{
    struct th_session_config config = config_of(GCM, 1);
    struct th_receiver *receiver = receiver_of(config);
    receiver->session.silence_ms = 600000; /* they all stay live, however slow the machine */
    config.max_streams = TH_STREAMS_MAX;
    struct th_sender *senders[] = {sender_of(config), sender_of(config)};
    struct th_packet *packet = media(0, 1);
    struct th_packet *rtcp = sealed_rtcp(senders[0], report(0));
    packet->len += 16;

    unsigned counts[TH_STREAM_LIMIT + 1] = {0};
    for (uint32_t ssrc = 1; ssrc <= 100000; ssrc++) {
        th_store32(packet->data + 8, ssrc);
        th_store32(rtcp->data + 4, ssrc);
        counts[opening(receiver, packet)]++;
        counts[opening_rtcp(receiver, rtcp)]++;
    }
    CU_ASSERT(counts[TH_AUTH] == 200000 && receiver->session.streams.capacity == 0);

    for (uint32_t ssrc = 1; ssrc <= 100000; ssrc++) {
        th_store32(packet->data + 8, ssrc);
        packet->len = 32;
        th_protect(senders[ssrc % 2], packet);
        counts[opening(receiver, packet)]++;
    }
    CU_ASSERT(counts[TH_OK] == 1024 && counts[TH_STREAM_LIMIT] == 100000 - 1024);
    th_receiver_forget(receiver, 500);
    CU_ASSERT_EQUAL(opening(receiver, packet), TH_OK);

    config.max_streams = 1;
    struct th_sender *small = sender_of(config);
    small->session.silence_ms = 600000;
    sealed(small, media(1, 1));
    CU_ASSERT_EQUAL(th_protect(small, media(2, 1)), TH_STREAM_LIMIT);
}

static void field_srtcp_e_flag(void)
{
    for (size_t i = 0; i < UNIT_COUNT(suites); i++) {
        struct th_receiver *receiver = receiver_of(config_of(suites[i], 1));
        struct th_packet *wire = sealed_rtcp(sender_of(config_of(suites[i], 1)), report(SSRC));
        uint8_t *flag = wire->data + wire->len - (th_suite_master_len(suites[i]) == 30 ? 14 : 4);
        *flag ^= 0x80;
        CU_ASSERT_EQUAL(opening_rtcp(receiver, wire), TH_UNENCRYPTED_RTCP);
        *flag ^= 0x80;
        CU_ASSERT_EQUAL(opening_rtcp(receiver, wire), TH_OK);
    }
}

static void field_srtcp_windows(void)
{
    struct th_sender *sender = sender_of(config_of(DOUBLE, 1));
    struct th_receiver *receiver = receiver_of(config_of(DOUBLE, 1));
    th_sender_skip_to(sender, 0xa, TH_COUNTER_RTCP, 1);
    th_sender_skip_to(sender, 0xb, TH_COUNTER_RTCP, 1);
    struct th_packet *a = sealed_rtcp(sender, report(0xa));
    CU_ASSERT_EQUAL(opening_rtcp(receiver, a), TH_OK);
    CU_ASSERT_EQUAL(opening_rtcp(receiver, sealed_rtcp(sender, report(0xb))), TH_OK);
    CU_ASSERT_EQUAL(opening_rtcp(receiver, a), TH_REPLAY);
}

int main(int argc, char **argv)
{
    const CU_TestInfo tests[] = {
        UNIT_TEST(replay_window_matches_a_naive_model),
        UNIT_TEST(field_forgery_moves_state),
        UNIT_TEST(field_late_joiner),
        UNIT_TEST(first_packets_lost_at_a_rollover),
        UNIT_TEST(a_declared_counter_shuts_out_older_packets),
        UNIT_TEST(field_window_too_small),
        UNIT_TEST(field_index_reuse),
        UNIT_TEST(skipping_gives_up_lower_indexes),
        UNIT_TEST(field_gap_closing),
        UNIT_TEST(field_same_keys_again),
        UNIT_TEST(field_exhaustion),
        UNIT_TEST(limits_count_all_streams_and_warn_early),
        UNIT_TEST(field_ssrc_flood),
        UNIT_TEST(field_srtcp_e_flag),
        UNIT_TEST(field_srtcp_windows),
        CU_TEST_INFO_NULL,
    };
    return run_on_driver(argc, argv, "srtp indexes", tests);
}
