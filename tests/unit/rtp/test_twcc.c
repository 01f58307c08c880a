#include "packet.h"
#include "rtp/elements.h"
#include "rtp/rtx.h"
#include "rtp/twcc.h"

#define SSRCS "00000001 00000002"
/* Runs of 221 lost, 0 and 2 received; then the draft's vector, N R R R R R N N N R R R N N. */
#define CHUNKS "8fcd0009" SSRCS "0064 00ed 000001 05 00dd 2000 2002 9f1c 0102030405060708090a 0000"

static struct packet feedback(struct th_twcc_recorder *recorder, size_t room)
{
    struct packet packet;
    struct th_rtcp_writer writer = {.data = packet.data, .size = room};
    CU_ASSERT_EQUAL(th_twcc_write(recorder, &writer, 1, 2), writer.len > 0);
    packet.len = writer.len;
    return packet;
}

static bool feedback_is(struct th_twcc_recorder *recorder, const char *hex)
{
    struct packet packet = feedback(recorder, 1200);
    return equals_hex(packet.data, packet.len, hex);
}

static bool start_reading(struct th_twcc_reader *reader, const uint8_t *data, size_t len)
{
    struct th_rtcp_reader packets = th_rtcp_packets(data, len);
    struct th_rtcp packet;
    return th_rtcp_next(&packets, &packet) && th_rtcp_is_twcc(&packet) &&
           th_twcc_read(reader, &packet);
}

static void writes_runs_and_vectors(void)
{
    struct th_twcc_recorder recorder = {0};
    CU_ASSERT(feedback_is(&recorder, ""));
    th_twcc_record(&recorder, 65535, 65000);
    th_twcc_record(&recorder, 0, 66000);
    CU_ASSERT(feedback_is(&recorder, "8fcd0005" SSRCS "ffff 0002 000001 00 2002 0404"));
    CU_ASSERT(feedback_is(&recorder, ""));
    /* Lost, received, lost, received. */
    th_twcc_record(&recorder, 2, 128000);
    th_twcc_record(&recorder, 4, 191750);
    CU_ASSERT(feedback_is(&recorder, "8fcd0005" SSRCS "0001 0004 000002 01 9400 00ff"));
    /* 3 comes late, so 4 is reported again with a negative delta; 5 takes a large one. */
    th_twcc_record(&recorder, 3, 192000);
    th_twcc_record(&recorder, 3, 200000);
    th_twcc_record(&recorder, 5, 255750);
    CU_ASSERT(feedback_is(&recorder, "8fcd0006" SSRCS "0003 0003 000003 02 da00 00 ffff 0100 00"));
}

static void a_long_silence_starts_a_new_packet(void)
{
    struct th_twcc_recorder recorder = {0};
    th_twcc_record(&recorder, 0, 0);
    th_twcc_record(&recorder, 1, 8192000);
    CU_ASSERT(feedback_is(&recorder, "8fcd0005" SSRCS "0000 0001 000000 00 2001 0000"));
    CU_ASSERT(feedback_is(&recorder, "8fcd0005" SSRCS "0001 0001 000080 01 2001 0000"));
}

static void follows_jumps_but_not_strays(void)
{
    struct th_twcc_recorder recorder = {0};
    th_twcc_record(&recorder, 1, 0);
    th_twcc_record(&recorder, 20000, 0);
    CU_ASSERT(th_twcc_urgent(&recorder));
    struct packet packet = feedback(&recorder, TH_TWCC_ROOM);
    CU_ASSERT(equals_hex(packet.data + 12, 13, "4c21 0200 000000 00 01ff 2001 00"));
    th_twcc_record(&recorder, 2, 0);
    CU_ASSERT_EQUAL(recorder.pending, 0);
    for (uint16_t seq = 3; seq < 20; seq++)
        th_twcc_record(&recorder, seq, 0);
    CU_ASSERT(recorder.end == 20 && recorder.pending == 11);
}

#define RUN_MAX 20

static void read_every_kind_of_chunk(uint16_t max)
{
    struct packet packet = from_hex(CHUNKS);
    struct th_twcc_reader reader = {0};
    CU_ASSERT_FATAL(start_reading(&reader, packet.data, packet.len));
    CU_ASSERT(reader.remaining == 237 && reader.feedback_count == 5);
    int64_t arrival = 64000;
    int64_t delta = 0;
    int64_t arrivals[RUN_MAX];
    size_t i = 0;
    for (struct th_twcc_run run; th_twcc_next(&reader, &run, arrivals, max);) {
        CU_ASSERT_FATAL(run.seq == 100 + i && run.count <= max && i + run.count <= 237);
        for (size_t j = 0; j < run.count; j++, i++) {
            CU_ASSERT_EQUAL(run.received, i >= 221 && "RRNRRRRRNNNRRRNN"[i - 221] == 'R');
            if (run.received) {
                arrival += 250 * ++delta;
                CU_ASSERT_EQUAL(arrivals[j], arrival);
            }
        }
    }
    CU_ASSERT_EQUAL(i, 237);
}

static void reads_every_kind_of_chunk(void)
{
    for (uint16_t max = 1; max <= RUN_MAX; max++)
        read_every_kind_of_chunk(max);
}

static void refuses_malformed_feedback(void)
{
    static const char *const cases[] = {
        "8fcd0003" SSRCS "0000 0001",                     /* no reference time */
        "8fcd0004" SSRCS "0000 0001 000000 00",           /* no chunk */
        "8fcd0005" SSRCS "0000 0003 000000 00 2003 0101", /* a delta short */
        "8fcd0005" SSRCS "0000 0002 000000 00 4002 0101", /* large deltas short */
        "8fcd0005" SSRCS "0000 0001 000000 00 f000 0101", /* the reserved symbol */
        "afcd0005" SSRCS "0000 0002 000000 00 2002 0101", /* a delta in the padding */
    };
    struct th_twcc_reader reader;
    for (size_t i = 0; i < UNIT_COUNT(cases); i++) {
        struct packet packet = from_hex(cases[i]);
        CU_ASSERT_FALSE(start_reading(&reader, packet.data, packet.len));
    }
    struct packet packet = from_hex(CHUNKS);
    uint64_t seed = 1;
    for (int round = 0; round < 20000; round++) {
        size_t len;
        uint8_t *copy = damaged_copy(&seed, &packet, &len);
        if (start_reading(&reader, copy, len)) {
            int64_t arrivals[RUN_MAX];
            for (struct th_twcc_run run; th_twcc_next(&reader, &run, arrivals, RUN_MAX);)
                continue;
            CU_ASSERT(reader.delta <= copy + len);
        }
        free(copy);
    }
}

/* By sequence number, in ticks; -1 for a packet that did not arrive. */
static int64_t arrived[65536];
static int64_t reported[65536];

static void drain(struct th_twcc_recorder *recorder, size_t room)
{
    while (recorder->pending) {
        struct packet packet = feedback(recorder, room);
        struct th_twcc_reader reader;
        CU_ASSERT_FATAL(start_reading(&reader, packet.data, packet.len));
        int64_t arrivals[RUN_MAX];
        for (struct th_twcc_run run; th_twcc_next(&reader, &run, arrivals, RUN_MAX);) {
            for (size_t i = 0; i < run.count; i++)
                reported[(uint16_t)(run.seq + i)] =
                    run.received ? (int64_t)(uint32_t)(arrivals[i] / 250) : -1;
        }
    }
}

/* Loss, reordering, silences and small packets, across the wraps of the numbers and the clock. */
static void reports_every_arrival_of_a_rough_path(void)
{
    struct th_twcc_recorder recorder = {0};
    uint64_t seed = 1;
    uint64_t now = 250 * ((1ULL << 32) - 400000);
    memset(arrived, 0xff, sizeof(arrived));
    memset(reported, 0xff, sizeof(reported));
    for (size_t i = 0; i < 60000; i++) {
        uint64_t dice = unit_random(&seed);
        uint16_t seq = (uint16_t)(40000 + i - (dice % 8 ? 0 : unit_random(&seed) % 100));
        now += unit_random(&seed) % (dice % 997 == 0 ? 20000000 : dice % 31 ? 3000 : 200000);
        if (dice % 11 == 0 || i % 1000 > 950)
            continue;
        th_twcc_record(&recorder, seq, now);
        if (arrived[seq] < 0)
            arrived[seq] = (uint32_t)(now / 250);
        if (th_twcc_urgent(&recorder) || dice % 199 == 0)
            drain(&recorder, TH_TWCC_ROOM + unit_random(&seed) % 300);
    }
    drain(&recorder, 1200);
    CU_ASSERT(memcmp(arrived, reported, sizeof(arrived)) == 0);
}

/* Only padding; one byte of RTX payload; SSRC 0 with no payload. */
static void probes_are_counted(void)
{
    static const char *const probes[] = {
        "b0610001 00000000 00000005 bede0001 31000700 00000004",
        "90610002 00000000 00000005 bede0001 31000800 aa",
        "90610003 00000000 00000000 bede0001 31000900",
    };
    struct th_twcc_recorder recorder = {0};
    for (size_t i = 0; i < UNIT_COUNT(probes); i++) {
        struct packet probe = from_hex(probes[i]);
        uint8_t *rtp = exact_copy(probe.data, probe.len);
        size_t header_len = 0;
        struct th_element element;
        uint16_t seq = 0;
        CU_ASSERT(th_rtp_parse(rtp, probe.len, &header_len) == TH_OK &&
                  th_element_find(rtp, header_len, 3, &element) &&
                  th_twcc_seq_read(&element, &seq));
        th_twcc_record(&recorder, seq, 250 * i);
        uint8_t *original = rtp;
        CU_ASSERT(th_rtx_unwrap(&original, &probe.len, header_len, TH_RTX_PLAIN, 1, 96) ==
                  TH_RTX_PROBE);
        free(rtp);
    }
    CU_ASSERT(feedback_is(&recorder, "8fcd0006" SSRCS "0007 0003 000000 00 2003 000101 000000"));
}

int main(void)
{
    static const CU_TestInfo tests[] = {
        UNIT_TEST(writes_runs_and_vectors),      UNIT_TEST(a_long_silence_starts_a_new_packet),
        UNIT_TEST(follows_jumps_but_not_strays), UNIT_TEST(reads_every_kind_of_chunk),
        UNIT_TEST(refuses_malformed_feedback),   UNIT_TEST(reports_every_arrival_of_a_rough_path),
        UNIT_TEST(probes_are_counted),           CU_TEST_INFO_NULL,
    };
    return unit_run("twcc", tests);
}
