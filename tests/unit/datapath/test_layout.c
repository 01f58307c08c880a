/* Where the outbounds of a room lie as it fills and empties, with media running. */
#include "party.h"

#define ROOM_MAX 40

static const char *const rooms[] = {"one", "other"};

static void test_rooms_that_fill_in_turn_each_stay_in_one_piece(void)
{
    stage_open(WORKERS);
    const struct party *parties[2][16];
    for (unsigned i = 0; i < 2 * 16; i++)
        parties[i % 2][i / 2] = subscriber(rooms[i % 2]);
    for (unsigned i = 0; i < 2 * 16; i++) {
        const struct th_outbound *first = party_peer(parties[i % 2][0])->out;
        const struct th_outbound *out = party_peer(parties[i % 2][i / 2])->out;
        CU_ASSERT(out == first + i / 2 && out->layer == first->layer + i / 2);
    }
    stage_close();
}

static void exchange(struct party *from, struct party **viewers)
{
    unsigned before[ROOM_MAX];
    unsigned present = 0;
    for (unsigned i = 0; i < ROOM_MAX; i++)
        before[i] = viewers[i] ? viewers[i]->media : 0;
    party_send(from, 1);
    unsigned sent = party_exchange();
    for (unsigned i = 0; i < ROOM_MAX; i++) {
        if (!viewers[i])
            continue;
        present++;
        CU_ASSERT_EQUAL(viewers[i]->media, before[i] + 1);
        CU_ASSERT_EQUAL(th_stat_read(&party_peer(viewers[i])->out->packets), viewers[i]->media);
    }
    CU_ASSERT_EQUAL(sent, present);
}

static void test_keys_and_counters_follow_their_peers_through_every_size(void)
{
    stage_open(WORKERS);
    struct party *from = publisher("room", "");
    struct party *viewers[ROOM_MAX] = {0};
    for (unsigned i = 0; i < ROOM_MAX; i++) {
        viewers[i] = subscriber("room");
        exchange(from, viewers);
    }
    unsigned seed = 1;
    for (unsigned turn = 0; turn < 300; turn++) {
        unsigned i = (unsigned)rand_r(&seed) % ROOM_MAX;
        bool emptying = turn >= 80 && turn < 220;
        if (viewers[i])
            party_leave(viewers[i]);
        viewers[i] = viewers[i] || emptying ? NULL : subscriber("room");
        exchange(from, viewers);
    }
    stage_close();
}

int main(void)
{
    static const CU_TestInfo tests[] = {
        UNIT_TEST(test_rooms_that_fill_in_turn_each_stay_in_one_piece),
        UNIT_TEST(test_keys_and_counters_follow_their_peers_through_every_size),
        CU_TEST_INFO_NULL,
    };
    return stage_run("layout", tests);
}
