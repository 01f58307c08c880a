#include "recording.h"

static struct th_frame_reader reader;
static struct th_frame_ids ids;
static uint16_t next_seq;

static struct th_frame_info read_at(uint32_t timestamp, enum th_codec codec, const char *payload)
{
    struct packet packet = make_packet(next_seq++, timestamp, 0, "", payload);
    return read_packet(&reader, (struct th_frame_sources){.codec = codec}, &packet, &ids);
}

static struct th_frame_info read_alone(enum th_codec codec, const char *payload)
{
    reader = (struct th_frame_reader){0};
    return read_at(1, codec, payload);
}

/* Without `has_layers` the source sees each picture as one frame of the base layer. */
static void check_recording(const char *name, uint8_t dependency_id, bool has_layers)
{
    struct recording *recording = load_recording(name);
    struct th_frame_sources sources = {dependency_id, 0, dependency_id ? 0 : recording->codec};
    reader = (struct th_frame_reader){0};
    unsigned keyframes = 0;
    for (size_t i = 0; i < recording->count; i++) {
        const struct packet *packet = &recording->packets[i];
        const struct frame *frame = &recording->frames[packet->frame];
        struct th_frame_info info = read_packet(&reader, sources, packet, &ids);
        CU_ASSERT(info.known);
        CU_ASSERT_EQUAL(info.keyframe, packet->starts_picture && frame->reference_count == 0);
        CU_ASSERT_EQUAL(info.start, has_layers ? packet->starts_frame : packet->starts_picture);
        CU_ASSERT_EQUAL(info.end, has_layers ? packet->ends_frame : packet->data[1] >> 7);
        CU_ASSERT_EQUAL(info.spatial, has_layers ? frame->spatial : 0);
        CU_ASSERT_EQUAL(info.temporal, has_layers ? frame->temporal : 0);
        CU_ASSERT_EQUAL(ids.frame_number, dependency_id ? packet->frame : 0);
        keyframes += info.keyframe;
    }
    CU_ASSERT_EQUAL(keyframes, 2);
    free(recording);
}

static void the_descriptor_tells_what_chromiums_encoder_did(void)
{
    static const char *const names[] = {"vp8-L1T3",     "vp9-L3T3", "vp9-L3T3_KEY", "av1-L3T3",
                                        "av1-L2T3_KEY", "av1-S2T3", "h264-L1T1"};
    for (size_t i = 0; i < UNIT_COUNT(names); i++)
        check_recording(names[i], DEPENDENCY_ID, true);
}

static void the_payload_tells_what_chromiums_encoder_did(void)
{
    check_recording("vp8-L1T3-bare", 0, true);
    check_recording("vp8-L1T2-bare", 0, true);
    check_recording("vp9-L3T3", 0, true);
    check_recording("vp9-L3T3_KEY", 0, true);
    check_recording("h264-L1T1", 0, true);
    check_recording("vp8-L1T3", 0, false);
    check_recording("av1-L3T3", 0, false);
    check_recording("av1-L2T3_KEY", 0, false);
    check_recording("av1-S2T3", 0, false);
}

static void vp8_has_ids_of_either_length(void)
{
    struct th_frame_info info = read_alone(TH_CODEC_VP8, "90 e0 9267 05 a0 01");
    CU_ASSERT(info.start && info.sync && info.temporal == 2 && !info.keyframe);
    CU_ASSERT(ids.picture_id == 4711 && ids.picture_id_bits == 15 && ids.picture_id_at == 2);
    CU_ASSERT(ids.tl0_index == 5 && ids.tl0_at == 4 && ids.closes_gaps);
    /* With K alone, the byte is there but its TID means nothing. */
    info = read_alone(TH_CODEC_VP8, "91 90 11 e1 01");
    CU_ASSERT(info.known && !info.start && !info.sync && info.temporal == 0);
    CU_ASSERT(ids.picture_id == 17 && ids.picture_id_bits == 7 && ids.tl0_at == 0);
}

static void a_vp8_keyframe_needs_its_start_code(void)
{
    /* The cover of an encrypted frame, as the page makes it. */
    CU_ASSERT(read_alone(TH_CODEC_VP8, "10 f0ffff 9d012a 4001f000").keyframe);
    CU_ASSERT_FALSE(read_alone(TH_CODEC_VP8, "10 f0ffff 9d012b 4001f000").keyframe);
    CU_ASSERT_FALSE(read_alone(TH_CODEC_VP8, "10 f1ffff 9d012a 4001f000").keyframe);
    CU_ASSERT_FALSE(read_alone(TH_CODEC_VP8, "00 f0ffff 9d012a 4001f000").keyframe);
    CU_ASSERT_FALSE(read_alone(TH_CODEC_VP8, "10 f0ffff 9d01").keyframe);
}

static void vp9_has_a_tl0_index_unless_it_is_flexible(void)
{
    struct th_frame_info info = read_alone(TH_CODEC_VP9, "ed 8005 33 09 aa");
    CU_ASSERT(info.start && info.end && info.spatial == 1 && info.temporal == 1 && info.switch_to);
    CU_ASSERT(ids.picture_id == 5 && ids.tl0_index == 9 && ids.tl0_at == 4 && !ids.closes_gaps);
    CU_ASSERT(read_alone(TH_CODEC_VP9, "fc 05 20 030304 aa").known && ids.tl0_at == 0);
    CU_ASSERT_FALSE(read_alone(TH_CODEC_VP9, "fc 05 20 03030304 aa").known);
    CU_ASSERT_FALSE(read_alone(TH_CODEC_VP9, "ac 05 08 00 aa").known);
}

static void vp9_may_start_above_its_lowest_layer(void)
{
    CU_ASSERT(read_alone(TH_CODEC_VP9, "ae 05 02 00 40 aa").keyframe);
    CU_ASSERT_FALSE(read_at(1, TH_CODEC_VP9, "ae 05 04 00 40 aa").keyframe);
    CU_ASSERT_FALSE(read_alone(TH_CODEC_VP9, "ae 05 03 00 40 aa").keyframe);
}

static void an_h264_keyframe_starts_once(void)
{
    CU_ASSERT_FALSE(read_alone(TH_CODEC_H264, "09 10").keyframe);
    CU_ASSERT(read_at(1, TH_CODEC_H264, "67 42c01f").keyframe);
    CU_ASSERT_FALSE(read_at(1, TH_CODEC_H264, "68 ce").keyframe);
    CU_ASSERT_FALSE(read_at(1, TH_CODEC_H264, "7c 85 b8").keyframe);

    CU_ASSERT(read_at(2, TH_CODEC_H264, "7c 85 b8").keyframe);
    CU_ASSERT_FALSE(read_at(2, TH_CODEC_H264, "7c 45 b8").start);
    CU_ASSERT(read_at(3, TH_CODEC_H264, "78 0002 0910 0002 65b8").keyframe);
    /* The first slice of this one was lost. */
    CU_ASSERT_FALSE(read_at(4, TH_CODEC_H264, "65 38").keyframe);
    CU_ASSERT_FALSE(read_at(5, TH_CODEC_H264, "7c 05 b8").keyframe);
}

static void a_descriptor_that_is_cut_short_tells_nothing(void)
{
    static const struct {
        enum th_codec codec;
        const char *payload;
    } cases[] = {
        {TH_CODEC_VP8, "90"},
        {TH_CODEC_VP8, "90 80 80"},
        {TH_CODEC_VP8, "90 c0 01"},
        {TH_CODEC_VP8, "90 e0 01 02 40"},
        {TH_CODEC_VP9, "ac 80"},
        {TH_CODEC_VP9, "ac 01"},
        {TH_CODEC_VP9, "ac 01 00"},
        {TH_CODEC_VP9, "ae 01 00 00"},
        {TH_CODEC_H264, "7c"},
        {TH_CODEC_H264, "78 00"},
        {TH_CODEC_H264, "78 0003 6742"},
        {TH_CODEC_H264, "78 0000"},
        {TH_CODEC_H264, "79 0000 0001 67"},
        {TH_CODEC_H264, "e7 42"},
        {TH_CODEC_AV1, "18"},
        {TH_CODEC_UNKNOWN, "10 00"},
    };
    for (size_t i = 0; i < UNIT_COUNT(cases); i++) {
        struct th_frame_info info = read_alone(cases[i].codec, cases[i].payload);
        CU_ASSERT(!info.known && !info.keyframe && !info.start && !info.needed_by);
    }
}

static struct th_frame_info read_marked(const char *marking, const char *payload, uint8_t first)
{
    struct packet packet = make_packet(next_seq++, 1, MARKING_ID, marking, payload);
    packet.data[0] |= first;
    return read_packet(&reader, (struct th_frame_sources){DEPENDENCY_ID, MARKING_ID, TH_CODEC_VP8},
                       &packet, &ids);
}

static void frame_marking_comes_before_the_payload_but_for_the_ids(void)
{
    reader = (struct th_frame_reader){0};
    struct th_frame_info info = read_marked("c9", "90 a0 07 80 01", 0);
    CU_ASSERT(info.start && info.sync && info.temporal == 1 && ids.picture_id == 7);
    CU_ASSERT_EQUAL(read_marked("", "90 a0 07 80 01", 0).temporal, 2);
}

static void only_the_lowest_marked_layer_starts_a_keyframe(void)
{
    reader = (struct th_frame_reader){0};
    CU_ASSERT(read_marked("e0 01", "00 00", 0).keyframe);
    struct th_frame_info info = read_marked("e0 02", "00 00", 0);
    CU_ASSERT(info.start && !info.keyframe && info.spatial == 0);
    /* The picture goes on, as the packet has no marker. */
    CU_ASSERT_FALSE(info.end);
}

static void padding_is_no_frame(void)
{
    CU_ASSERT_FALSE(read_marked("e0", "90 80 00 04", TH_RTP_PADDING).known);
    CU_ASSERT_EQUAL(ids.picture_id_bits, 0);
    CU_ASSERT_FALSE(read_marked("e0", "", 0).known);
    CU_ASSERT(read_marked("e0", "90 80 07 01 00 02", TH_RTP_PADDING).known && ids.picture_id == 7);
    /* Under a double suite the last byte is the OHB's. */
    CU_ASSERT(read_marked("e0", "90 80 07 01 00", TH_RTP_PADDING).known && !ids.picture_id_bits);
}

int main(void)
{
    static const CU_TestInfo tests[] = {
        UNIT_TEST(the_descriptor_tells_what_chromiums_encoder_did),
        UNIT_TEST(the_payload_tells_what_chromiums_encoder_did),
        UNIT_TEST(vp8_has_ids_of_either_length),
        UNIT_TEST(a_vp8_keyframe_needs_its_start_code),
        UNIT_TEST(vp9_has_a_tl0_index_unless_it_is_flexible),
        UNIT_TEST(vp9_may_start_above_its_lowest_layer),
        UNIT_TEST(an_h264_keyframe_starts_once),
        UNIT_TEST(a_descriptor_that_is_cut_short_tells_nothing),
        UNIT_TEST(frame_marking_comes_before_the_payload_but_for_the_ids),
        UNIT_TEST(only_the_lowest_marked_layer_starts_a_keyframe),
        UNIT_TEST(padding_is_no_frame),
        CU_TEST_INFO_NULL,
    };
    return unit_run("video reader", tests);
}
