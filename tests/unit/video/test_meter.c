#include "recording.h"
#include "video/meter.h"

static struct th_layer_meter meter;
static uint64_t now;
static unsigned pictures;

/* An encoder with the temporal layers 0, 2, 1, 2, whose frames are all of one size. */
static struct encoder {
    unsigned interval_ms, spatial_layers, frame_size;
    bool is_k_svc;
} encoder;

static void start(struct encoder settings)
{
    meter = (struct th_layer_meter){0};
    encoder = settings;
    now = 0;
    pictures = 0;
}

static void encode(unsigned frame_size)
{
    static const uint8_t pattern[] = {0, 2, 1, 2};
    for (unsigned spatial = 0; spatial < encoder.spatial_layers; spatial++) {
        struct th_frame_info info = {.known = true,
                                     .spatial = spatial,
                                     .temporal = pattern[pictures % 4],
                                     .needed_by = (encoder.is_k_svc ? 1 : 15) << spatial & 15};
        for (int half = 0; half < 2; half++) {
            info.start = half == 0;
            th_layer_meter_add(&meter, &info, info.start && spatial == 0, frame_size / 2, now);
        }
    }
    pictures++;
    now += 1000 * encoder.interval_ms;
}

static void run(unsigned milliseconds)
{
    for (unsigned i = 0; i < milliseconds / encoder.interval_ms; i++)
        encode(encoder.frame_size);
}

static uint32_t rate(uint8_t spatial, uint8_t temporal)
{
    return th_layer_meter_rate(&meter, (struct th_decode_target){spatial, temporal}, now);
}

static bool top_is(unsigned spatial, unsigned temporal)
{
    struct th_decode_target top = th_layer_meter_top(&meter, now);
    return top.spatial == spatial && top.temporal == temporal;
}

static void gives_steady_rates_after_the_first_window(void)
{
    for (int is_k_svc = 0; is_k_svc < 2; is_k_svc++) {
        start((struct encoder){40, 3, 1000, is_k_svc});
        run(480);
        CU_ASSERT(rate(0, 0) == 0 && top_is(2, 2));
        run(200);
        for (int i = 0; i < 200; i++) {
            CU_ASSERT(rate(0, 0) == 50000 && rate(0, 1) == 100000 && rate(0, 2) == 200000);
            CU_ASSERT_EQUAL(rate(2, 2), is_k_svc ? 200000 : 600000);
            CU_ASSERT(rate(3, 0) == 0 && rate(0, 3) == 0 && rate(4, 8) == 0);
            run(40);
        }
        CU_ASSERT_EQUAL(th_layer_meter_frame_rate(&meter, 0), 6);
        CU_ASSERT_EQUAL(th_layer_meter_frame_rate(&meter, 2), 25);
        CU_ASSERT_EQUAL(th_layer_meter_frame_rate(&meter, 7), 25);
    }
}

static void one_keyframe_adds_little_but_frequent_ones_count(void)
{
    start((struct encoder){40, 1, 1000, false});
    run(3200);
    encode(30000);
    for (int i = 0; i < 99; i++) {
        CU_ASSERT(rate(0, 2) >= 200000 && rate(0, 2) <= 225000);
        run(40);
    }
    for (int i = 0; i < 4; i++) {
        encode(17000);
        run(1240);
    }
    CU_ASSERT_EQUAL(rate(0, 2), 300000);
}

static void follows_a_change_within_two_seconds(void)
{
    for (unsigned phase = 0; phase < 16; phase++) {
        start((struct encoder){33, 1, 990, false});
        run(3000 + 33 * phase);
        encoder.frame_size *= 3;
        run(2000);
        CU_ASSERT(rate(0, 2) >= 720000 * 0.79);
        run(700);
        CU_ASSERT_EQUAL(rate(0, 2), 720000);
        encoder.frame_size /= 3;
        run(2700);
        CU_ASSERT_EQUAL(rate(0, 2), 240000);
    }
}

static void a_layer_that_stops_goes_and_one_that_starts_is_measured_anew(void)
{
    start((struct encoder){40, 2, 1000, false});
    run(3000);
    encoder.spatial_layers = 1;
    run(1200);
    CU_ASSERT(rate(1, 0) == 0 && rate(0, 2) == 200000 && top_is(0, 2));
    run(1000);
    encoder.spatial_layers = 2;
    for (int i = 0; i < 40; i++) {
        run(40);
        CU_ASSERT(rate(1, 2) == 0 || (rate(1, 2) >= 360000 && rate(1, 2) <= 400000));
    }
    CU_ASSERT(rate(1, 2) > 0);
}

static void a_pause_does_not_lower_the_rate(void)
{
    start((struct encoder){40, 1, 1000, false});
    run(3200);
    now += 1200000;
    CU_ASSERT_EQUAL(rate(0, 0), 0);
    now += 3000000;
    for (int i = 0; i < 50; i++) {
        run(40);
        CU_ASSERT_EQUAL(rate(0, 0), 50000);
    }
    now += 1200000;
    CU_ASSERT_EQUAL(rate(0, 0), 0);
}

static void the_base_layer_of_a_still_screen_stays(void)
{
    start((struct encoder){40, 1, 1000, false});
    run(3000);
    encoder.interval_ms = 1000;
    for (int i = 0; i < 30; i++) {
        run(1000);
        CU_ASSERT(rate(0, 0) > 0);
    }
    CU_ASSERT(rate(0, 2) == 8000 && th_layer_meter_frame_rate(&meter, 0) == 1);

    start((struct encoder){5000, 1, 1000, false});
    run(10000);
    for (int i = 0; i < 30; i++) {
        run(5000);
        CU_ASSERT(rate(0, 0) > 0);
    }
}

static void packets_that_tell_nothing_count_for_every_target(void)
{
    const struct th_frame_info unknown = {0};
    start((struct encoder){40, 2, 1000, true});
    for (int i = 0; i < 100; i++) {
        run(40);
        th_layer_meter_add(&meter, &unknown, false, 100, now - 1);
    }
    CU_ASSERT(rate(0, 0) == 70000 && rate(1, 2) == 220000);
    for (int i = 0; i < 200; i++, now += 20000)
        th_layer_meter_add(&meter, &unknown, true, 100, now);
    CU_ASSERT(rate(0, 0) == 40000 && top_is(0, 0));
}

static void measures_what_chromium_sent(void)
{
    struct recording *recording = load_recording("vp9-L3T3_KEY");
    struct th_frame_reader reader = {0};
    uint64_t bits[3] = {0};
    start((struct encoder){0});
    for (size_t i = 0; i < recording->count; i++) {
        const struct packet *packet = &recording->packets[i];
        struct th_frame_info info =
            read_packet(&reader, (struct th_frame_sources){DEPENDENCY_ID, 0, 0}, packet, NULL);
        uint32_t ticks =
            th_rtp_timestamp(packet->data) - th_rtp_timestamp(recording->packets[0].data);
        now = ticks * UINT64_C(100) / 9;
        th_layer_meter_add(&meter, &info, packet->starts_picture, packet->len, now);
        bits[recording->frames[packet->frame].spatial] += 8 * packet->len;
    }
    for (uint8_t spatial = 0; spatial < 3; spatial++) {
        double share = rate(spatial, 2) * (now / 1e6) / (double)bits[spatial];
        CU_ASSERT(share > 0.8 && share < 1.2);
    }
    CU_ASSERT(top_is(2, 2) && th_layer_meter_frame_rate(&meter, 2) == 10);
    free(recording);
}

int main(void)
{
    static const CU_TestInfo tests[] = {
        UNIT_TEST(gives_steady_rates_after_the_first_window),
        UNIT_TEST(one_keyframe_adds_little_but_frequent_ones_count),
        UNIT_TEST(follows_a_change_within_two_seconds),
        UNIT_TEST(a_layer_that_stops_goes_and_one_that_starts_is_measured_anew),
        UNIT_TEST(a_pause_does_not_lower_the_rate),
        UNIT_TEST(the_base_layer_of_a_still_screen_stays),
        UNIT_TEST(packets_that_tell_nothing_count_for_every_target),
        UNIT_TEST(measures_what_chromium_sent),
        CU_TEST_INFO_NULL,
    };
    return unit_run("layer meter", tests);
}
