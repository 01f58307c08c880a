/* The route table, against a list. */
#include "datapath/tables/room.h"
#include "datapath/tables/route.h"
#include "unit.h"

#define ROUTES 200
#define KEYS 60

static struct th_routes table;
static struct th_route routes[ROUTES];
static struct th_peer peers[4];
static struct th_stream stream;

/* Neighbouring keys differ in one part alone. */
static struct th_route_key key_for(unsigned number)
{
    struct th_address address = {.port = number / 2 % 2};
    address.ip[0] = number / 4 % 2;
    address.ip[15] = number / 8 % 2;
    return th_route_key(number % 2 ? TH_ROUTE_EXACT : TH_ROUTE_ADDRESS, &address, number / 16);
}

/* `linked` says when each route was linked, or is 0. */
static void check_key(unsigned key, const unsigned *linked)
{
    unsigned expected = 0;
    for (unsigned i = key; i < ROUTES; i += KEYS)
        expected += linked[i] != 0;
    unsigned previous = 0;
    for (struct th_route *route = th_route_find(&table, key_for(key)); route;
         route = th_route_find_next(route), expected--) {
        CU_ASSERT_FATAL((route - routes) % KEYS == key && linked[route - routes] > previous);
        previous = linked[route - routes];
    }
    CU_ASSERT_FATAL(expected == 0);
}

static void test_routes_are_found_oldest_first(void)
{
    /* With seeds of 0 all keys share a bucket. */
    for (uint64_t spread = 0, seed = 1; spread < 2; spread++) {
        unsigned linked[ROUTES] = {0};
        memset(&table, 0, sizeof(table));
        for (size_t i = 0; i < UNIT_COUNT(table.seeds); i++)
            table.seeds[i] = spread * (unit_random(&seed) | 1);
        for (unsigned step = 1; step < 5000; step++) {
            unsigned i = unit_random(&seed) % ROUTES;
            routes[i].key = key_for(i % KEYS);
            (linked[i] ? th_route_unlink : th_route_link)(&table, &routes[i]);
            linked[i] = linked[i] ? 0 : step;
            check_key(i % KEYS, linked);
            check_key(unit_random(&seed) % KEYS, linked);
        }
    }
}

static void link_route(unsigned i, struct th_route_key key, unsigned peer, bool has_stream)
{
    routes[i].key = key;
    routes[i].peer = &peers[peer];
    routes[i].stream = has_stream ? &stream : NULL;
    th_route_link(&table, &routes[i]);
}

static void test_a_reader_on_an_unlinked_route_finds_a_replacement(void)
{
    memset(&table, 0, sizeof(table));
    struct th_route_key wanted = key_for(1);
    link_route(0, key_for(0), 0, true);
    link_route(1, wanted, 1, true);
    link_route(2, wanted, 1, true);
    th_route_unlink(&table, &routes[1]);
    th_route_unlink(&table, &routes[0]);
    CU_ASSERT_PTR_EQUAL(th_route_match(&routes[0], &wanted), &routes[2]);
}

static void test_candidates_come_best_first(void)
{
    memset(&table, 0, sizeof(table));
    const struct th_address source = {.port = 9};
    link_route(0, th_route_key(TH_ROUTE_ANY, NULL, 0), 3, false);
    link_route(1, th_route_key(TH_ROUTE_ADDRESS, &source, 0), 0, false);
    link_route(2, th_route_key(TH_ROUTE_ADDRESS, &source, 0), 2, false);
    link_route(3, th_route_key(TH_ROUTE_SSRC, NULL, 7), 0, true);
    link_route(4, th_route_key(TH_ROUTE_SSRC, NULL, 7), 1, true);
    link_route(5, th_route_key(TH_ROUTE_EXACT, &source, 7), 0, true);

    /* The best peer is not offered the packet twice, and RTP needs a stream. */
    const struct th_route *const order[] = {&routes[5], &routes[4], &routes[2], &routes[0], NULL};
    for (unsigned i = 0; i < UNIT_COUNT(order); i++) {
        CU_ASSERT_PTR_EQUAL(th_route_candidate(&table, &source, 7, true, i), order[i]);
        CU_ASSERT_PTR_EQUAL(th_route_candidate(&table, &source, 7, false, i),
                            i < 2 ? order[i] : NULL);
    }
    CU_ASSERT_PTR_NULL(th_route_candidate(&table, &source, 8, false, 0));
}

int main(void)
{
    static const CU_TestInfo tests[] = {
        UNIT_TEST(test_routes_are_found_oldest_first),
        UNIT_TEST(test_a_reader_on_an_unlinked_route_finds_a_replacement),
        UNIT_TEST(test_candidates_come_best_first),
        CU_TEST_INFO_NULL,
    };
    return unit_run("route", tests);
}
