/* How often a publisher is asked for a keyframe, when some of its viewers never stop asking. */
#include "party.h"

#define TICK (100 * TH_MS)

static void ask(const struct party *viewer, const struct party *source)
{
    struct datagram datagram;
    struct th_rtcp_writer writer = party_begin_rtcp(viewer, &datagram);
    th_rtcp_write_pli(&writer, viewer->ssrc, source->ssrc);
    party_send_rtcp(viewer, &datagram, &writer);
}

/* Each viewer asks once in `period` ticks, at its own time. Returns the requests that go on. */
static uint64_t pester(struct party **viewers, unsigned count, const struct party *source,
                       unsigned period, unsigned seconds)
{
    uint64_t before = counted(TH_COUNT_KEYFRAME_REQUESTS);
    for (unsigned tick = 0; tick < seconds * TH_SECOND / TICK; tick++) {
        for (unsigned i = 0; i < count; i++) {
            if ((tick + i) % period == 0)
                ask(viewers[i], source);
        }
        stage_settle();
        stage_advance(TICK);
        party_collect();
    }
    return counted(TH_COUNT_KEYFRAME_REQUESTS) - before;
}

static struct party *open_call(struct party **viewers, unsigned count)
{
    stage_open(1);
    struct party *source = publisher("room", "'kind': 'video'");
    for (unsigned i = 0; i < count; i++)
        viewers[i] = subscriber("room");
    pester(NULL, 0, source, 1, 1);
    return source;
}

static void test_bad_viewers_cost_one_keyframe_in_8_s_however_many_they_are(void)
{
    static const struct {
        unsigned count, period;
    } cases[] = {{1, 1}, {1, 2}, {1, 30}, {20, 7}};
    for (size_t i = 0; i < UNIT_COUNT(cases); i++) {
        struct party *viewers[20];
        struct party *source = open_call(viewers, cases[i].count);
        CU_ASSERT(pester(viewers, cases[i].count, source, cases[i].period, 30) <= 10);
        uint64_t settled = pester(viewers, cases[i].count, source, cases[i].period, 80);
        CU_ASSERT(settled >= 9 && settled <= 10);
        stage_close();
    }
}

static uint64_t requests_within_600_ms(const struct party *viewer, const struct party *source)
{
    uint64_t before = counted(TH_COUNT_KEYFRAME_REQUESTS);
    ask(viewer, source);
    stage_settle();
    stage_advance(600 * TH_MS);
    party_collect();
    return counted(TH_COUNT_KEYFRAME_REQUESTS) - before;
}

static void test_a_good_viewer_does_not_wait_for_a_bad_one(void)
{
    struct party *viewers[2];
    struct party *source = open_call(viewers, 2);
    for (unsigned round = 0; round < 5; round++) {
        pester(viewers, 1, source, 2, 21);
        CU_ASSERT_EQUAL(requests_within_600_ms(viewers[1], source), 1);
    }
    stage_close();
}

static void test_a_viewer_that_recovers_is_answered_at_once_again(void)
{
    struct party *viewer;
    struct party *source = open_call(&viewer, 1);
    pester(&viewer, 1, source, 2, 20);
    /* Its last request is late, but not lost. */
    CU_ASSERT_EQUAL(pester(NULL, 0, source, 1, 9), 1);
    for (unsigned i = 0; i < 3; i++)
        CU_ASSERT_EQUAL(requests_within_600_ms(viewer, source), 1);
    stage_close();
}

static void test_another_relay_is_not_backed_off(void)
{
    struct party *link;
    struct party *source = open_call(&link, 1);
    must(party_put(link, parse("{'subscribe': 'all', 'relay': true}")) == 0);
    CU_ASSERT(pester(&link, 1, source, 1, 20) >= 33);
    stage_close();
}

int main(void)
{
    static const CU_TestInfo tests[] = {
        UNIT_TEST(test_bad_viewers_cost_one_keyframe_in_8_s_however_many_they_are),
        UNIT_TEST(test_a_good_viewer_does_not_wait_for_a_bad_one),
        UNIT_TEST(test_a_viewer_that_recovers_is_answered_at_once_again),
        UNIT_TEST(test_another_relay_is_not_backed_off), CU_TEST_INFO_NULL};
    return stage_run("keyframe backoff", tests);
}
