#include "recording.h"
#include "video/splice.h"

#define TICKS 3000 /* between pictures */
#define NO_REPORT ((struct th_source_clock){0})
#define NTP(milliseconds) ((UINT64_C(4000000000) << 32) + ((uint64_t)(milliseconds) << 32) / 1000)
#define LEFT_OUT (-1)

static struct th_splice splice;
static struct th_rewrite rewrite;
static uint64_t now;

static struct th_frame_ids vp8(unsigned picture, unsigned bits)
{
    return (struct th_frame_ids){.timestamp = picture * TICKS,
                                 .picture_id = picture & ((1u << bits) - 1),
                                 .picture_id_bits = bits,
                                 .picture_id_at = 2,
                                 .closes_gaps = true};
}

/* The picture id that the receiver sees. */
static int send(struct th_frame_ids ids)
{
    if (!th_splice_next(&splice, &ids, now, &rewrite))
        return LEFT_OUT;
    return (ids.picture_id + rewrite.picture_id) & ((1 << ids.picture_id_bits) - 1);
}

static void skip(struct th_frame_ids ids)
{
    th_splice_skip(&splice, &ids);
}

static void start_with(struct th_frame_ids ids)
{
    splice = (struct th_splice){0};
    now = 5000000;
    skip(ids);
    th_splice_switch(&splice, &ids, false, NO_REPORT, NO_REPORT, 90000, now);
    CU_ASSERT_EQUAL(send(ids), ids.picture_id);
    CU_ASSERT(memcmp(&rewrite, &(struct th_rewrite){0}, sizeof(rewrite)) == 0);
}

static void switch_to(struct th_frame_ids ids, bool keyframe)
{
    th_splice_switch(&splice, &ids, keyframe, NO_REPORT, NO_REPORT, 90000, now);
}

/* By how much the timestamp moves from 1,000,000 when a source with this one takes over. */
static int32_t step_to(uint32_t timestamp, struct th_source_clock from, struct th_source_clock to,
                       uint64_t wait_ms)
{
    start_with((struct th_frame_ids){.timestamp = 1000000});
    now += 1000 * wait_ms;
    struct th_frame_ids ids = {.timestamp = timestamp};
    th_splice_switch(&splice, &ids, true, from, to, 90000, now);
    send(ids);
    return (int32_t)(timestamp + rewrite.timestamp - 1000000);
}

static void timestamps_follow_sender_reports_that_are_plausible(void)
{
    struct th_source_clock from = {NTP(0), 910000}, to = {NTP(1500), 20000};
    uint32_t same_time = 20000 - 45000;
    CU_ASSERT_EQUAL(step_to(same_time + TICKS, from, to, 70), TICKS);
    CU_ASSERT_EQUAL(step_to(same_time + 3 * 90000, from, to, 70), 70 * 90);
    CU_ASSERT_EQUAL(step_to(same_time + TICKS, from, to, 5000), 5000 * 90);
    /* The other layer's frame of the same picture, or of an earlier one. */
    CU_ASSERT_EQUAL(step_to(same_time, from, to, 0), 90);
    CU_ASSERT_EQUAL(step_to(same_time - TICKS, from, to, 4), 4 * 90);
}

static void timestamps_follow_the_clock_without_reports(void)
{
    CU_ASSERT_EQUAL(step_to(77, NO_REPORT, (struct th_source_clock){NTP(0), 1}, 40), 40 * 90);
    CU_ASSERT(step_to(77, NO_REPORT, NO_REPORT, 24 * 3600000) > 0);
}

static void a_source_that_was_paused_keeps_its_timestamps(void)
{
    struct th_source_clock clock = {NTP(0), 5};
    CU_ASSERT_EQUAL(step_to(1000000 + 900000, clock, clock, 10300), 900000);
    CU_ASSERT_EQUAL(step_to(1000000 + 900000, NO_REPORT, NO_REPORT, 10020), 900000);
}

static void a_switch_goes_on_from_the_highest_timestamp(void)
{
    start_with((struct th_frame_ids){.timestamp = 9000});
    send((struct th_frame_ids){.timestamp = 3000});
    struct th_frame_ids other = {.timestamp = 0x80000000};
    switch_to(other, true);
    send(other);
    CU_ASSERT_EQUAL(other.timestamp + rewrite.timestamp, 9090);
}

/* Each picture has two packets, and some are lost and come late. */
static void check_vp8_run(unsigned bits, uint64_t seed)
{
    int given[2000] = {0};
    unsigned base = 32700, mask = (1u << bits) - 1, next = base + 1;
    start_with(vp8(base, bits));
    given[0] = (int)(base & mask);
    for (unsigned i = 1; i < UNIT_COUNT(given); i++) {
        unsigned fate = unit_random(&seed) % 8, back = unit_random(&seed) % 60;
        given[i] = fate < 3 ? LEFT_OUT : (int)(next++ & mask);
        for (int packet = 0; packet < 2 && fate != 7; packet++) {
            if (fate < 3)
                skip(vp8(base + i, bits));
            else
                CU_ASSERT_EQUAL(send(vp8(base + i, bits)), given[i]);
        }
        if (back <= i && fate != 7) {
            skip(vp8(base + i - back, bits));
            CU_ASSERT_EQUAL(send(vp8(base + i - back, bits)), given[i - back]);
        }
    }
    CU_ASSERT_EQUAL(send(vp8(base + UNIT_COUNT(given) - 100, bits)), LEFT_OUT);
}

static void vp8_ids_close_over_what_was_left_out_but_not_over_what_was_lost(void)
{
    for (uint64_t seed = 0; seed < 10; seed++)
        check_vp8_run(seed % 2 ? 7 : 15, seed);
}

static void vp8_ids_go_on_across_a_switch(void)
{
    start_with(vp8(32767, 15));
    skip(vp8(32768, 15));
    switch_to(vp8(500, 15), true);
    CU_ASSERT_EQUAL(send(vp8(500, 15)), 0);
    CU_ASSERT_EQUAL(send(vp8(499, 15)), LEFT_OUT);
    CU_ASSERT_EQUAL(send(vp8(501, 15)), 1);
    switch_to(vp8(90, 7), false);
    CU_ASSERT_EQUAL(send(vp8(90, 7)), 3);
}

static void a_source_whose_ids_jump_back_is_still_sent(void)
{
    start_with(vp8(9000, 15));
    struct th_frame_ids ids = vp8(20, 15);
    CU_ASSERT_EQUAL(send(ids), 20);
    ids.picture_id = 30000;
    ids.timestamp += TICKS;
    CU_ASSERT_EQUAL(send(ids), 30000);
}

static struct th_frame_ids vp9(unsigned picture, uint8_t tl0_index, uint16_t frame_number)
{
    struct th_frame_ids ids = vp8(picture, 15);
    ids.closes_gaps = false;
    ids.tl0_at = 4;
    ids.tl0_index = tl0_index;
    ids.has_frame_number = true;
    ids.frame_number = frame_number;
    return ids;
}

static bool sends_as(struct th_frame_ids ids, int picture, uint8_t tl0_index, uint16_t frame_number)
{
    return send(ids) == picture && (uint8_t)(ids.tl0_index + rewrite.tl0_index) == tl0_index &&
           (uint16_t)(ids.frame_number + rewrite.frame_number) == frame_number;
}

static void other_counters_keep_their_gaps_and_go_on_across_a_switch(void)
{
    start_with(vp9(10, 254, 65530));
    skip(vp9(11, 254, 65531));
    skip(vp9(12, 255, 65534));
    CU_ASSERT(sends_as(vp9(12, 255, 65535), 12, 255, 65535));
    CU_ASSERT(sends_as(vp9(10, 254, 65530), 10, 254, 65530));
    switch_to(vp9(700, 9, 40), true);
    CU_ASSERT(sends_as(vp9(700, 9, 40), 13, 0, 0));
    skip(vp9(701, 9, 41));
    CU_ASSERT(sends_as(vp9(704, 10, 52), 17, 1, 12));

    /* Padding starts this one, and no reference of its first frame may find an old frame. */
    struct th_frame_ids padding = {.timestamp = 5 * TICKS};
    switch_to(padding, false);
    send(padding);
    CU_ASSERT(sends_as(vp9(6, 77, 7), 17 + 128, 3, 12 + 4097));
}

static void a_rewrite_changes_the_counters_and_nothing_else(void)
{
    static const char *const names[] = {"vp8-L1T3-bare", "vp9-L3T3", "av1-L3T3"};
    const struct th_rewrite none = {0}, some = {0x90000000, 0x7ffe, 0xfffd, 0xfc},
                            back = {0x70000000, 2, 3, 4};
    for (size_t n = 0; n < UNIT_COUNT(names); n++) {
        struct recording *recording = load_recording(names[n]);
        struct th_frame_sources sources = {DEPENDENCY_ID, 0, recording->codec};
        struct th_frame_reader reader = {0};
        for (size_t i = 0; i < recording->count; i++) {
            struct packet packet = recording->packets[i];
            const struct th_rewrite *steps[] = {&none, &some, &back};
            for (size_t j = 0; j < UNIT_COUNT(steps); j++) {
                struct th_frame_ids old, new;
                size_t header_len = header_len_of(&packet);
                read_packet(&reader, sources, &packet, &old);
                th_rewrite_header(steps[j], packet.data, header_len, DEPENDENCY_ID);
                th_rewrite_payload(steps[j], &old, packet.data + header_len);
                read_packet(&reader, sources, &packet, &new);
                CU_ASSERT_EQUAL(new.timestamp - old.timestamp, steps[j]->timestamp);
                CU_ASSERT_EQUAL((new.picture_id - old.picture_id) & 0x7fff,
                                old.picture_id_bits ? steps[j]->picture_id : 0);
                CU_ASSERT_EQUAL((uint8_t)(new.tl0_index - old.tl0_index),
                                old.tl0_at ? steps[j]->tl0_index : 0);
                CU_ASSERT_EQUAL((uint16_t)(new.frame_number - old.frame_number),
                                old.has_frame_number ? steps[j]->frame_number : 0);
                CU_ASSERT_EQUAL(memcmp(packet.data, recording->packets[i].data, packet.len) != 0,
                                steps[j] == &some);
            }
        }
        free(recording);
    }
}

static void a_short_id_stays_short(void)
{
    uint8_t payload[] = {0x90, 0x80, 0x7f, 0x55};
    struct th_frame_ids ids = vp8(0x7f, 7);
    th_rewrite_payload(&(struct th_rewrite){.picture_id = 2}, &ids, payload);
    CU_ASSERT(payload[2] == 1 && payload[3] == 0x55);
}

int main(void)
{
    static const CU_TestInfo tests[] = {
        UNIT_TEST(timestamps_follow_sender_reports_that_are_plausible),
        UNIT_TEST(timestamps_follow_the_clock_without_reports),
        UNIT_TEST(a_source_that_was_paused_keeps_its_timestamps),
        UNIT_TEST(a_switch_goes_on_from_the_highest_timestamp),
        UNIT_TEST(vp8_ids_close_over_what_was_left_out_but_not_over_what_was_lost),
        UNIT_TEST(vp8_ids_go_on_across_a_switch),
        UNIT_TEST(a_source_whose_ids_jump_back_is_still_sent),
        UNIT_TEST(other_counters_keep_their_gaps_and_go_on_across_a_switch),
        UNIT_TEST(a_rewrite_changes_the_counters_and_nothing_else),
        UNIT_TEST(a_short_id_stays_short),
        CU_TEST_INFO_NULL,
    };
    return unit_run("splice", tests);
}
