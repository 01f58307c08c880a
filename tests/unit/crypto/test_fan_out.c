/*
 * Fan-outs on every engine, against OpenSSL. Every text, packet and lane key lies against a guard
 * page, and the form of the key that a fan-out should not need points into one.
 */
#include "engines.h"
#include "guards.h"
#include "reference.h"
#include "unit.h"

#include <string.h>

#define MAX_COPIES 160
#define MAX_FANOUTS 80
#define MARGIN 64 /* a vector's length, on the side of a packet that has no guard page */

static struct subscriber {
    struct test_key keys[2];
    struct th_lane_key *lane_keys[2];
    uint8_t *area;
} subscribers[MAX_COPIES];

static uint8_t *texts[MAX_FANOUTS];
static const void *unreadable;
static uint64_t seed = 1;

/* The next call to the engine. */
static struct th_gcm_fanout fanouts[MAX_FANOUTS];
static struct th_gcm_copy copies[MAX_COPIES];
static unsigned fanout_count, copy_count;

static uint32_t below(uint32_t limit)
{
    return (uint32_t)(unit_random(&seed) % limit);
}

static void make_keys(struct th_crypto *crypto)
{
    for (struct subscriber *one = subscribers; one < subscribers + MAX_COPIES; one++) {
        for (unsigned size = 0; size < 2; size++) {
            test_key_init(&one->keys[size], crypto, size ? 32 : 16, &seed);
            unit_fill(&seed, one->lane_keys[size], sizeof(struct th_lane_key));
            crypto->lane_expand(crypto, one->lane_keys[size], &one->keys[size].gcm,
                                one->keys[size].len);
        }
    }
}

static uint8_t *at_either_end(uint8_t *area, size_t len)
{
    return below(2) ? area : area + GUARDED_LEN - len;
}

/* What the packet of copy `index` and the bytes beside it should become. */
static struct outcome {
    const uint8_t *window;
    size_t len;
    uint8_t bytes[GUARDED_LEN];
} outcomes[MAX_COPIES];

static void add_copy(const struct th_crypto *crypto, const struct th_gcm_fanout *fanout)
{
    const struct subscriber *subscriber = &subscribers[copy_count];
    const struct test_key *key = &subscriber->keys[fanout->key_len == 32];
    const bool in_lanes =
        fanout->len <= crypto->lane_max_len && fanout->count >= crypto->lane_min_copies;
    const size_t len = fanout->aad_len + fanout->len + TH_GCM_TAG_LEN;
    struct outcome *outcome = &outcomes[copy_count];
    struct th_gcm_copy *copy = &copies[copy_count++];

    copy->key = in_lanes ? unreadable : &key->gcm;
    copy->lane_key = in_lanes ? subscriber->lane_keys[fanout->key_len == 32] : unreadable;
    copy->packet = at_either_end(subscriber->area, len);
    unit_fill(&seed, copy->packet, fanout->aad_len);
    unit_fill(&seed, copy->iv, sizeof(copy->iv));

    const size_t before = copy->packet == subscriber->area ? 0 : MARGIN;
    struct th_gcm_job job = {
        .aad = copy->packet, .aad_len = fanout->aad_len, .src = fanout->text, .len = fanout->len};
    outcome->window = copy->packet - before;
    outcome->len = len + MARGIN;
    memcpy(outcome->bytes, outcome->window, outcome->len);
    memcpy(job.iv, copy->iv, sizeof(job.iv));
    reference_seal(key, &job, outcome->bytes + before + fanout->aad_len);
}

static void call(struct th_crypto *crypto)
{
    CU_ASSERT_EQUAL(crypto->gcm_fan_out(crypto, fanouts, fanout_count), 0);
    for (unsigned i = 0; i < copy_count; i++)
        CU_ASSERT(memcmp(outcomes[i].window, outcomes[i].bytes, outcomes[i].len) == 0);
    fanout_count = copy_count = 0;
}

static void add(struct th_crypto *crypto, uint8_t key_len, uint32_t aad_len, uint32_t len,
                uint32_t count)
{
    if (fanout_count == MAX_FANOUTS || copy_count + count > MAX_COPIES)
        call(crypto);
    fanouts[fanout_count] = (struct th_gcm_fanout){.text = at_either_end(texts[fanout_count], len),
                                                   .copies = copies + copy_count,
                                                   .len = len,
                                                   .aad_len = aad_len,
                                                   .count = count,
                                                   .key_len = key_len};
    for (unsigned i = 0; i < count; i++)
        add_copy(crypto, &fanouts[fanout_count]);
    fanout_count++;
}

/* Five copies fill the lanes of any width and leave one over. */
ENGINE_TEST(every_length_agrees_in_calls_of_mixed_shapes)
{
    const uint32_t lengths = 1501, stride = 577; /* coprime, so the order is scrambled */

    make_keys(crypto);
    for (uint32_t i = 0; i < lengths; i++) {
        for (uint8_t key_len = 16; key_len <= 32; key_len += 16) {
            add(crypto, key_len, 12 + below(21), i * stride % lengths, 5);
            add(crypto, key_len, below(97), (i + key_len) * stride % lengths, 1 + below(4));
        }
        if (below(8) == 0)
            call(crypto);
    }
    call(crypto);
}

ENGINE_TEST(every_count_agrees)
{
    make_keys(crypto);
    for (uint32_t count = 1; count <= 70; count++) {
        for (uint8_t key_len = 16; key_len <= 32; key_len += 16) {
            add(crypto, key_len, 20, below(400), count);
            call(crypto);
        }
    }
}

ENGINE_TEST(every_aad_length_agrees)
{
    make_keys(crypto);
    for (uint32_t aad_len = 0; aad_len <= 300; aad_len++) {
        add(crypto, 16, aad_len, aad_len % 34, 5);
        add(crypto, 32, aad_len, 179, 5);
    }
    call(crypto);
}

/* More jobs, and more leftover copies, than a driver gathers at once. */
ENGINE_TEST(a_call_may_hold_many_small_fan_outs)
{
    make_keys(crypto);
    for (uint32_t count = 1; count <= 6; count++) {
        for (unsigned i = 0; i < MAX_FANOUTS; i++)
            add(crypto, 16, 12, below(200), count);
        call(crypto);
    }
}

/* The counter carries into its second byte near 4 KiB, and 16-bit lengths end at 64 KiB. */
ENGINE_TEST(long_texts_cross_the_counter_and_length_limits)
{
    make_keys(crypto);
    for (uint32_t len = 4040; len <= 4120; len += 5)
        add(crypto, len % 2 ? 16 : 32, 20, len, 5);
    add(crypto, 16, 20, 65540, 5);
    call(crypto);
}

ENGINE_TEST(an_empty_call_is_allowed)
{
    call(crypto);
}

/* Without this, the tests above would not prove that lanes leave the full keys alone. */
ENGINE_TEST(vaes_seals_a_room_of_ten_in_lanes)
{
    if (strcmp(crypto->driver, "vaes") == 0)
        CU_ASSERT(crypto->lane_min_copies <= 9 && crypto->lane_max_len >= 240);
}

int main(void)
{
    static const CU_TestInfo tests[] = {
        UNIT_TEST(every_length_agrees_in_calls_of_mixed_shapes),
        UNIT_TEST(every_count_agrees),
        UNIT_TEST(every_aad_length_agrees),
        UNIT_TEST(a_call_may_hold_many_small_fan_outs),
        UNIT_TEST(long_texts_cross_the_counter_and_length_limits),
        UNIT_TEST(an_empty_call_is_allowed),
        UNIT_TEST(vaes_seals_a_room_of_ten_in_lanes),
        CU_TEST_INFO_NULL,
    };

    for (struct subscriber *one = subscribers; one < subscribers + MAX_COPIES; one++) {
        uint8_t *keys = map_between_guards(&seed);

        one->lane_keys[0] = (struct th_lane_key *)(keys + GUARDED_LEN) - 1;
        one->lane_keys[1] = (struct th_lane_key *)keys;
        one->area = map_between_guards(&seed);
    }
    for (unsigned i = 0; i < MAX_FANOUTS; i++)
        texts[i] = map_between_guards(&seed);
    unreadable = texts[0] + GUARDED_LEN;
    return unit_run("crypto fan-out", tests);
}
