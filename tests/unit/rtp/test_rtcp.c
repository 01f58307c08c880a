/* The bytes are laid out from the figures of RFC 3550 6, RFC 4585 6 and RFC 5104 4.3.1. */
#include "packet.h"
#include "rtp/rtcp_write.h"

#define BLOCK "22222222 40fffffe 00011234 00000056 b7052000 00054000"
#define SR "81c8000c 11111111 b44db70520000000 00015f90 00000007 00000400" BLOCK
#define RR "81c90007 11111111" BLOCK
#define SDES "81ca0003 11111111 0102 6162 00000000"
#define BYE "82cb0002 11111111 33333333"
#define NACK "81cd0004 11111111 22222222 fffe8005 000f0000"
#define PLI "81ce0002 11111111 22222222"
#define FIR "84ce0004 11111111 00000000 22222222 09000000"
#define COMPOUND SR RR SDES BYE NACK PLI FIR

static const struct th_sender_info info = {0xb44db70520000000, 90000, 7, 1024};
static const struct th_report_block block = {0x22222222, 64, -2, 0x11234, 86, 0xb7052000, 0x54000};
static const uint16_t lost[] = {65534, 65535, 1, 14, 15};

static bool write_all(struct th_rtcp_writer *writer)
{
    return th_rtcp_write_report(writer, 0x11111111, &info, &block, 1) &&
           th_rtcp_write_report(writer, 0x11111111, NULL, &block, 1) &&
           th_rtcp_write_cname(writer, 0x11111111, "ab", 2) &&
           th_rtcp_write_bye(writer, (uint32_t[]){0x11111111, 0x33333333}, 2) &&
           th_rtcp_write_nack(writer, 0x11111111, 0x22222222, lost, UNIT_COUNT(lost)) &&
           th_rtcp_write_pli(writer, 0x11111111, 0x22222222) &&
           th_rtcp_write_fir(writer, 0x11111111, (struct th_fir){0x22222222, 9});
}

static void writes_whole_packets_within_any_room(void)
{
    struct packet expected = from_hex(COMPOUND);
    struct packet junk;
    memset(&junk, 0xee, sizeof(junk));
    for (size_t size = 0; size <= expected.len; size++) {
        struct th_rtcp_writer writer = {.data = exact_copy(junk.data, size), .size = size};
        CU_ASSERT_EQUAL(write_all(&writer), size == expected.len);
        CU_ASSERT(memcmp(writer.data, expected.data, writer.len) == 0);
        CU_ASSERT(writer.len == 0 || th_rtcp_valid(writer.data, writer.len));
        free(writer.data);
    }
}

static void refuses_what_the_format_cannot_hold(void)
{
    uint8_t data[1500];
    struct th_rtcp_writer writer = {.data = data, .size = sizeof(data)};
    struct th_report_block blocks[32] = {{.lost = 1 << 24}, {.lost = -(1 << 24)}};
    CU_ASSERT_FALSE(th_rtcp_write_report(&writer, 1, NULL, blocks, 32));
    CU_ASSERT_FALSE(th_rtcp_write_cname(&writer, 1, blocks, 256));
    CU_ASSERT_FALSE(th_rtcp_write_nack(&writer, 1, 2, lost, 0));
    CU_ASSERT_EQUAL(writer.len, 0);
    CU_ASSERT(th_rtcp_write_report(&writer, 1, NULL, blocks, 31));
    CU_ASSERT(equals_hex(data + 12, 4, "007fffff") && equals_hex(data + 36, 4, "00800000"));
}

static struct th_rtcp first_of(const struct packet *compound)
{
    struct th_rtcp_reader reader = th_rtcp_packets(compound->data, compound->len);
    struct th_rtcp packet;
    CU_ASSERT_FATAL(th_rtcp_next(&reader, &packet));
    return packet;
}

static void check_report(const struct th_rtcp *report)
{
    struct th_report_block got = th_rtcp_block(report, 0);
    CU_ASSERT(report->count == 1 && th_rtcp_sender(report) == 0x11111111);
    CU_ASSERT(got.ssrc == block.ssrc && got.fraction_lost == 64 && got.lost == -2);
    CU_ASSERT(got.highest_seq == 0x11234 && got.jitter == 86);
    CU_ASSERT(got.lsr == block.lsr && got.dlsr == block.dlsr);
}

static void reads_reports(void)
{
    struct packet bytes = from_hex(SR);
    struct th_rtcp packet = first_of(&bytes);
    struct th_sender_info got = th_rtcp_sender_info(&packet);
    CU_ASSERT(packet.type == TH_RTCP_SR && got.ntp == info.ntp && got.rtp_timestamp == 90000);
    CU_ASSERT(got.packets == 7 && got.octets == 1024);
    check_report(&packet);
    bytes = from_hex(RR);
    packet = first_of(&bytes);
    check_report(&packet);
}

static void reads_cnames_and_byes(void)
{
    /* The first chunk has only a NAME; the second a TOOL before its CNAME. */
    struct packet bytes =
        from_hex("82ca0006 00000001 02017800 00000002 060179 0103616263 00000000");
    struct th_rtcp packet = first_of(&bytes);
    size_t len = 0;
    const uint8_t *cname = th_rtcp_cname(&packet, 2, &len);
    CU_ASSERT(cname && equals_hex(cname, len, "616263"));
    CU_ASSERT(!th_rtcp_cname(&packet, 1, &len) && !th_rtcp_cname(&packet, 3, &len));
    bytes = from_hex(BYE);
    packet = first_of(&bytes);
    CU_ASSERT(packet.count == 2 && th_rtcp_bye_ssrc(&packet, 1) == 0x33333333);
}

static void reads_feedback(void)
{
    struct packet bytes = from_hex(NACK PLI FIR);
    struct th_rtcp_reader reader = th_rtcp_packets(bytes.data, bytes.len);
    struct th_rtcp packet;
    CU_ASSERT_FATAL(th_rtcp_next(&reader, &packet) && th_rtcp_is_nack(&packet));
    struct th_nack_reader seqs = th_nack_seqs(&packet);
    uint16_t seq;
    for (size_t i = 0; i < UNIT_COUNT(lost); i++)
        CU_ASSERT(th_nack_next(&seqs, &seq) && seq == lost[i]);
    CU_ASSERT_FALSE(th_nack_next(&seqs, &seq));
    CU_ASSERT_FATAL(th_rtcp_next(&reader, &packet) && th_rtcp_is_pli(&packet));
    CU_ASSERT(th_rtcp_media(&packet) == 0x22222222 && !th_rtcp_is_nack(&packet));
    CU_ASSERT_FATAL(th_rtcp_next(&reader, &packet) && th_rtcp_is_fir(&packet));
    CU_ASSERT_EQUAL(th_rtcp_fir_count(&packet), 1);
    CU_ASSERT(th_rtcp_fir(&packet, 0).ssrc == 0x22222222 && th_rtcp_fir(&packet, 0).seq == 9);
    CU_ASSERT(!th_rtcp_next(&reader, &packet) && !reader.malformed);
}

static void reads_remb(void)
{
    static const struct {
        const char *hex;
        int64_t rate; /* -1 if it is no REMB */
    } cases[] = {
        {"8fce0005 11111111 00000000 52454d42 010ee360 22222222", 1514240},
        {"8fce0004 11111111 00000000 52454d42 00000000", 0},
        {"8fce0004 11111111 00000000 52454d42 00ffffff", UINT32_MAX},
        {"8fce0003 11111111 00000000 52454d42", -1},
        {"8fce0004 11111111 00000000 4c4e5446 010ee360", -1},
        {PLI, -1},
    };
    for (size_t i = 0; i < UNIT_COUNT(cases); i++) {
        struct packet bytes = from_hex(cases[i].hex);
        struct th_rtcp_reader reader = th_rtcp_packets(bytes.data, bytes.len);
        struct th_rtcp packet;
        uint32_t rate = 0;
        CU_ASSERT_FATAL(th_rtcp_next(&reader, &packet));
        CU_ASSERT_EQUAL(th_rtcp_remb(&packet, &rate) ? rate : INT64_C(-1), cases[i].rate);
    }
}

static void validates(void)
{
    static const struct {
        const char *hex;
        bool valid;
    } cases[] = {
        {COMPOUND, true},
        {PLI, true},                              /* reduced size */
        {"80cf0001 00000001" PLI, true},          /* an unknown type */
        {"a0c90002 00000001 00000004" PLI, true}, /* padding */
        {"", false},                              /* nothing */
        {PLI "80", false},                        /* a stray byte */
        {"40c90001 00000001", false},             /* version 1 */
        {"80600001 00000001", false},             /* RTP */
        {"80c9ffff 00000001", false},             /* a length past the end */
        {"80c90000", false},                      /* no sender */
        {"81c90001 00000001", false},             /* a missing block */
        {"80c80001 00000001", false},             /* no sender information */
        {"a0c90002 00000001 00000000", false},    /* a padding count of 0 */
        {"a0c90002 00000001 00000009", false},    /* padding past the body */
        {"a0c90002 00000001 00000005", false},    /* padding over the sender */
        {"a0cb0000", false},                      /* padding with no body */
        {"82cb0001 00000001", false},             /* a missing SSRC */
        {"81ca0002 00000001 01036162", false},    /* an item past the end */
        {"81ca0002 00000001 01026162", false},    /* no end of list */
        {"81ca0002 00000001 01016101", false},    /* an item with no length */
        {"82ca0002 00000001 01016100", false},    /* a missing chunk */
        {"81cd0001 00000001", false},             /* no media source */
    };
    for (size_t i = 0; i < UNIT_COUNT(cases); i++) {
        struct packet bytes = from_hex(cases[i].hex);
        uint8_t *copy = exact_copy(bytes.data, bytes.len);
        CU_ASSERT_EQUAL(th_rtcp_valid(copy, bytes.len), cases[i].valid);
        free(copy);
    }
}

/* Calls every accessor that the type allows. */
static uint32_t digest(const struct th_rtcp *packet)
{
    uint32_t sum = packet->type == TH_RTCP_SR ? th_rtcp_sender_info(packet).octets : 0;
    for (size_t i = 0; i < packet->count; i++) {
        if (packet->type == TH_RTCP_SR || packet->type == TH_RTCP_RR)
            sum += th_rtcp_block(packet, i).dlsr;
        if (packet->type == TH_RTCP_BYE)
            sum += th_rtcp_bye_ssrc(packet, i);
    }
    size_t len;
    const uint8_t *cname =
        packet->type == TH_RTCP_SDES ? th_rtcp_cname(packet, 0x11111111, &len) : NULL;
    CU_ASSERT(!cname || cname + len <= packet->body + packet->len);
    for (size_t i = 0; th_rtcp_is_fir(packet) && i < th_rtcp_fir_count(packet); i++)
        sum += th_rtcp_fir(packet, i).seq;
    if (th_rtcp_is_nack(packet)) {
        struct th_nack_reader seqs = th_nack_seqs(packet);
        for (uint16_t seq; th_nack_next(&seqs, &seq);)
            sum += seq;
    }
    return sum;
}

static void stays_inside_damaged_packets(void)
{
    static const char *const sources[] = {COMPOUND, SR, RR, SDES, BYE, NACK, FIR};
    uint64_t seed = 1;
    uint64_t sum = 0;
    for (size_t round = 0; round < 30000; round++) {
        struct packet bytes = from_hex(sources[round % UNIT_COUNT(sources)]);
        size_t len;
        uint8_t *copy = damaged_copy(&seed, &bytes, &len);
        struct th_rtcp_reader reader = th_rtcp_packets(copy, len);
        for (struct th_rtcp packet; th_rtcp_next(&reader, &packet);) {
            CU_ASSERT(packet.body + packet.len <= copy + len);
            sum += digest(&packet);
        }
        free(copy);
    }
    CU_ASSERT(sum > 0);
}

int main(void)
{
    static const CU_TestInfo tests[] = {
        UNIT_TEST(writes_whole_packets_within_any_room),
        UNIT_TEST(refuses_what_the_format_cannot_hold),
        UNIT_TEST(reads_reports),
        UNIT_TEST(reads_cnames_and_byes),
        UNIT_TEST(reads_feedback),
        UNIT_TEST(reads_remb),
        UNIT_TEST(validates),
        UNIT_TEST(stays_inside_damaged_packets),
        CU_TEST_INFO_NULL,
    };
    return unit_run("rtcp", tests);
}
