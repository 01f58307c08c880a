/* The table of next hops, on a clock that the test turns. */
#include <errno.h>

#include "control/link/neighbours.h"
#include "reference.h"

#define CROWD 50000

struct user {
    struct th_link_watch watch;
    unsigned calls;
    unsigned refusals;
    uint8_t mac;
    bool leaves;
};

static struct th_neighbours *table;
static struct {
    unsigned broadcasts;
    unsigned unicasts;
    unsigned datagrams;
} sent;
static struct user crowd[CROWD];

static void solicit(void *context, const struct th_address *hop, const uint8_t *mac)
{
    (void)context, (void)hop;
    *(mac ? &sent.unicasts : &sent.broadcasts) += 1;
}

/* Each datagram is one byte: its place in the order. */
static void send_held(void *context, const struct th_address *to, const uint8_t *mac,
                      const uint8_t *data, size_t len)
{
    (void)context;
    CU_ASSERT(to->port == 6000 && mac[5] == 7 && len == 1 && data[0] == sent.datagrams);
    sent.datagrams++;
}

static int changed(struct th_link_watch *watch, const uint8_t mac[TH_MAC_LEN])
{
    struct user *user = (struct user *)watch;
    if (user->calls++ < user->refusals)
        return -EAGAIN;
    user->mac = mac[5];
    if (user->leaves)
        th_neighbours_unwatch(table, watch);
    return 0;
}

static void start_afresh(void)
{
    th_neighbours_free(table);
    table = th_neighbours_new(&(struct th_neighbours_io){solicit, send_held, NULL});
    memset(&sent, 0, sizeof(sent));
    for (size_t i = 0; i < CROWD; i++)
        crowd[i] = (struct user){.watch.changed = changed};
}

static struct th_address hop_of(unsigned number)
{
    return th_address_of(TH_IPV4, &(uint32_t){htobe32(0x0a000000 + number)});
}

static void watch(unsigned user, unsigned number)
{
    struct th_address hop = hop_of(number);
    CU_ASSERT_EQUAL(th_neighbours_watch(table, &crowd[user].watch, &hop), 0);
}

static int hold(unsigned number, uint8_t byte)
{
    struct th_address hop = hop_of(number);
    struct th_address to = address_of("192.0.2.1:6000");
    return th_neighbours_hold(table, &hop, &to, &byte, 1);
}

/* The last byte of the MAC, or 0. */
static uint8_t mac_of(unsigned number)
{
    struct th_address hop = hop_of(number);
    const uint8_t *mac = th_neighbours_find(table, &hop);
    return mac ? mac[5] : 0;
}

static void hear(unsigned number, uint8_t mac, bool asks, bool overrides)
{
    th_neighbours_learn(table,
                        &(struct th_mac_binding){hop_of(number), {2, [5] = mac}, asks, overrides});
    while (th_neighbours_notify(table))
        continue;
}

static void pass(unsigned ms)
{
    for (unsigned i = 0; i < TH_LINK_TICKS(ms); i++) {
        th_neighbours_tick(table);
        th_neighbours_notify(table);
    }
}

static void watchers_hear_of_each_new_mac_once(void)
{
    start_afresh();
    watch(0, 1);
    watch(1, 1);
    CU_ASSERT(sent.broadcasts == 1 && mac_of(1) == 0);
    hear(1, 7, false, false);
    hear(1, 7, false, true);
    hear(1, 8, false, false);
    CU_ASSERT(mac_of(1) == 7 && crowd[0].mac == 7 && crowd[0].calls == 1 && crowd[1].calls == 1);
    watch(1, 2);
    hear(1, 8, false, true);
    CU_ASSERT(mac_of(1) == 8 && crowd[0].mac == 8 && crowd[1].calls == 1);
}

static void a_watcher_may_refuse_or_leave(void)
{
    start_afresh();
    crowd[0].refusals = 3;
    crowd[1].leaves = true;
    watch(1, 1);
    watch(0, 1);
    hear(1, 7, false, true);
    pass(200);
    CU_ASSERT(crowd[0].calls == 4 && crowd[0].mac == 7 && crowd[1].mac == 7);
    hear(1, 8, false, true);
    CU_ASSERT(crowd[0].mac == 8 && crowd[1].mac == 7);
}

static void retries_back_off_and_end_with_the_watch(void)
{
    start_afresh();
    watch(0, 1);
    pass(1000);
    CU_ASSERT_EQUAL(sent.broadcasts, 3);
    pass(39000);
    CU_ASSERT_EQUAL(sent.broadcasts, 14);
    watch(1, 1);
    CU_ASSERT_EQUAL(sent.broadcasts, 15);
    th_neighbours_unwatch(table, &crowd[0].watch);
    th_neighbours_unwatch(table, &crowd[1].watch);
    th_neighbours_unwatch(table, &crowd[1].watch);
    pass(10000);
    CU_ASSERT(sent.broadcasts == 15 && sent.unicasts == 0);
}

static void entries_are_refreshed_and_age(void)
{
    start_afresh();
    watch(0, 1);
    hear(1, 7, false, true);
    hear(2, 9, true, true);
    hear(3, 9, false, true);
    CU_ASSERT(mac_of(2) == 9 && mac_of(3) == 0);
    pass(TH_NEIGHBOUR_REFRESH_MS - TH_LINK_TICK_MS);
    CU_ASSERT_EQUAL(sent.unicasts, 0);
    pass(TH_LINK_TICK_MS);
    CU_ASSERT(sent.unicasts == 1 && mac_of(1) == 7 && mac_of(2) == 0);
    pass(4000);
    CU_ASSERT(sent.unicasts == 2 && sent.broadcasts == 4 && mac_of(1) == 0);
    hear(1, 8, false, false);
    CU_ASSERT_EQUAL(crowd[0].mac, 8);

    th_neighbours_refresh(table);
    pass(TH_LINK_TICK_MS);
    CU_ASSERT_EQUAL(sent.unicasts, 3);
    hear(1, 8, false, false);
    struct th_address hop = hop_of(1);
    th_neighbours_recheck(table, &hop);
    pass(TH_LINK_TICK_MS);
    CU_ASSERT_EQUAL(sent.unicasts, 4);
}

static void datagrams_are_held_briefly_and_within_bounds(void)
{
    start_afresh();
    for (uint8_t i = 0; i < TH_HELD_PER_NEIGHBOUR; i++)
        CU_ASSERT_EQUAL(hold(1, i), 0);
    CU_ASSERT_EQUAL(hold(1, 0), -ENOBUFS);
    hear(1, 7, false, true);
    CU_ASSERT_EQUAL(sent.datagrams, TH_HELD_PER_NEIGHBOUR);

    for (unsigned i = 0; i <= TH_HELD_MAX; i++)
        CU_ASSERT_EQUAL(hold(2 + i, 0), i < TH_HELD_MAX ? 0 : -ENOBUFS);
    pass(4000);
    hear(2, 7, true, true);
    CU_ASSERT_EQUAL(sent.datagrams, TH_HELD_PER_NEIGHBOUR);
    CU_ASSERT_EQUAL(hold(3, 0), 0);
}

static void strangers_cannot_fill_the_table(void)
{
    start_afresh();
    watch(0, 0);
    unsigned known = 0;
    for (unsigned i = 0; i < CROWD; i++)
        hear(i, 7, true, true);
    for (unsigned i = 1; i < CROWD; i++)
        known += mac_of(i) != 0;
    CU_ASSERT(known == TH_UNWATCHED_MAX && mac_of(0) == 7 && mac_of(CROWD - 1) == 7);
}

static void requests_for_a_crowd_are_paced(void)
{
    start_afresh();
    for (unsigned i = 0; i < CROWD; i++)
        watch(i, i);
    for (unsigned ticks = 1; ticks < CROWD / TH_REQUESTS_PER_TICK; ticks++) {
        CU_ASSERT_EQUAL(sent.broadcasts, ticks * TH_REQUESTS_PER_TICK);
        pass(TH_LINK_TICK_MS);
    }
}

static void a_crowd_behind_one_gateway_is_told_in_batches(void)
{
    start_afresh();
    for (unsigned i = 0; i < CROWD; i++)
        watch(i, 1);
    th_neighbours_learn(table, &(struct th_mac_binding){.address = hop_of(1), .mac = {2, [5] = 7}});
    CU_ASSERT(th_neighbours_notify(table));
    hear(1, 8, false, true);
    unsigned told = 0;
    for (unsigned i = 0; i < CROWD; i++)
        told += crowd[i].mac == 8;
    CU_ASSERT(told == CROWD && sent.broadcasts == 1);
}

int main(void)
{
    static const CU_TestInfo tests[] = {
        UNIT_TEST(watchers_hear_of_each_new_mac_once),
        UNIT_TEST(a_watcher_may_refuse_or_leave),
        UNIT_TEST(retries_back_off_and_end_with_the_watch),
        UNIT_TEST(entries_are_refreshed_and_age),
        UNIT_TEST(datagrams_are_held_briefly_and_within_bounds),
        UNIT_TEST(strangers_cannot_fill_the_table),
        UNIT_TEST(requests_for_a_crowd_are_paced),
        UNIT_TEST(a_crowd_behind_one_gateway_is_told_in_batches),
        CU_TEST_INFO_NULL,
    };
    int status = unit_run("neighbours", tests);
    th_neighbours_free(table);
    return status;
}
