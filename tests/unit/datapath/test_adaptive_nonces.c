/*
 * Simulcast to viewers that are merged, thinned, paced, probed and repaired, while everything about
 * them keeps changing. libsrtp opens all output, and refuses an index that comes again with other
 * bytes. `test_adaptive_nonces FIRST COUNT` runs other seeds.
 */
#include <stdlib.h>

#include "party.h"
#include "rtp/elements.h"
#include "rtp/twcc.h"

#define STEPS 2500
#define VIEWERS 4
#define LAYERS 3
#define FIRST_LAYER 10
#define MERGED 99
#define FRAME_TIME (33 * TH_MS)
#define TWCC_ID 3
#define FLYING_MAX 16

struct viewer {
    struct party *party;
    json_t *settings;
    uint64_t link_rate;
    uint64_t link_free_at;
    struct th_twcc_recorder recorder;
    uint32_t last_ssrc;
    uint16_t last_seq;
};

static struct {
    uint64_t seed;
    enum th_suite suite;
    struct party *publisher;
    struct layer {
        bool published;
        bool wants_keyframe;
        uint16_t seq;
        uint16_t picture;
    } layers[LAYERS];
    struct datagram flying[FLYING_MAX];
    unsigned flying_count;
    struct viewer viewers[VIEWERS];
} world;

/* What all seeds together have covered. */
static struct {
    uint64_t merged, repeats, paced, probes, retransmitted;
} covered;

static unsigned below(unsigned limit)
{
    return unit_random(&world.seed) % limit;
}

static bool is_double(void)
{
    return th_suite_is_double(world.suite);
}

static void note_requests(const struct datagram *datagram)
{
    struct th_rtcp_reader reader = th_rtcp_packets(datagram->data, datagram->len);
    for (struct th_rtcp packet; th_rtcp_next(&reader, &packet);) {
        if (th_rtcp_is_pli(&packet))
            world.layers[th_rtcp_media(&packet) - FIRST_LAYER].wants_keyframe = true;
    }
}

/* The link delays, and reports as lost what would wait too long. Every packet is still checked. */
static void note_media(struct viewer *viewer, const struct datagram *datagram)
{
    uint32_t ssrc = th_rtp_ssrc(datagram->data);
    if (ssrc == MERGED || ssrc - FIRST_LAYER < LAYERS) {
        viewer->last_ssrc = ssrc;
        viewer->last_seq = th_rtp_seq(datagram->data);
    }
    covered.merged += ssrc == MERGED;
    size_t header_len = 0;
    struct th_element number;
    must(th_rtp_parse(datagram->data, datagram->len, &header_len) == TH_OK);
    if (viewer->link_free_at > stage.now + 300 * TH_MS)
        return;
    viewer->link_free_at = RTE_MAX(viewer->link_free_at, stage.now) +
                           8 * (datagram->len + 58) * TH_SECOND / viewer->link_rate;
    if (th_element_find(datagram->data, header_len, TWCC_ID, &number) && number.len == 2)
        th_twcc_record(&viewer->recorder, th_load16(number.data), viewer->link_free_at);
}

static void collect(void)
{
    for (struct datagram datagram; wire_receive(&datagram);) {
        struct viewer *viewer = datagram.port == world.publisher->port
                                    ? NULL
                                    : &world.viewers[datagram.port - world.viewers[0].party->port];
        enum opened opened = hop_open((viewer ? viewer->party : world.publisher)->tx, &datagram);
        must(opened != OPENED_NOT);
        if (opened == OPENED_REPEAT)
            covered.repeats++;
        else if (!viewer)
            note_requests(&datagram);
        else if (!th_is_rtcp(datagram.data))
            note_media(viewer, &datagram);
    }
}

static void put_publisher(void)
{
    json_t *streams = json_array();
    bool mergeable = !is_double() && below(6);
    for (unsigned i = 0; i < LAYERS; i++) {
        if (!world.layers[i].published)
            continue;
        json_t *stream = parse("{'ssrc': %u, 'kind': 'video', 'codec': 'vp8', "
                               "'simulcast': {'layer': %u}}",
                               FIRST_LAYER + i, i);
        if (mergeable)
            json_object_set_new(json_object_get(stream, "simulcast"), "merged_ssrc",
                                json_integer(MERGED));
        json_array_append_new(streams, stream);
    }
    json_t *json = is_double() ? parse("{'extensions': {'4': '%s'}}", TH_URI_FRAME_MARKING)
                               : parse(below(2) ? "{'extensions': {}}" : "{}");
    json_object_set_new(json, "publish", streams);
    must(party_put(world.publisher, json) >= 0);
}

/* Under a new key it starts at the SEQ that it had, where an index of the old key would collide. */
static json_t *any_subscription(const struct viewer *viewer, uint32_t ssrc)
{
    unsigned pt = below(4) ? 96 : 100;
    json_t *json = parse("{'ssrc': %u, 'payload_types': {'96': %u}, 'paused': %s, "
                         "'max_layer': %u, 'max_temporal_layer': %u}",
                         ssrc, pt, below(8) ? "false" : "true", below(3) ? 7 : below(LAYERS),
                         below(3) ? 7 : below(3));
    json_object_set_new(json, "first_seq", json_integer(viewer->last_seq & 0x7fff));
    if (below(2))
        json_object_set_new(json, "rtx",
                            parse("{'ssrc': %u, 'payload_types': {'%u': 97}}", ssrc + 1000, pt));
    if (below(6) == 0)
        json_object_set_new(json, "fec", parse("{'ssrc': %u, 'payload_type': 98}", ssrc + 2000));
    return json;
}

static json_t *any_settings(const struct viewer *viewer)
{
    json_t *list = json_array();
    bool merged = !is_double() && below(3);
    if (merged)
        json_array_append_new(list, any_subscription(viewer, MERGED));
    for (unsigned i = 0; i < LAYERS; i++) {
        if (below(8) < (merged ? 1 : 7))
            json_array_append_new(list, any_subscription(viewer, FIRST_LAYER + i));
    }
    json_t *json =
        parse("{'adaptive': %s, 'extensions': {'%d': '%s'}}", below(6) ? "true" : "false", TWCC_ID,
              below(8) ? TH_URI_TWCC : TH_URI_ABS_SEND_TIME);
    bool all = below(3) == 0;
    json_object_set_new(json, all ? "overrides" : "subscribe", list);
    if (all)
        json_object_set_new(json, "subscribe", json_string("all"));
    return json;
}

/* What was waiting in the pacer leaves during the change, under the key before it. */
static void put_viewer(struct viewer *viewer, bool rekey)
{
    struct party next = *viewer->party;
    if (rekey)
        next.tx = key_new(world.suite);
    must(party_put(&next, json_incref(viewer->settings)) >= 0);
    collect();
    *viewer->party = next;
}

static void operate(void)
{
    struct viewer *viewer = &world.viewers[below(VIEWERS)];
    unsigned choice = below(40);
    if (choice == 0) {
        stage_restart(below(2));
    } else if (choice < 8) {
        struct layer *layer = &world.layers[below(LAYERS)];
        layer->published = !layer->published || below(2);
        put_publisher();
    } else if (choice < 20) {
        viewer->link_rate = 100000U << below(6);
    } else {
        if (below(4)) {
            json_decref(viewer->settings);
            viewer->settings = any_settings(viewer);
        }
        put_viewer(viewer, below(2));
    }
    collect();
}

/* The uplink loses a few packets, and delays a few. */
static void publish(struct datagram *datagram)
{
    hop_seal(world.publisher->rx, datagram);
    unsigned fate = below(100);
    if (fate > 3)
        must(wire_send(0, datagram));
    else if (fate > 0 && world.flying_count < FLYING_MAX)
        world.flying[world.flying_count++] = *datagram;
}

/* VP8 in three temporal layers, with frame marking. Under double its last byte is an empty OHB. */
static void send_frame(unsigned number)
{
    struct layer *layer = &world.layers[number];
    bool keyframe = layer->wants_keyframe;
    uint8_t temporal = keyframe ? 0 : (uint8_t[]){0, 2, 1, 2}[layer->picture % 4];
    unsigned packets = keyframe ? 15 : 3;
    layer->wants_keyframe = false;
    layer->picture++;
    for (unsigned i = 0; i < packets; i++) {
        struct datagram datagram = {
            world.publisher->port, 100U << number << number / 2, {0x90, 96}};
        uint8_t *rtp = datagram.data;
        uint8_t picture = (uint8_t)layer->picture;
        th_store16(rtp + 2, layer->seq++);
        th_store32(rtp + 4, (uint32_t)(stage.now * 9 / 100) + 1000000 * number);
        th_store32(rtp + 8, FIRST_LAYER + number);
        th_store32(rtp + 12, (uint32_t)TH_PROFILE_ONE_BYTE << 16 | 1);
        unit_fill(&world.seed, rtp + 20, datagram.len - 21);
        const uint8_t start[] = {0x40, (i == 0) << 7 | keyframe << 5 | temporal, 0, 0,
                                 /* The payload descriptor, and then the start of a frame. */
                                 i == 0 ? 0x90 : 0x80, 0xe0, 0x80 | (layer->picture >> 8 & 0x7f),
                                 picture, picture / 4, temporal << 6 | 0x20, !keyframe, 0, 0, 0x9d,
                                 0x01, 0x2a};
        memcpy(rtp + 16, start, sizeof(start));
        publish(&datagram);
    }
}

/* It asks for packets that came, that were left out, that are still paced, and that never were. */
static void give_feedback(struct viewer *viewer)
{
    struct datagram datagram;
    struct th_rtcp_writer writer = party_begin_rtcp(viewer->party, &datagram);
    if (viewer->recorder.pending)
        th_twcc_write(&viewer->recorder, &writer, viewer->party->ssrc, 0);
    uint16_t seqs[] = {viewer->last_seq - below(40), viewer->last_seq + below(4)};
    if (below(2))
        th_rtcp_write_nack(&writer, viewer->party->ssrc, viewer->last_ssrc, seqs, 2);
    party_send_rtcp(viewer->party, &datagram, &writer);
}

static void step(void)
{
    for (unsigned i = 0; i < LAYERS; i++) {
        if (world.layers[i].published)
            send_frame(i);
    }
    while (world.flying_count && below(2))
        must(wire_send(0, &world.flying[--world.flying_count]));
    stage_settle();
    collect();
    bool pacing = stage.datapath->workers[0]->egress.paced->in_use;
    if (below(pacing ? 3 : 40) == 0)
        operate();
    for (unsigned i = 0; i < VIEWERS; i++)
        give_feedback(&world.viewers[i]);
    for (unsigned i = 0; i < 8; i++) {
        stage_advance(FRAME_TIME / 8);
        collect();
    }
}

static void run(unsigned seed)
{
    static const enum th_suite suites[] = {TH_AEAD_AES_128_GCM, TH_DOUBLE_AEAD_AES_128_GCM,
                                           TH_AES_CM_128_HMAC_SHA1_80};
    printf("[seed %u] ", seed);
    memset(&world, 0, sizeof(world));
    world.seed = seed;
    world.suite = suites[seed % UNIT_COUNT(suites)];
    stage_open(WORKERS);
    world.publisher = party_new("room", world.suite);
    /* The layers' SEQs stay close, so that one layer's numbering would take another's packets. */
    for (unsigned i = 0; i < LAYERS; i++)
        world.layers[i] = (struct layer){true, true, (uint16_t)below(30), (uint16_t)below(0x8000)};
    put_publisher();
    for (struct viewer *viewer = world.viewers; viewer < world.viewers + VIEWERS; viewer++) {
        *viewer = (struct viewer){.party = party_new("room", world.suite),
                                  .settings = any_settings(viewer),
                                  .link_rate = 1000000};
        put_viewer(viewer, false);
    }
    for (unsigned i = 0; i < STEPS; i++)
        step();

    covered.paced += counted(TH_COUNT_PACED);
    covered.probes += counted(TH_COUNT_PROBES_SENT);
    covered.retransmitted += counted(TH_COUNT_RETRANSMITTED);
    CU_ASSERT_EQUAL(dropped(TH_DROP_PACER_EXPIRED), 0);
    for (unsigned i = 0; i < VIEWERS; i++)
        json_decref(world.viewers[i].settings);
    stage_close();
}

static unsigned first_seed = 1;
static unsigned seed_count = 6;

static void test_no_nonce_comes_twice(void)
{
    for (unsigned i = 0; i < seed_count; i++)
        run(first_seed + i);
    /* Runs that missed any of these would prove little. */
    CU_ASSERT(covered.merged > 2000 && covered.repeats > 200 && covered.paced > 100 &&
              covered.probes > 100 && covered.retransmitted > 1000);
}

int main(int argc, char **argv)
{
    static const CU_TestInfo tests[] = {UNIT_TEST(test_no_nonce_comes_twice), CU_TEST_INFO_NULL};
    if (argc == 3) {
        first_seed = strtoul(argv[1], NULL, 10);
        seed_count = strtoul(argv[2], NULL, 10);
    }
    return stage_run("adaptive nonces", tests);
}
