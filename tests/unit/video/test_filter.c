#include "recording.h"
#include "video/filter.h"

#define EVERYTHING ((struct th_decode_target){3, 7})

static const struct layered {
    const char *name;
    uint8_t dependency_id;
    struct th_decode_target top;
    bool drops_freely; /* each spatial layer has all below it, and says so */
} streams[] = {
    {"vp8-L1T3-bare", 0, {0, 2}, false},
    {"vp8-L1T2-bare", 0, {0, 1}, false},
    {"vp8-L1T3", DEPENDENCY_ID, {0, 2}, false},
    {"vp9-L3T3", 0, {2, 2}, false},
    {"vp9-L3T3", DEPENDENCY_ID, {2, 2}, true},
    {"vp9-L3T3_KEY", 0, {2, 2}, false},
    {"vp9-L3T3_KEY", DEPENDENCY_ID, {2, 2}, false},
    {"av1-L3T3", DEPENDENCY_ID, {2, 2}, true},
    {"av1-L2T3_KEY", DEPENDENCY_ID, {1, 2}, false},
    {"av1-S2T3", DEPENDENCY_ID, {1, 2}, false},
    {"h264-L1T1", 0, {0, 0}, false},
};

/* A receiver that checks what it is sent against what Chromium's encoder said of each frame. */
struct viewer {
    const struct recording *recording;
    struct th_frame_sources sources;
    struct th_frame_reader reader;
    struct th_layer_filter filter;
    size_t at;
    bool sent[RECORDED_MAX];
    bool in_picture, has_marker;
    unsigned markers_added;
};

static struct viewer new_viewer(const struct layered *stream, const struct recording *recording,
                                struct th_decode_target target)
{
    return (struct viewer){.recording = recording,
                           .sources = {stream->dependency_id, 0, recording->codec},
                           .filter = {.current = target, .wanted = target}};
}

static void take_packet(struct viewer *viewer)
{
    const struct packet *packet = &viewer->recording->packets[viewer->at++];
    const struct frame *frame = &viewer->recording->frames[packet->frame];
    if (packet->starts_picture) {
        CU_ASSERT_EQUAL(viewer->in_picture, viewer->has_marker);
        viewer->in_picture = viewer->has_marker = false;
    }
    struct th_frame_info info = read_packet(&viewer->reader, viewer->sources, packet, NULL);
    bool passes = th_layer_filter_passes(&viewer->filter, &info, true, packet->starts_picture);
    CU_ASSERT(packet->starts_frame || passes == viewer->sent[packet->frame]);
    viewer->sent[packet->frame] = passes;
    if (!passes)
        return;
    for (size_t i = 0; i < frame->reference_count; i++)
        CU_ASSERT(viewer->sent[frame->references[i]]);
    CU_ASSERT_FALSE(viewer->has_marker);
    viewer->in_picture = true;
    viewer->has_marker = packet->data[1] & TH_RTP_MARKER;
    if (!viewer->has_marker && th_layer_filter_ends_picture(&viewer->filter, &info)) {
        viewer->has_marker = true;
        viewer->markers_added++;
    }
}

static void take_pictures(struct viewer *viewer, unsigned count)
{
    const struct recording *recording = viewer->recording;
    while (count && viewer->at < recording->count) {
        take_packet(viewer);
        count -= viewer->at == recording->count || recording->packets[viewer->at].starts_picture;
    }
}

static bool is_at(const struct viewer *viewer, unsigned spatial, unsigned temporal)
{
    return viewer->filter.current.spatial == spatial && viewer->filter.current.temporal == temporal;
}

static void whatever_passes_can_be_decoded(void)
{
    for (size_t n = 0; n < UNIT_COUNT(streams); n++) {
        struct recording *recording = load_recording(streams[n].name);
        for (uint64_t run = 0; run < 400; run++) {
            uint64_t seed = run;
            struct viewer viewer = new_viewer(&streams[n], recording, EVERYTHING);
            while (viewer.at < recording->count) {
                if (unit_random(&seed) % (1 + run % 20) == 0)
                    viewer.filter.wanted =
                        (struct th_decode_target){unit_random(&seed) % 4, unit_random(&seed) % 4};
                take_packet(&viewer);
            }
        }
        free(recording);
    }
}

/* The frames of the target's own layer, and all that those refer to. */
static void check_steady(const struct layered *stream, const struct recording *recording,
                         struct th_decode_target target)
{
    struct viewer viewer = new_viewer(stream, recording, target);
    take_pictures(&viewer, RECORDED_MAX);
    unsigned own = target.spatial < stream->top.spatial ? target.spatial : stream->top.spatial;
    bool needed[RECORDED_MAX] = {0};
    for (unsigned number = recording->packets[recording->count - 1].frame; number; number--) {
        const struct frame *frame = &recording->frames[number];
        needed[number] |= frame->spatial == own && frame->temporal <= target.temporal;
        /* The first frame of a keyframe has the structure. */
        needed[number] |= frame->spatial == 0 && frame->reference_count == 0;
        for (size_t i = 0; needed[number] && i < frame->reference_count; i++)
            needed[frame->references[i]] = true;
        CU_ASSERT_EQUAL(viewer.sent[number], needed[number]);
    }
    CU_ASSERT_EQUAL(viewer.markers_added == 0, own == stream->top.spatial);
    CU_ASSERT(is_at(&viewer, target.spatial, target.temporal));
}

static void a_target_gets_what_it_needs_and_no_more(void)
{
    for (size_t n = 0; n < UNIT_COUNT(streams); n++) {
        struct recording *recording = load_recording(streams[n].name);
        for (uint8_t i = 0; i < TH_SPATIAL_LAYERS * TH_TEMPORAL_LAYERS; i++)
            check_steady(&streams[n], recording, (struct th_decode_target){i / 8, i % 8});
        free(recording);
    }
}

/* The longest pattern has 8 pictures, and VP8's sync frames take two of them for two layers. */
static void the_frame_rate_falls_at_once_and_rises_without_a_keyframe(void)
{
    for (size_t n = 0; n < UNIT_COUNT(streams); n++) {
        struct recording *recording = load_recording(streams[n].name);
        struct th_decode_target top = streams[n].top;
        for (unsigned start = 1; start <= 7; start++) {
            struct viewer viewer = new_viewer(&streams[n], recording, top);
            take_pictures(&viewer, start);
            viewer.filter.wanted.temporal = 0;
            take_pictures(&viewer, 1);
            CU_ASSERT(is_at(&viewer, top.spatial, 0));
            viewer.filter.wanted = top;
            take_pictures(&viewer, 16);
            CU_ASSERT(is_at(&viewer, top.spatial, top.temporal));
        }
        free(recording);
    }
}

/* Each recording has its second keyframe a little after its 24th picture. */
static void a_spatial_move_waits_for_a_keyframe_unless_the_descriptor_allows_it(void)
{
    for (size_t n = 0; n < UNIT_COUNT(streams); n++) {
        struct th_decode_target top = streams[n].top, low = {0, top.temporal};
        if (top.spatial == 0)
            continue;
        struct recording *recording = load_recording(streams[n].name);
        struct viewer falls = new_viewer(&streams[n], recording, top);
        struct viewer rises = new_viewer(&streams[n], recording, low);
        take_pictures(&falls, 1);
        take_pictures(&rises, 1);
        falls.filter.wanted = low;
        rises.filter.wanted = top;
        take_pictures(&falls, 4);
        take_pictures(&rises, 20);
        CU_ASSERT(is_at(&falls, streams[n].drops_freely ? 0 : top.spatial, top.temporal));
        CU_ASSERT(is_at(&rises, 0, top.temporal));
        take_pictures(&falls, 28);
        take_pictures(&rises, 12);
        CU_ASSERT(is_at(&falls, 0, top.temporal) && is_at(&rises, top.spatial, top.temporal));
        free(recording);
    }
}

static bool passes_vp9(struct viewer *viewer, const char *payload, bool in_order)
{
    struct packet packet = make_packet(viewer->at++, 0, 0, "", payload);
    struct th_frame_info info =
        read_packet(&viewer->reader, (struct th_frame_sources){0, 0, TH_CODEC_VP9}, &packet, NULL);
    return th_layer_filter_passes(&viewer->filter, &info, in_order, info.spatial == 0);
}

static void a_layer_that_stops_under_k_svc_calls_for_a_keyframe(void)
{
    struct viewer viewer = {.filter = {.current = EVERYTHING, .wanted = EVERYTHING}};
    CU_ASSERT(passes_vp9(&viewer, "ae 01 10 00 20 aa", true));
    CU_ASSERT(passes_vp9(&viewer, "ad 01 13 00 aa", true));
    CU_ASSERT_FALSE(passes_vp9(&viewer, "ed 02 10 01 aa", true));
    CU_ASSERT(passes_vp9(&viewer, "ed 02 12 01 aa", true));

    CU_ASSERT_FALSE(passes_vp9(&viewer, "ef 03 10 02 00 aa", true));
    CU_ASSERT_FALSE(passes_vp9(&viewer, "ed 04 10 03 aa", true));
    CU_ASSERT(is_at(&viewer, 1, 7));
    CU_ASSERT(passes_vp9(&viewer, "ae 05 10 04 00 aa", true) && is_at(&viewer, 3, 7));
}

static void a_late_packet_moves_nothing(void)
{
    struct viewer viewer = {.filter = {.current = {0, 1}, .wanted = {1, 0}}};
    CU_ASSERT(passes_vp9(&viewer, "ae 01 10 00 20 aa", false) && is_at(&viewer, 0, 1));
    CU_ASSERT(passes_vp9(&viewer, "", true) && is_at(&viewer, 0, 1));
}

static void frame_marking_falls_with_any_frame_and_rises_with_a_base_frame(void)
{
    struct th_frame_reader reader = {0};
    struct th_layer_filter filter = {.current = EVERYTHING, .wanted = EVERYTHING};
    unsigned limit = 7;
    uint64_t seed = 1;
    for (uint16_t seq = 0; seq < 20000; seq++) {
        uint64_t chance = unit_random(&seed);
        if (chance % 5 == 0)
            filter.wanted = (struct th_decode_target){chance >> 8 & 3, chance >> 16 & 3};
        struct packet packet = make_packet(seq, seq, MARKING_ID, "0000", "00");
        uint8_t marking = packet.data[18] = chance >> 24 & 0xfb;
        packet.data[19] = chance >> 32 & 1;
        bool in_order = chance >> 40 & 7;
        unsigned temporal = marking & 7;
        if (marking & 0x80 && in_order && (filter.wanted.temporal < limit || temporal == 0))
            limit = filter.wanted.temporal;

        struct th_frame_info info =
            read_packet(&reader, (struct th_frame_sources){0, MARKING_ID, 0}, &packet, NULL);
        CU_ASSERT_EQUAL(th_layer_filter_passes(&filter, &info, in_order, chance >> 48 & 1),
                        temporal <= limit);
    }
}

int main(void)
{
    static const CU_TestInfo tests[] = {
        UNIT_TEST(whatever_passes_can_be_decoded),
        UNIT_TEST(a_target_gets_what_it_needs_and_no_more),
        UNIT_TEST(the_frame_rate_falls_at_once_and_rises_without_a_keyframe),
        UNIT_TEST(a_spatial_move_waits_for_a_keyframe_unless_the_descriptor_allows_it),
        UNIT_TEST(a_layer_that_stops_under_k_svc_calls_for_a_keyframe),
        UNIT_TEST(a_late_packet_moves_nothing),
        UNIT_TEST(frame_marking_falls_with_any_frame_and_rises_with_a_base_frame),
        CU_TEST_INFO_NULL,
    };
    return unit_run("layer filter", tests);
}
