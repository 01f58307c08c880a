/* What the relay sends when peers with valid keys fill a datagram with RTCP every millisecond. */
#include "party.h"
#include "rtp/xr.h"

#define SECONDS 4
#define LISTENERS 3
#define PACKETS_PER_SECOND 100

/* The documented bounds. */
#define RESENT_AT_ONCE 512
#define RESENT_PER_SECOND 200
#define RESENT_SHARE 4
#define KEYFRAMES_IN_4_SECONDS 4 /* at 0, 0.5, 1 and 2 s */
#define ANSWERS_PER_SECOND 5

static struct party *speaker;
static struct party *listeners[LISTENERS];

/* Appends one RTCP packet, or returns false if there is no room. */
typedef bool write_fn(struct th_rtcp_writer *writer, const struct party *party);

static void open_room(void)
{
    stage_open(1);
    speaker = publisher("room", "'nack': true");
    for (unsigned i = 0; i < LISTENERS; i++)
        listeners[i] = subscriber("room");
    party_send(speaker, 20);
    party_exchange();
}

static void send_full(const struct party *party, write_fn *write)
{
    struct datagram datagram;
    struct th_rtcp_writer writer = party_begin_rtcp(party, &datagram);
    while (write(&writer, party))
        continue;
    party_send_rtcp(party, &datagram, &writer);
}

static void pester(write_fn *write)
{
    open_room();
    for (unsigned ms = 0; ms < 1000 * SECONDS; ms++) {
        party_send(speaker, ms % (1000 / PACKETS_PER_SECOND) == 0);
        send_full(listeners[ms % 2], write);
        stage_advance(TH_MS);
        party_collect();
    }
    CU_ASSERT_EQUAL(counted(TH_COUNT_RTCP_RECEIVED), 1000 * SECONDS);
    /* The last listener asks for nothing. */
    const struct party *quiet = listeners[LISTENERS - 1];
    CU_ASSERT(quiet->media == speaker->seq && quiet->repeats + quiet->rtcp == 0);
}

static bool write_nack(struct th_rtcp_writer *writer, const struct party *party)
{
    uint16_t seqs[17];
    for (unsigned i = 0; i < UNIT_COUNT(seqs); i++)
        seqs[i] = party->last_seq - 16 + i;
    return th_rtcp_write_nack(writer, party->ssrc, speaker->ssrc, seqs, UNIT_COUNT(seqs));
}

static void test_nack(void)
{
    pester(write_nack);
    for (unsigned i = 0; i < 2; i++) {
        const struct party *party = listeners[i];
        unsigned earned = RESENT_AT_ONCE + RESENT_PER_SECOND * SECONDS;
        CU_ASSERT(party->repeats >= earned - 1);
        CU_ASSERT(party->repeats <= earned + party->media / RESENT_SHARE);
    }
    CU_ASSERT(dropped(TH_DROP_NACK_LIMIT) > 0 && counted(TH_COUNT_NACKS_SENT) == 0);
    stage_close();
}

static bool write_keyframe_requests(struct th_rtcp_writer *writer, const struct party *party)
{
    return th_rtcp_write_pli(writer, party->ssrc, speaker->ssrc) &&
           th_rtcp_write_fir(writer, party->ssrc,
                             (struct th_fir){speaker->ssrc, (uint8_t)writer->len});
}

static void test_pli_and_fir(void)
{
    pester(write_keyframe_requests);
    CU_ASSERT_EQUAL(counted(TH_COUNT_KEYFRAME_REQUESTS), KEYFRAMES_IN_4_SECONDS);
    CU_ASSERT(speaker->rtcp <= KEYFRAMES_IN_4_SECONDS + SECONDS); /* and a report each second */
    stage_close();
}

static bool write_reference_time(struct th_rtcp_writer *writer, const struct party *party)
{
    return th_xr_write_reference(writer, party->ssrc, stage.now << 16);
}

static void test_xr(void)
{
    pester(write_reference_time);
    CU_ASSERT_EQUAL(listeners[0]->rtcp, ANSWERS_PER_SECOND * SECONDS);
    stage_close();
}

static bool write_report_and_bye(struct th_rtcp_writer *writer, const struct party *party)
{
    uint32_t ssrcs[] = {speaker->ssrc, party->ssrc};
    return th_rtcp_write_report(writer, ssrcs[0], &(struct th_sender_info){0}, NULL, 0) &&
           th_rtcp_write_report(writer, ssrcs[1], &(struct th_sender_info){0}, NULL, 0) &&
           th_rtcp_write_bye(writer, ssrcs, UNIT_COUNT(ssrcs));
}

static void test_a_subscribers_sr_and_bye_go_nowhere(void)
{
    pester(write_report_and_bye);
    CU_ASSERT(listeners[0]->rtcp + listeners[1]->rtcp == 0 && speaker->rtcp <= SECONDS);
    stage_close();
}

static void test_a_publishers_sr_and_bye_are_multiplied_no_more_than_its_media(void)
{
    open_room();
    for (unsigned i = 0; i < 10; i++)
        send_full(speaker, write_report_and_bye);
    /* One SR for each datagram, and one BYE until the stream flows again. */
    CU_ASSERT_EQUAL(party_exchange(), (10 + 1) * LISTENERS);
    stage_close();
}

int main(void)
{
    static const CU_TestInfo tests[] = {
        UNIT_TEST(test_nack),
        UNIT_TEST(test_pli_and_fir),
        UNIT_TEST(test_xr),
        UNIT_TEST(test_a_subscribers_sr_and_bye_go_nowhere),
        UNIT_TEST(test_a_publishers_sr_and_bye_are_multiplied_no_more_than_its_media),
        CU_TEST_INFO_NULL,
    };
    return stage_run("amplification", tests);
}
