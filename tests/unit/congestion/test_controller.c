/* The controller alone, with one smooth video on a bare link, and with peers that lie. */
#include <string.h>

#include "congestion/controller.h"
#include "unit.h"

#define SECOND TH_MSEC(1000)
#define PACKET 1000
#define PADDING 320
#define LOG_SIZE 65536
#define DELAY TH_MSEC(20)
#define BUFFER TH_MSEC(300)

enum peer {
    HONEST,
    SILENT,
    FLATTERING,
    RANDOM
};

struct packet {
    uint64_t sent;
    int64_t arrival;
    uint32_t size;
    bool received;
};

static struct bench {
    struct th_controller controller;
    struct th_ladder ladder;
    struct th_ladder_history history;
    uint64_t now;
    uint64_t turn;    /* until when a neighbour probes */
    uint64_t claimed; /* and until when this peer does */
    int64_t link;
    int64_t free_at;
    bool polices; /* it drops what is too much, and delays nothing */
    int64_t clock_offset;
    int64_t drift_ppm;
    int64_t fec_percent; /* of the video, with no number */
    enum peer peer;
    uint64_t seed;
    int64_t owed; /* bits of video, times 1,000 */
    struct packet log[LOG_SIZE];
    unsigned sent;
    unsigned acked;
    int64_t padding;
    unsigned changes;
} bench;

static void begin(int64_t link)
{
    memset(&bench, 0, sizeof(bench));
    bench.now = 1000 * SECOND;
    bench.link = link;
    bench.ladder = (struct th_ladder){
        .rates = {150000, 500000, 1500000}, .count = 3, .history = &bench.history};
}

static void send(enum th_traffic traffic, uint16_t size)
{
    int64_t now = (int64_t)bench.now;
    th_controller_sent(&bench.controller, traffic, size, now);
    bool received = bench.free_at < now + (bench.polices ? TH_MSEC(50) : BUFFER);
    if (received)
        bench.free_at = th_most(bench.free_at, now) + th_time_for(size, bench.link);
    int64_t arrival = (bench.polices ? now : bench.free_at) + DELAY;
    if (traffic != TH_TRAFFIC_REPAIR)
        bench.log[bench.sent++ % LOG_SIZE] = (struct packet){now, arrival, size, received};
}

/* Numbers of every size, and those at the edges. */
static uint64_t absurd(void)
{
    uint64_t number = unit_random(&bench.seed) >> unit_random(&bench.seed) % 64;
    return unit_random(&bench.seed) % 2 ? number : ~number;
}

static void give_feedback(void)
{
    for (; bench.acked != bench.sent; bench.acked++) {
        struct packet ack = bench.log[bench.acked % LOG_SIZE];
        if (bench.peer == HONEST && ack.arrival + DELAY > (int64_t)bench.now)
            break;
        ack.arrival += bench.clock_offset + ack.arrival * bench.drift_ppm / 1000000;
        if (bench.peer == FLATTERING)
            ack = (struct packet){ack.sent, (int64_t)ack.sent / 1000, ack.size, true};
        if (bench.peer == RANDOM && absurd() % 4 == 0)
            ack = (struct packet){ack.sent, (int64_t)absurd(), ack.size, absurd() % 4};
        struct th_acks acks = {&(uint32_t){(uint32_t)ack.sent}, &ack.size,
                               ack.received ? &ack.arrival : NULL, 1};
        if (bench.peer != SILENT)
            th_controller_acks(&bench.controller, &acks, bench.now);
    }
    th_controller_acks_end(&bench.controller, bench.now);
}

static void run(int64_t time)
{
    for (uint64_t end = bench.now + time; bench.now < end; bench.now += TH_MSEC(1)) {
        if (bench.now % TH_MSEC(100) == 0)
            give_feedback();
        int8_t step = bench.ladder.step;
        if (bench.now >= th_controller_allocation_time(&bench.controller))
            bench.claimed =
                th_controller_allocate(&bench.controller, &bench.ladder, 1, bench.turn, bench.now);
        bench.changes += bench.ladder.step != step;
        bench.owed += step == TH_STEP_PAUSED ? 0 : bench.ladder.rates[step];
        for (; bench.owed >= PACKET * 8000; bench.owed -= PACKET * 8000) {
            send(TH_TRAFFIC_VIDEO, PACKET);
            if (bench.fec_percent)
                send(TH_TRAFFIC_REPAIR, th_percent(PACKET, bench.fec_percent));
        }
        for (; th_controller_probe_time(&bench.controller) <= bench.now; bench.padding += PADDING)
            send(TH_TRAFFIC_PROBE, PADDING);
    }
}

static bool estimate_is_near(int64_t rate)
{
    int64_t estimate = th_controller_estimate(&bench.controller);
    return estimate > th_percent(rate, 94) && estimate < th_percent(rate, 106);
}

static void test_the_estimate_finds_the_link(void)
{
    CU_ASSERT(sizeof(struct th_controller) <= 1728);
    for (int64_t link = 375000; link < 1600000; link += link / 7) {
        begin(link);
        run(15 * SECOND);
        CU_ASSERT(estimate_is_near(link));
        bench.link = link * 2 / 3;
        run(15 * SECOND);
        CU_ASSERT(estimate_is_near(bench.link));
    }
}

static void test_a_large_step_is_reached_on_a_fast_link(void)
{
    begin(100000000);
    bench.ladder = (struct th_ladder){
        .rates = {150000, 10000000, 20000000, 30000000}, .count = 4, .history = &bench.history};
    run(4 * SECOND);
    CU_ASSERT(bench.ladder.step >= 1);
    run(10 * SECOND);
    CU_ASSERT_EQUAL(bench.ladder.step, 3);
}

static void test_a_policer_is_found_by_loss(void)
{
    begin(3000000);
    bench.polices = true;
    run(10 * SECOND);
    bench.link = 900000;
    run(3 * SECOND);
    CU_ASSERT_EQUAL(bench.ladder.step, 1);
    bench.changes = 0;
    run(30 * SECOND);
    CU_ASSERT_EQUAL(bench.changes, 0);
}

static void test_fec_comes_out_of_the_budget(void)
{
    begin(1900000);
    run(20 * SECOND);
    CU_ASSERT_EQUAL(bench.ladder.step, 2);
    bench.fec_percent = 40;
    run(10 * SECOND);
    bench.changes = 0;
    run(30 * SECOND);
    CU_ASSERT(bench.ladder.step == 1 && bench.changes == 0 && estimate_is_near(bench.link));
}

/* 80 minutes take both clocks past 2^32 microseconds. */
static void test_drift_and_wrap_are_no_congestion(void)
{
    for (int64_t ppm = -500; ppm <= 500; ppm += 1000) {
        begin(2000000);
        bench.drift_ppm = ppm;
        run(10 * SECOND);
        bench.changes = 0;
        run(SECOND * 80 * 60);
        CU_ASSERT(bench.ladder.step == 2 && bench.changes == 0);
    }
}

static void test_a_clock_that_jumps_costs_little(void)
{
    for (int64_t jump = -1000 * SECOND; jump <= 1000 * SECOND; jump += 2000 * SECOND) {
        begin(2500000);
        run(10 * SECOND);
        bench.clock_offset = jump;
        run(15 * SECOND);
        CU_ASSERT_EQUAL(bench.ladder.step, 2);
        run(30 * SECOND);
        bench.link = 800000;
        run(3 * SECOND);
        CU_ASSERT_EQUAL(bench.ladder.step, 1);
    }
}

static void test_without_feedback_nothing_is_held_back(void)
{
    begin(100000);
    bench.peer = SILENT;
    run(2 * SECOND);
    CU_ASSERT_EQUAL(bench.ladder.step, 2);
    run(60 * SECOND);
    th_controller_sent(&bench.controller, TH_TRAFFIC_REPAIR, 1000000, bench.now);
    CU_ASSERT(bench.ladder.step == 2 && bench.padding == 0);
    CU_ASSERT_EQUAL(th_controller_estimate(&bench.controller), 0);
    CU_ASSERT(th_controller_send_time(&bench.controller, 0, bench.now) <= bench.now);
    CU_ASSERT(th_controller_may_repair(&bench.controller, PACKET, bench.now));
}

/* With no audio, nothing but probes brings feedback during the pause. */
static void test_a_lone_video_returns_from_a_pause(void)
{
    for (int silent = 0; silent < 2; silent++) {
        begin(1000000);
        run(10 * SECOND);
        bench.peer = silent ? SILENT : HONEST;
        bench.link = silent ? bench.link : 80000;
        run(20 * SECOND);
        CU_ASSERT_EQUAL(bench.ladder.step, TH_STEP_PAUSED);
        bench.peer = HONEST;
        bench.link = 1000000;
        run(10 * SECOND);
        CU_ASSERT_EQUAL(bench.ladder.step, 1);
    }
}

static void test_a_lone_video_is_tried_again_where_only_reports_come(void)
{
    begin(1000000);
    bench.peer = SILENT;
    for (int i = 0; i < 20 && bench.ladder.step != TH_STEP_PAUSED; i++) {
        run(SECOND);
        th_controller_report(&bench.controller, 200, 0, bench.now);
    }
    run(SECOND);
    CU_ASSERT_EQUAL(bench.ladder.step, TH_STEP_PAUSED);
    run(6 * SECOND);
    CU_ASSERT_EQUAL(bench.ladder.step, 0);
    /* If that too goes unanswered, the peer is gone. */
    run(10 * SECOND);
    bench.changes = 0;
    run(100 * SECOND);
    CU_ASSERT(bench.ladder.step == TH_STEP_PAUSED && bench.changes == 0);
}

/* GStreamer reports once at the start, and then at the random intervals of RFC 3550 6.3.1. */
static void test_reports_that_come_seldom_are_no_silence(void)
{
    begin(3000000);
    bench.peer = SILENT;
    for (int i = 0; i < 5; i++) {
        run(SECOND / 2);
        th_controller_report(&bench.controller, 0, 0, bench.now);
        run(7 * SECOND);
        CU_ASSERT(bench.ladder.step != TH_STEP_PAUSED);
        CU_ASSERT(!bench.controller.estimator.estimate.congested);
        th_controller_report(&bench.controller, 0, 0, bench.now);
    }
}

static void test_a_low_first_remb_pauses_nothing_but_a_cap_holds(void)
{
    begin(3000000);
    bench.peer = SILENT;
    for (uint64_t remb = 30000; remb < 3000000; remb += remb / 4) {
        th_controller_remb(&bench.controller, remb, bench.now);
        run(SECOND);
        CU_ASSERT_NOT_EQUAL(bench.ladder.step, TH_STEP_PAUSED);
    }
    CU_ASSERT_EQUAL(bench.ladder.step, 2);
    for (int i = 0; i < 60; i++) {
        th_controller_remb(&bench.controller, 700000, bench.now);
        run(SECOND);
        CU_ASSERT_EQUAL(bench.ladder.step, 1);
    }
}

/* Returns how long it takes until the next padding packet. */
static int64_t time_to_probe(bool neighbour_probes)
{
    uint64_t start = bench.now;
    for (int64_t before = bench.padding; bench.padding == before; run(TH_MSEC(10)))
        bench.turn = neighbour_probes ? bench.now + SECOND : 0;
    return (int64_t)(bench.now - start);
}

static void test_a_probe_waits_for_its_turn_but_not_for_ever(void)
{
    begin(1000000);
    int64_t alone = time_to_probe(false);
    CU_ASSERT(bench.claimed > bench.now && bench.claimed < bench.now + SECOND / 2);
    begin(1000000);
    int64_t later = time_to_probe(true) - alone;
    CU_ASSERT(later > SECOND && later < 2 * SECOND);

    bench.link = 3000000;
    run(20 * SECOND);
    CU_ASSERT(bench.ladder.step == 2 && bench.claimed < bench.now);
}

static void test_bursts_of_another_flow_cost_no_step(void)
{
    begin(1000000);
    for (int burst = 0; burst < 40; burst++) {
        bench.changes = burst > 10 ? bench.changes : 0;
        bench.free_at = th_most(bench.free_at, (int64_t)bench.now) + TH_MSEC(burst < 5 ? 120 : 200);
        run(TH_MSEC(400));
        bench.free_at = th_most(bench.free_at, (int64_t)bench.now) + (burst < 5 ? 0 : TH_MSEC(200));
        run(TH_MSEC(1600));
    }
    CU_ASSERT(bench.ladder.step == 1 && bench.changes == 0);
    /* A real fall is still heeded. */
    bench.link = 300000;
    run(3 * SECOND);
    CU_ASSERT_EQUAL(bench.ladder.step, 0);
}

static void test_a_keyframe_is_spread_and_its_wait_bounded(void)
{
    for (size_t size = 4000; size <= 400000; size *= 10) {
        begin(1000000);
        run(10 * SECOND);
        uint64_t now = bench.now += SECOND / 10, start = now;
        for (size_t left = size; left; left -= PACKET) {
            now = th_most((int64_t)now,
                          (int64_t)th_controller_send_time(&bench.controller, left, now));
            th_controller_sent(&bench.controller, TH_TRAFFIC_VIDEO, PACKET, now);
        }
        CU_ASSERT(size == 4000 ? now == start : now > start + TH_MSEC(200));
        CU_ASSERT(now < start + TH_MSEC(500));
    }
}

static void test_repairs_get_a_share_and_less_in_congestion(void)
{
    int64_t rates[2] = {0};
    for (int congested = 0; congested < 2; congested++) {
        begin(2000000);
        run(10 * SECOND);
        bench.link = congested ? 1000000 : bench.link;
        run(SECOND);
        for (uint64_t now = bench.now; now < bench.now + 10 * SECOND; now += TH_MSEC(1)) {
            for (; th_controller_may_repair(&bench.controller, PACKET, now);
                 rates[congested] += 800)
                th_controller_sent(&bench.controller, TH_TRAFFIC_REPAIR, PACKET, now);
        }
    }
    CU_ASSERT(rates[0] > 500000 && rates[0] < 700000);
    CU_ASSERT(rates[1] > 0 && rates[1] < 50000);
}

/* The best step is out of reach, so the peer always has a reason to be probed. */
static void test_lies_draw_bounded_padding(void)
{
    for (int turn = 0; turn < 40; turn++) {
        begin(1000000);
        bench.seed = turn;
        bench.ladder.rates[2] = UINT32_MAX;
        for (int second = 0; second < 120; second++) {
            int64_t before = bench.padding;
            if (second % 10 == 0)
                bench.peer = turn ? (enum peer)(unit_random(&bench.seed) % 4) : FLATTERING;
            for (int i = 0; i < 10; i++) {
                if (turn % 4 == 1)
                    th_controller_remb(&bench.controller, absurd(), bench.now);
                if (turn % 2)
                    th_controller_report(&bench.controller, absurd(), absurd(), bench.now);
                run(SECOND / 10);
            }
            CU_ASSERT(bench.padding - before <= 16100000 / 8);
            /* Lies do not take the estimate far beyond what was sent. */
            CU_ASSERT(th_controller_estimate(&bench.controller) < 40000000);
        }
        CU_ASSERT(bench.padding <= (120 + 61) * 2000000 / 8);
        CU_ASSERT(turn || bench.padding > 1000000);
    }
}

static void test_an_endless_probe_is_held_to_its_budget(void)
{
    for (uint32_t goal = 1000000; goal <= 100000000; goal *= 100) {
        struct th_prober prober = {.state = TH_PROBE_SENDING, .rate = TH_RATE_MAX, .goal = goal};
        int64_t bytes = 0, allowed = (goal == 1000000 ? 500000 : 2000000) / 8;
        for (uint64_t now = 100 * SECOND; now < 200 * SECOND; now += TH_MSEC(1)) {
            for (; th_prober_time(&prober) <= now; bytes += PADDING)
                th_prober_sent(&prober, PADDING, true, now);
        }
        CU_ASSERT(bytes > 159 * allowed && bytes < 161 * allowed);
    }
}

/* A run takes a shortcut that a lone packet does not. The clock's low bits wrap on the way. */
static void test_a_run_of_acks_counts_as_its_packets_do_alone(void)
{
    static struct th_timeline whole, apart;
    uint64_t seed = 1;
    uint64_t now = (UINT64_C(1) << 32) - 20 * SECOND;
    for (unsigned round = 0; round < 2000; round++) {
        uint32_t sent[600], sizes[600];
        int64_t arrivals[600];
        size_t count = 1 + unit_random(&seed) % UNIT_COUNT(sent);
        uint64_t spacing = 1 + unit_random(&seed) % (round % 3 ? 100 : 8000);
        uint64_t stall = 1 + unit_random(&seed) % (round % 5 ? 250 : 200000);
        for (size_t i = 0; i < count; i++) {
            now += unit_random(&seed) % spacing;
            sent[i] = (uint32_t)now;
            sizes[i] = 1500 - unit_random(&seed) % (round % 2 ? 1400 : 10);
            arrivals[i] = (int64_t)((now + unit_random(&seed) % 2000) / stall * stall);
        }
        th_timeline_advance(&whole, now);
        th_timeline_advance(&apart, now);
        bool received = round % 7 != 0;
        th_timeline_acks(&whole, &(struct th_acks){sent, sizes, received ? arrivals : NULL, count},
                         now);
        for (size_t i = 0; i < count; i++)
            th_timeline_acks(
                &apart, &(struct th_acks){sent + i, sizes + i, received ? arrivals + i : NULL, 1},
                now);
        CU_ASSERT_FATAL(whole.acked == whole.newest && whole.bunch_at == apart.bunch_at &&
                        memcmp(whole.slots, apart.slots, sizeof(whole.slots)) == 0);
    }
}

int main(void)
{
    const CU_TestInfo tests[] = {
        UNIT_TEST(test_the_estimate_finds_the_link),
        UNIT_TEST(test_a_large_step_is_reached_on_a_fast_link),
        UNIT_TEST(test_a_policer_is_found_by_loss),
        UNIT_TEST(test_fec_comes_out_of_the_budget),
        UNIT_TEST(test_drift_and_wrap_are_no_congestion),
        UNIT_TEST(test_a_clock_that_jumps_costs_little),
        UNIT_TEST(test_without_feedback_nothing_is_held_back),
        UNIT_TEST(test_a_lone_video_returns_from_a_pause),
        UNIT_TEST(test_a_lone_video_is_tried_again_where_only_reports_come),
        UNIT_TEST(test_reports_that_come_seldom_are_no_silence),
        UNIT_TEST(test_a_low_first_remb_pauses_nothing_but_a_cap_holds),
        UNIT_TEST(test_a_probe_waits_for_its_turn_but_not_for_ever),
        UNIT_TEST(test_bursts_of_another_flow_cost_no_step),
        UNIT_TEST(test_a_keyframe_is_spread_and_its_wait_bounded),
        UNIT_TEST(test_repairs_get_a_share_and_less_in_congestion),
        UNIT_TEST(test_lies_draw_bounded_padding),
        UNIT_TEST(test_an_endless_probe_is_held_to_its_budget),
        UNIT_TEST(test_a_run_of_acks_counts_as_its_packets_do_alone),
        CU_TEST_INFO_NULL,
    };
    return unit_run("controller", tests);
}
