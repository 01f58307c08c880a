#include <stdio.h>

#include "recording.h"

struct template
{
    unsigned spatial, temporal, fdiff, chains[3];
    const char *indications;
};

struct structure {
    const struct template *templates;
    size_t count;
    unsigned chain_count;
    const char *protected_by; /* in ns(n) bits, after those of the chain count */
};

/* RTP Payload Format for AV1, A.10.2.1. Both examples list the highest target first. */
static const struct template l1t3_templates[] = {
    {0, 0, 0, {0}, "SSS"}, {0, 0, 4, {4}, "SSS"}, {0, 1, 2, {2}, "SD-"},
    {0, 2, 1, {1}, "D--"}, {0, 2, 1, {3}, "D--"},
};
static const struct structure l1t3 = {l1t3_templates, UNIT_COUNT(l1t3_templates), 1, "01"};

/* A.10.2.3. */
static const struct template shift_templates[] = {
    {0, 0, 0, {0, 0, 0}, "SSSSSSSSS"},   {0, 0, 3, {3, 2, 1}, "------SSS"},
    {0, 0, 12, {12, 8, 1}, "------SSS"}, {0, 1, 6, {6, 2, 7}, "------SD-"},
    {0, 2, 3, {3, 5, 4}, "------D--"},   {0, 2, 3, {9, 5, 10}, "------D--"},
    {0, 2, 3, {3, 11, 4}, "------D--"},  {1, 0, 1, {1, 1, 1}, "SSSSSS---"},
    {1, 0, 6, {4, 6, 5}, "---SSS---"},   {1, 0, 12, {4, 12, 5}, "---SSS---"},
    {1, 1, 6, {10, 6, 11}, "---SD----"}, {1, 2, 3, {1, 3, 2}, "---D-----"},
    {1, 2, 3, {7, 3, 8}, "---D-----"},   {1, 2, 3, {1, 9, 2}, "---D-----"},
    {2, 0, 1, {2, 1, 1}, "SSS------"},   {2, 0, 12, {11, 7, 12}, "SSS------"},
    {2, 1, 6, {5, 1, 6}, "SD-------"},   {2, 2, 3, {2, 4, 3}, "D--------"},
    {2, 2, 3, {8, 4, 9}, "D--------"},   {2, 2, 3, {2, 10, 3}, "D--------"},
};
static const struct structure key_shift = {shift_templates, UNIT_COUNT(shift_templates), 3,
                                           "011 11 11 11 10 10 10 0 0 0"};

static struct th_frame_reader reader;
static uint8_t element[UINT8_MAX];
static size_t bit_count;

static void put(unsigned value, unsigned count)
{
    for (; count; count--, bit_count++)
        element[bit_count / 8] |= (value >> (count - 1) & 1) << (7 - bit_count % 8);
}

/* Takes binary digits and the symbols of table A.1. */
static void put_text(const char *text)
{
    static const char symbols[] = "-DSR";
    for (; *text; text++) {
        if (*text == '0' || *text == '1')
            put(*text - '0', 1);
        else if (*text != ' ')
            put(strchr(symbols, *text) - symbols, 2);
    }
}

static void begin(unsigned template_id, const char *rest)
{
    memset(element, 0, sizeof(element));
    bit_count = 0;
    put(0xc0 | template_id, 8);
    put(template_id, 16);
    put_text(rest);
}

static void begin_with(const struct structure *structure, unsigned offset)
{
    const struct template *templates = structure->templates;
    begin(offset, "10000");
    put(offset, 6);
    put(strlen(templates->indications) - 1, 5);
    for (size_t i = 1; i < structure->count; i++) {
        bool is_higher = templates[i].spatial > templates[i - 1].spatial;
        put(is_higher ? 2 : templates[i].temporal - templates[i - 1].temporal, 2);
    }
    put(3, 2);
    for (size_t i = 0; i < structure->count; i++)
        put_text(templates[i].indications);
    for (size_t i = 0; i < structure->count; i++) {
        if (templates[i].fdiff)
            put(0x10 | (templates[i].fdiff - 1), 5);
        put(0, 1);
    }
    put_text(structure->protected_by);
    for (size_t i = 0; i < structure->count * structure->chain_count; i++)
        put(templates[i / structure->chain_count].chains[i % structure->chain_count], 4);
    put(0, 1);
}

static struct th_frame_info finish(uint16_t seq)
{
    char hex[2 * sizeof(element) + 1] = "";
    for (size_t i = 0; 8 * i < bit_count; i++)
        snprintf(hex + 2 * i, 3, "%02x", element[i]);
    struct packet packet = make_packet(seq, seq, DEPENDENCY_ID, hex, "00");
    return read_packet(&reader, (struct th_frame_sources){DEPENDENCY_ID, 0, 0}, &packet, NULL);
}

static struct th_frame_info read_frame(uint16_t seq, unsigned template_id, const char *rest)
{
    begin(template_id, rest);
    return finish(seq);
}

static void start_with(const struct structure *structure, uint16_t seq, unsigned offset)
{
    reader = (struct th_frame_reader){0};
    CU_ASSERT_FALSE(read_frame(seq - 1, offset, "").known);
    begin_with(structure, offset);
    CU_ASSERT(finish(seq).keyframe);
}

static void reads_the_examples_of_the_specification(void)
{
    const struct structure *examples[] = {&l1t3, &key_shift};
    for (size_t n = 0; n < UNIT_COUNT(examples); n++) {
        start_with(examples[n], 100, 60);
        for (unsigned i = 0; i < examples[n]->count; i++) {
            const struct template *template = &examples[n]->templates[i];
            struct th_frame_info info = read_frame(101 + i, (60 + i) % 64, "");
            CU_ASSERT(info.known && !info.keyframe && info.spatial == template->spatial &&
                      info.temporal == template->temporal);
            size_t targets = strlen(template->indications);
            for (size_t spatial = 0; spatial < targets / 3; spatial++) {
                char symbol = template->indications[targets - 3 * spatial - 3];
                uint32_t full_rate = th_decode_target_bit((struct th_decode_target){spatial, 2});
                CU_ASSERT_EQUAL(info.needed_by >> spatial & 1, symbol != '-');
                CU_ASSERT_EQUAL(!!(info.switch_to & full_rate), symbol == 'S');
            }
        }
        CU_ASSERT_FALSE(read_frame(200, (60 + examples[n]->count) % 64, "").known);
    }
}

static void a_frame_may_bring_its_own_fields(void)
{
    start_with(&l1t3, 1, 0);
    CU_ASSERT_EQUAL(read_frame(2, 1, "").switch_to, UINT32_MAX);
    CU_ASSERT_EQUAL(read_frame(3, 1, "00100 RRS").switch_to, 0x01010101);
    const char *all = "00111 RSS 01 0011 11 000100000000 00 00000100";
    CU_ASSERT_EQUAL(read_frame(4, 1, all).switch_to, 0x03030303);
    begin(1, all);
    bit_count -= 8;
    CU_ASSERT_FALSE(finish(5).known);

    /* A frame with a structure is no keyframe if it refers to another. */
    begin_with(&l1t3, 0);
    element[3] |= 0x10;
    put_text("01 0000 00");
    struct th_frame_info info = finish(6);
    CU_ASSERT(info.known && !info.keyframe);
}

static void the_top_follows_the_active_targets_in_order(void)
{
    start_with(&key_shift, 10, 0);
    CU_ASSERT_EQUAL(read_frame(11, 9, "").needed_by, 0x2);
    CU_ASSERT_EQUAL(read_frame(13, 9, "01000 111111000").needed_by, 0xe);
    read_frame(12, 9, "01000 111111111");
    CU_ASSERT_EQUAL(read_frame(14, 9, "").top_spatial, 1);
    /* The update that turned this layer on again was lost. */
    CU_ASSERT_EQUAL(read_frame(16, 15, "").needed_by, 0xc);
}

static void a_keyframe_is_of_the_lowest_active_layer(void)
{
    for (int is_lowest = 0; is_lowest < 2; is_lowest++) {
        reader = (struct th_frame_reader){0};
        begin_with(&key_shift, 0);
        element[0] += 7;
        element[3] |= 0x50;
        put_text(is_lowest ? "000111111 00" : "111111111 00");
        struct th_frame_info info = finish(1);
        CU_ASSERT(info.spatial == 1 && info.keyframe == is_lowest);
    }
}

static void a_late_packet_is_not_read_by_a_later_structure(void)
{
    start_with(&l1t3, 65530, 0);
    begin_with(&l1t3, 0);
    finish(65534);
    CU_ASSERT_EQUAL(read_frame(65533, 3, "").temporal, 2);

    begin_with(&key_shift, 2);
    finish(4);
    CU_ASSERT_FALSE(read_frame(3, 3, "").known);
    begin_with(&l1t3, 0);
    CU_ASSERT(finish(65535).keyframe);
    CU_ASSERT_EQUAL(read_frame(5, 2 + 16, "").spatial, 2);
}

static void a_structure_is_replaced_after_any_number_of_packets(void)
{
    start_with(&l1t3, 0, 0);
    for (unsigned seq = 1000; seq <= 65000; seq += 1000)
        CU_ASSERT(read_frame(seq, 1, "").known);
    begin_with(&key_shift, 5);
    finish(65001);
    CU_ASSERT_EQUAL(read_frame(65002, 5 + 16, "").spatial, 2);
}

static void a_bad_structure_leaves_the_old_one(void)
{
    start_with(&l1t3, 0, 0);
    begin_with(&key_shift, 5);
    size_t whole = (bit_count + 7) / 8;
    for (size_t len = 0; len < whole; len++) {
        bit_count = 8 * len;
        CU_ASSERT_FALSE(finish(1 + len).known);
    }
    /* Five spatial layers, nine temporal ones, and templates without end. */
    static const char *const layers[] = {"10 10 10 10 11", "01 01 01 01 01 01 01 01 11", ""};
    for (size_t i = 0; i < UNIT_COUNT(layers); i++) {
        begin(0, "10000 000000 00000");
        put_text(layers[i]);
        bit_count += 800;
        CU_ASSERT_FALSE(finish(200 + i).known);
    }
    CU_ASSERT_EQUAL(read_frame(300, 2, "").temporal, 1);
}

int main(void)
{
    static const CU_TestInfo tests[] = {
        UNIT_TEST(reads_the_examples_of_the_specification),
        UNIT_TEST(a_frame_may_bring_its_own_fields),
        UNIT_TEST(the_top_follows_the_active_targets_in_order),
        UNIT_TEST(a_keyframe_is_of_the_lowest_active_layer),
        UNIT_TEST(a_late_packet_is_not_read_by_a_later_structure),
        UNIT_TEST(a_structure_is_replaced_after_any_number_of_packets),
        UNIT_TEST(a_bad_structure_leaves_the_old_one),
        CU_TEST_INFO_NULL,
    };
    return unit_run("dependency descriptor", tests);
}
