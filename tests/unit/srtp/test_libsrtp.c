/* A seeded random comparison with libsrtp: the same bytes out, and each opens the other's. */
#include "libsrtp_peer.h"
#include "rtp/extension.h"

#define ROUNDS 6
#define PACKETS 150

static uint64_t seed = 8723;

static unsigned below(unsigned limit)
{
    return (unsigned)(unit_random(&seed) % limit);
}

/* Padding only ends a block, where libsrtp and RFC 6904 agree on the keystream. */
static size_t random_block(uint8_t *block)
{
    struct th_element elements[5];
    size_t count = 1 + below(5);
    bool two_byte = below(2);
    for (size_t i = 0; i < count; i++)
        elements[i] = (struct th_element){.data = key(below(60)),
                                          .id = (uint8_t)(1 + 2 * i + below(2) + 10 * two_byte),
                                          .len = (uint8_t)(1 + below(two_byte ? 40 : 16))};
    return th_elements_write(block, 256, elements, count);
}

static struct th_packet *random_rtp(uint32_t ssrc, uint16_t seq)
{
    struct th_packet *packet = with_header(below(3) ? 0 : below(16), "");
    th_rtp_set_id(packet->data, (struct th_rtp_id){ssrc, seq, (uint8_t)(96 + below(32))});
    packet->data[0] |= below(2) ? TH_RTP_PADDING : 0;
    packet->data[1] |= below(2) ? TH_RTP_MARKER : 0;
    packet->len = th_rtp_csrc_end(packet->data);
    if (below(3)) {
        packet->data[0] |= TH_RTP_EXTENSION;
        packet->len += random_block(packet->data + packet->len);
    }
    size_t payload_len = below(2) ? below(70) : below(1500);
    unit_fill(&seed, packet->data + packet->len, payload_len);
    packet->len += payload_len;
    return packet;
}

/* RFC 8723 5.1, steps 3 to 5. */
static void add_inner_layer(srtp_t inner, struct th_packet *packet)
{
    size_t header_len = 0;
    size_t csrc_end = th_rtp_csrc_end(packet->data);
    th_rtp_parse(packet->data, packet->len, &header_len);
    struct th_packet *synthetic = copy_of(packet);
    synthetic->data[0] &= ~TH_RTP_EXTENSION;
    memcpy(synthetic->data + csrc_end, packet->data + header_len, packet->len - header_len);
    synthetic->len -= header_len - csrc_end;
    CU_ASSERT(by_libsrtp(srtp_protect, inner, synthetic));
    memcpy(packet->data + header_len, synthetic->data + csrc_end, synthetic->len - csrc_end);
    packet->len += 16;
    packet->data[packet->len++] = 0;
}

static void compare_rtp(struct th_session_config config)
{
    srtp_t outer = peer(&config, false, ssrc_any_outbound);
    srtp_t opener = peer(&config, false, ssrc_any_inbound);
    srtp_t inner = config.inner_key ? peer(&config, true, ssrc_any_outbound) : NULL;
    const struct th_packet *plain[PACKETS];
    struct th_packet ours[PACKETS];
    uint16_t seqs[3] = {65500, (uint16_t)below(65536), 0};
    for (size_t i = 0; i < PACKETS; i++) {
        unsigned stream = below(3);
        plain[i] = random_rtp(SSRC + stream, seqs[stream]);
        seqs[stream] += 1 + below(below(4) ? 3 : 400);
        ours[i] = *copy_of(plain[i]);
    }
    CU_ASSERT_EQUAL(th_protect_burst(sender_of(config), ours, PACKETS), PACKETS);

    for (size_t i = 0; i < PACKETS; i++) {
        struct th_packet *hop_plain = copy_of(plain[i]);
        if (inner)
            add_inner_layer(inner, hop_plain);
        struct th_packet *theirs = copy_of(hop_plain);
        CU_ASSERT(by_libsrtp(srtp_protect, outer, theirs) && same_packet(theirs, &ours[i]));
        CU_ASSERT(by_libsrtp(srtp_unprotect, opener, &ours[i]) && same_packet(&ours[i], hop_plain));
        ours[i] = *theirs;
    }
    CU_ASSERT_EQUAL(th_unprotect_burst(receiver_of(config), ours, PACKETS), PACKETS);
    for (size_t i = 0; i < PACKETS; i++)
        CU_ASSERT(same_packet(&ours[i], plain[i]));
    srtp_dealloc(outer);
    srtp_dealloc(opener);
    if (inner)
        srtp_dealloc(inner);
}

static void random_rtp_agrees(void)
{
    for (size_t i = 0; i < UNIT_COUNT(suites) * ROUNDS; i++) {
        struct th_session_config config = config_of(suites[i / ROUNDS], 1 + below(60));
        config.encrypted_ids = (const uint8_t[]){1, 4, 5, 10, 12, 13, 17, 20};
        config.encrypted_id_count = i % 2 ? 8 : 0;
        compare_rtp(config);
    }
}

static void random_rtcp_agrees(void)
{
    for (size_t i = 0; i < UNIT_COUNT(suites); i++) {
        struct th_session_config config = config_of(suites[i], 1 + below(60));
        srtp_t sealer = peer(&config, false, ssrc_any_outbound);
        srtp_t opener = peer(&config, false, ssrc_any_inbound);
        struct th_sender *sender = sender_of(config);
        struct th_receiver *receiver = receiver_of(config);
        th_sender_skip_to(sender, SSRC, TH_COUNTER_RTCP, 1); /* where libsrtp starts */
        for (size_t j = 0; j < PACKETS; j++) {
            struct th_packet *plain = report(SSRC);
            plain->len = 8 + 4 * (j ? below(300) : 0);
            unit_fill(&seed, plain->data + 8, plain->len - 8);
            struct th_packet *ours = sealed_rtcp(sender, copy_of(plain));
            struct th_packet *theirs = copy_of(plain);
            CU_ASSERT(by_libsrtp(srtp_protect_rtcp, sealer, theirs) && same_packet(ours, theirs));
            CU_ASSERT(by_libsrtp(srtp_unprotect_rtcp, opener, ours) && same_packet(ours, plain));
            CU_ASSERT(th_unprotect_rtcp(receiver, theirs) == TH_OK && same_packet(theirs, plain));
        }
        srtp_dealloc(sealer);
        srtp_dealloc(opener);
    }
}

static void field_srtcp_nonce(void)
{
    for (size_t i = 0; i < UNIT_COUNT(suites); i++) {
        struct th_session_config config = config_of(suites[i], 1);
        struct th_sender *sender = sender_of(config);
        th_sender_skip_to(sender, SSRC, TH_COUNTER_RTCP, 1);
        struct th_packet *first = sealed_rtcp(sender, report(SSRC));
        th_sender_skip_to(sender, SSRC, TH_COUNTER_RTCP, 129);
        struct th_packet *second = sealed_rtcp(sender, report(SSRC));
        CU_ASSERT(first->index == 1 && second->index == 129);
        CU_ASSERT_NOT_EQUAL(memcmp(first->data + 8, second->data + 8, 16), 0);
        srtp_t opener = peer(&config, false, ssrc_any_inbound);
        CU_ASSERT(by_libsrtp(srtp_unprotect_rtcp, opener, first));
        CU_ASSERT(by_libsrtp(srtp_unprotect_rtcp, opener, second));
        srtp_dealloc(opener);
    }
}

int main(int argc, char **argv)
{
    const CU_TestInfo tests[] = {UNIT_TEST(random_rtp_agrees), UNIT_TEST(random_rtcp_agrees),
                                 UNIT_TEST(field_srtcp_nonce), CU_TEST_INFO_NULL};
    return run_with_libsrtp(argc, argv, "srtp against libsrtp", tests);
}
