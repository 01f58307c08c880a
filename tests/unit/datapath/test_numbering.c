/* The outgoing indexes, against a model that remembers every index it has seen. */
#include <stdlib.h>

#include "datapath/tables/numbering.h"
#include "unit.h"

#define FIRST_POSITION 100000
#define POSITIONS (1 << 16)
#define INDEXES (1 << 19)
#define NONE UINT64_MAX

static struct th_mark mark;
static struct th_mark total;
static struct th_mark rtcp;
static struct th_key_usage usage;
static struct th_numbering numbering;

static void begin(uint64_t mark_value)
{
    th_mark_store(&mark, mark_value);
    th_mark_store(&total, 0);
    th_mark_store(&rtcp, 0);
    usage = (struct th_key_usage){.total = &total, .rtcp = &rtcp};
    numbering = (struct th_numbering){0};
    th_numbering_bind(&numbering, &mark);
}

/* As the datapath claims: the quick way where it may. NONE if it is refused. */
static uint64_t claim(struct th_skips *skips, uint64_t position)
{
    uint64_t index = 0;
    index = numbering.next;
    if (th_numbering_claim_next(&numbering, skips, position))
        return index;
    return th_numbering_claim(&numbering, skips, &usage, position, (uint16_t)position, &index) ==
                   TH_CLAIM_OK
               ? index
               : NONE;
}

static struct model {
    uint64_t seed;
    struct th_skips *skips;
    uint64_t top;     /* one above the highest position that has arrived */
    uint64_t floor;   /* of the current map */
    uint64_t changed; /* positions below it look different now */
    uint64_t base;    /* indexes below it belong to earlier maps */
    uint64_t next;    /* one above every index given out */
    uint64_t anchor;  /* the first position of the current map that had an index, or NONE */
    unsigned slack;   /* indexes that a crash may have left unused */
    unsigned claims;  /* under the key */
    unsigned recalls; /* that succeeded */
    struct {
        bool arrived;
        bool skipped;
        uint64_t index;
    } positions[POSITIONS];
    uint32_t owners[INDEXES]; /* the position that has each index; 0 if none */
} model;

#define AT(position) model.positions[(position)-FIRST_POSITION]

static unsigned below(unsigned limit)
{
    return unit_random(&model.seed) % limit;
}

/* Every position that was not skipped takes one index, whether it arrived or not. */
static uint64_t expected_index(uint64_t position)
{
    uint64_t index = AT(model.anchor).index;
    for (uint64_t p = model.anchor; p < position; p++)
        index += !AT(p).skipped;
    for (uint64_t p = position; p < model.anchor; p++)
        index -= !AT(p).skipped;
    return index;
}

static void check_index(uint64_t position, uint64_t index)
{
    CU_ASSERT_FATAL(position >= model.floor && index >= model.base && index < INDEXES);
    CU_ASSERT_FATAL(model.owners[index] == 0);
    CU_ASSERT_FATAL(th_mark_load(&mark) > index && th_mark_load(&mark) <= INDEXES);
    CU_ASSERT_FATAL(th_mark_load(&total) >= ++model.claims);
    if (model.anchor != NONE) {
        CU_ASSERT_FATAL(index == expected_index(position));
    } else if (model.next == 0) {
        CU_ASSERT_FATAL(index == (position & 0x7fff));
    } else {
        CU_ASSERT_FATAL(index <= model.next + model.slack + (position - model.floor));
    }
    AT(position).index = index;
    model.owners[index] = (uint32_t)position;
    model.next = index >= model.next ? index + 1 : model.next;
    model.anchor = model.anchor == NONE ? position : model.anchor;
    model.slack = 0;
}

static void arrive(uint64_t position)
{
    if (position < FIRST_POSITION || AT(position).arrived)
        return;
    AT(position).arrived = true;
    bool newest = position >= model.top;
    model.top = newest ? position + 1 : model.top;
    if (model.skips && below(3) == 0) {
        bool skipped = th_numbering_skip(&numbering, model.skips, position);
        CU_ASSERT_FATAL(skipped || !newest);
        AT(position).skipped = skipped;
        if (skipped && model.anchor == NONE && position >= model.floor)
            model.floor = position + 1;
        if (skipped)
            return;
    }
    uint64_t index = claim(model.skips, position);
    if (index != NONE)
        check_index(position, index);
    else
        CU_ASSERT_FATAL(position < model.floor ||
                        (model.anchor != NONE && position < model.anchor));
}

static void recall(void)
{
    uint64_t wanted = model.next - 1 - below(below(4) ? 30 : 1500);
    uint64_t position = 0;
    uint64_t index = 0;
    bool found = th_numbering_recall(&numbering, model.skips, (uint16_t)wanted, &position, &index);
    uint64_t owner = wanted < INDEXES ? model.owners[wanted] : 0;
    /* The history has only the packets within the replay window. */
    if (found && model.top - position <= TH_REPLAY_WINDOW) {
        CU_ASSERT_FATAL(index == wanted && index >= model.base && position >= model.changed);
        CU_ASSERT_FATAL(owner ? position == owner : !AT(position).arrived);
        model.recalls++;
    } else if (!found && owner && wanted >= model.base && owner >= model.changed) {
        CU_ASSERT_FATAL(model.top - owner > TH_REPLAY_WINDOW);
    }
}

static void end_map(void)
{
    th_numbering_restart(&numbering, model.top);
    model.floor = model.top;
    model.base = model.next;
    model.anchor = NONE;
}

/* A new holder of the mark. After a crash the old one had no chance to settle. */
static void change_hands(bool crash)
{
    if (crash)
        model.slack = TH_LEASE - 1;
    else
        th_numbering_settle(&numbering);
    numbering = (struct th_numbering){0};
    th_numbering_bind(&numbering, &mark);
    end_map();
}

static void step(unsigned calm)
{
    unsigned choice = below(calm);
    if (choice == 0) {
        model.top += below(3) * below(100); /* held meanwhile */
        end_map();
    } else if (choice <= 2) {
        change_hands(choice == 1);
    } else if (choice == 3) {
        th_numbering_changed(&numbering, model.changed = model.top);
    } else if (choice % 8 == 0) {
        recall();
    } else if (choice % 8 == 1) {
        arrive(model.top - 1 - below(below(4) ? 10 : TH_REPLAY_WINDOW));
    } else {
        arrive(model.top + (below(5) ? 0 : below(below(100) ? 4 : 1200)));
    }
}

static void test_against_the_model(void)
{
    for (unsigned seed = 0; seed < 24; seed++) {
        struct th_skips skips = {0};
        memset(&model, 0, sizeof(model));
        model.seed = seed;
        model.skips = seed % 2 ? &skips : NULL;
        model.top = FIRST_POSITION + 2 * TH_REPLAY_WINDOW;
        begin(0);
        end_map();
        for (unsigned i = 0; i < 12000 && model.top < FIRST_POSITION + POSITIONS - 2000; i++)
            step(seed % 3 == 0 ? 40 : seed % 3 == 1 ? 400 : 4000);
        CU_ASSERT(model.claims > 2000 && model.recalls > 100);
    }
}

static void test_the_first_index(void)
{
    begin(0);
    CU_ASSERT_EQUAL(claim(NULL, 0x18002), 2);
    CU_ASSERT_EQUAL(claim(NULL, 0x18000), 0);
    CU_ASSERT_EQUAL(claim(NULL, 0x17fff), NONE);

    for (uint64_t used = 0; used < 2; used++) {
        begin(used);
        numbering.has_first_seq = true;
        numbering.first_seq = 65535;
        CU_ASSERT_EQUAL(claim(NULL, FIRST_POSITION), used ? used : 65535);
    }
}

static void test_a_pause_leaves_no_gap_and_a_loss_does(void)
{
    begin(500);
    CU_ASSERT_EQUAL(claim(NULL, 1000), 500);
    CU_ASSERT_EQUAL(claim(NULL, 1002), 502);
    th_numbering_restart(&numbering, 1100);
    CU_ASSERT_EQUAL(claim(NULL, 1001), NONE);
    CU_ASSERT_EQUAL(claim(NULL, 1101), 504);
    CU_ASSERT_EQUAL(claim(NULL, 1100), 503);
    th_numbering_settle(&numbering);
    CU_ASSERT_EQUAL(th_mark_load(&mark), 505);
}

static void test_a_position_that_wrapped_below_zero_is_late(void)
{
    begin(1 << 20);
    CU_ASSERT_EQUAL(claim(NULL, 1000), 1 << 20);
    CU_ASSERT_EQUAL(claim(NULL, (uint64_t)-5), NONE);
}

static void test_srtp_stops_at_the_last_index(void)
{
    for (int with_skips = 0; with_skips < 2; with_skips++) {
        struct th_skips record = {0};
        struct th_skips *skips = with_skips ? &record : NULL;
        begin(TH_SRTP_LIMIT - 3);
        CU_ASSERT_EQUAL(claim(skips, 1000), TH_SRTP_LIMIT - 3);
        CU_ASSERT(usage.near_limit);
        CU_ASSERT_EQUAL(claim(skips, 1002), TH_SRTP_LIMIT - 1);
        for (uint64_t position = 1003; position < 1003 + 2 * TH_LEASE; position++)
            CU_ASSERT_EQUAL(claim(skips, position), NONE);
        CU_ASSERT_EQUAL(claim(skips, 1001), TH_SRTP_LIMIT - 2);
        CU_ASSERT(th_mark_valid(&mark) && th_mark_load(&mark) == TH_SRTP_LIMIT);

        uint64_t index = 0;
        th_numbering_bind(&numbering, &mark);
        th_numbering_restart(&numbering, 2000);
        CU_ASSERT_EQUAL(th_numbering_claim(&numbering, skips, &usage, 2000, 0, &index),
                        TH_CLAIM_EXHAUSTED);
    }
}

static void test_all_ssrcs_share_the_limit_of_a_key(void)
{
    uint64_t index = 0;
    begin(0);
    th_mark_store(&total, TH_SRTP_LIMIT - TH_LEASE);
    for (uint64_t i = 0; i < TH_LEASE + 2; i++)
        CU_ASSERT_EQUAL(claim(NULL, 0x10000 + i), i < TH_LEASE ? i : NONE);
    struct th_mark other;
    th_mark_store(&other, 0);
    CU_ASSERT_FALSE(th_sequence_claim(&other, &usage, &index));
    CU_ASSERT(usage.near_limit && th_mark_load(&total) == TH_SRTP_LIMIT);
}

static void test_repair_streams_stop_at_the_last_index(void)
{
    uint64_t index = 0;
    begin(TH_SRTP_LIMIT - 1);
    CU_ASSERT(th_sequence_claim(&mark, &usage, &index) && index == TH_SRTP_LIMIT - 1);
    CU_ASSERT_FALSE(th_sequence_claim(&mark, &usage, &index));
    CU_ASSERT_EQUAL(th_mark_load(&mark), TH_SRTP_LIMIT);
}

static void test_srtcp_stops_at_the_last_index(void)
{
    uint32_t index = 0;
    begin(0);
    th_mark_store(&rtcp, TH_SRTCP_LIMIT / 2 - 1);
    CU_ASSERT(th_rtcp_claim(&usage, &index) && !usage.near_limit);
    CU_ASSERT(th_rtcp_claim(&usage, &index) && usage.near_limit);
    th_mark_store(&rtcp, TH_SRTCP_LIMIT - 1);
    CU_ASSERT(th_rtcp_claim(&usage, &index) && index == TH_SRTCP_LIMIT - 1);
    CU_ASSERT_FALSE(th_rtcp_claim(&usage, &index));
    CU_ASSERT_EQUAL(th_mark_load(&rtcp), TH_SRTCP_LIMIT);
}

int main(void)
{
    static const CU_TestInfo tests[] = {
        UNIT_TEST(test_against_the_model),
        UNIT_TEST(test_the_first_index),
        UNIT_TEST(test_a_pause_leaves_no_gap_and_a_loss_does),
        UNIT_TEST(test_a_position_that_wrapped_below_zero_is_late),
        UNIT_TEST(test_srtp_stops_at_the_last_index),
        UNIT_TEST(test_all_ssrcs_share_the_limit_of_a_key),
        UNIT_TEST(test_repair_streams_stop_at_the_last_index),
        UNIT_TEST(test_srtcp_stops_at_the_last_index),
        CU_TEST_INFO_NULL,
    };
    return unit_run("numbering", tests);
}
