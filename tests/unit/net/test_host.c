/* ARP, neighbour discovery and ping. Lengths and checksums in the hex are left to `complete`. */
#include "net/host.h"
#include "reference.h"

#define NO_MAC "000000000000"
#define BROADCAST "ffffffffffff"
#define ARP "0806 0001 0800 0604"
#define IPV4_ICMP "0800 4500 0000 0000 4000 4001 0000"
#define IPV6_ICMP "86dd 60000000 0000 3a40"
#define IPV6_ND "86dd 60000000 0000 3aff"
#define NO_IPV6 "00000000000000000000000000000000"
#define ALL_NODES "ff020000000000000000000000000001"
#define OUR_GROUP "ff0200000000000000000001ff000001"
#define PEER_GROUP "ff0200000000000000000001ff000002"
#define TO_US OUR_MAC PEER_MAC
#define TO_PEER PEER_MAC OUR_MAC
#define TO_OUR_GROUP "3333ff000001" PEER_MAC IPV6_ND
#define SOLICIT "8700 0000 00000000"
#define ANNOUNCEMENT \
    "333300000001" OUR_MAC IPV6_ND OUR_IPV6 ALL_NODES "8800 0000 20000000" OUR_IPV6 "0201" OUR_MAC
#define ADVERTISEMENT \
    TO_PEER IPV6_ND OUR_IPV6 PEER_IPV6 "8800 0000 60000000" OUR_IPV6 "0201" OUR_MAC

struct frame {
    uint8_t bytes[TH_HOST_FRAME_SIZE + 64];
    size_t len;
};

enum effect {
    NOTHING,
    CONFIRMS,
    OVERRIDES,
    ASKS
};

static const struct {
    const char *input;
    const char *reply;
    enum effect effect;
} cases[] = {
    {BROADCAST PEER_MAC ARP "0001" PEER_MAC PEER_IPV4 NO_MAC OUR_IPV4,
     TO_PEER ARP "0002" OUR_MAC OUR_IPV4 PEER_MAC PEER_IPV4, ASKS},
    {BROADCAST PEER_MAC ARP "0001" PEER_MAC "00000000" NO_MAC OUR_IPV4,
     TO_PEER ARP "0002" OUR_MAC OUR_IPV4 PEER_MAC "00000000", NOTHING},
    {TO_US ARP "0002" PEER_MAC PEER_IPV4 OUR_MAC OUR_IPV4, NULL, OVERRIDES},
    {BROADCAST PEER_MAC ARP "0001" PEER_MAC PEER_IPV4 NO_MAC PEER_IPV4, NULL, OVERRIDES},
    {BROADCAST PEER_MAC ARP "0001" BROADCAST PEER_IPV4 NO_MAC OUR_IPV4, NULL, NOTHING},
    {BROADCAST PEER_MAC ARP "0003" PEER_MAC PEER_IPV4 NO_MAC OUR_IPV4, NULL, NOTHING},
    {BROADCAST PEER_MAC "0806 0001 0800 ffff 0001" PEER_MAC PEER_IPV4 NO_MAC OUR_IPV4, NULL,
     NOTHING},

    {TO_US IPV4_ICMP PEER_IPV4 OUR_IPV4 "0800 0000 12340001 616263",
     TO_PEER IPV4_ICMP OUR_IPV4 PEER_IPV4 "0000 0000 12340001 616263", NOTHING},
    {TO_US IPV4_ICMP PEER_IPV4 OUR_IPV4 "0000 0000 12340001", NULL, NOTHING},
    {TO_US IPV4_ICMP PEER_IPV4 OUR_IPV4 "0800 0000 1234", NULL, NOTHING},
    {TO_US IPV4_ICMP "e0000001" OUR_IPV4 "0800 0000 12340001", NULL, NOTHING},
    {OUR_MAC BROADCAST IPV4_ICMP PEER_IPV4 OUR_IPV4 "0800 0000 12340001", NULL, NOTHING},
    {TO_US IPV6_ICMP PEER_IPV6 OUR_IPV6 "8000 0000 12340001 616263",
     TO_PEER IPV6_ICMP OUR_IPV6 PEER_IPV6 "8100 0000 12340001 616263", NOTHING},
    {TO_US IPV6_ICMP PEER_IPV6 ALL_NODES "8000 0000 12340001", NULL, NOTHING},
    {TO_US IPV6_ICMP PEER_IPV6 "00000000000000000000ffff" OUR_IPV4 "0800 0000 12340001", NULL,
     NOTHING},

    {TO_OUR_GROUP PEER_IPV6 OUR_GROUP SOLICIT OUR_IPV6 "0101" PEER_MAC, ADVERTISEMENT, ASKS},
    {TO_US IPV6_ND PEER_IPV6 OUR_IPV6 SOLICIT OUR_IPV6, ADVERTISEMENT, NOTHING},
    {TO_OUR_GROUP NO_IPV6 OUR_GROUP SOLICIT OUR_IPV6 "0e01 112233445566", ANNOUNCEMENT, NOTHING},
    {TO_OUR_GROUP NO_IPV6 OUR_GROUP SOLICIT OUR_IPV6 "0101" PEER_MAC, NULL, NOTHING},
    {TO_OUR_GROUP PEER_IPV6 OUR_GROUP SOLICIT PEER_IPV6 "0101" PEER_MAC, NULL, NOTHING},
    {TO_OUR_GROUP PEER_IPV6 OUR_GROUP SOLICIT OUR_IPV6 "0e00" PEER_MAC, NULL, NOTHING},
    {TO_OUR_GROUP PEER_IPV6 OUR_GROUP SOLICIT OUR_IPV6 "0e02" PEER_MAC, NULL, NOTHING},
    {TO_OUR_GROUP PEER_IPV6 OUR_GROUP SOLICIT OUR_IPV6 "01", NULL, NOTHING},
    {TO_OUR_GROUP ALL_NODES OUR_GROUP SOLICIT OUR_IPV6 "0101" PEER_MAC, NULL, NOTHING},
    /* It has crossed a router. */
    {TO_US IPV6_ICMP PEER_IPV6 OUR_IPV6 SOLICIT OUR_IPV6 "0101" PEER_MAC, NULL, NOTHING},

    {TO_US IPV6_ND PEER_IPV6 OUR_IPV6 "8800 0000 60000000" PEER_IPV6 "0201" PEER_MAC, NULL,
     OVERRIDES},
    {TO_US IPV6_ND PEER_IPV6 OUR_IPV6 "8800 0000 40000000" PEER_IPV6 "0201" PEER_MAC, NULL,
     CONFIRMS},
    {TO_US IPV6_ND PEER_IPV6 OUR_IPV6 "8800 0000 60000000" PEER_IPV6, NULL, CONFIRMS},
    {TO_US IPV6_ND PEER_IPV6 ALL_NODES "8800 0000 60000000" PEER_IPV6 "0201" PEER_MAC, NULL,
     NOTHING},
    {TO_US IPV6_ND PEER_IPV6 OUR_IPV6 "8800 0000 60000000 00000000000000000000ffff" PEER_IPV4
                                      "0201" PEER_MAC,
     NULL, NOTHING},
};

/* Gives an untagged ICMP frame the lengths and checksums that go with its size. */
static void complete(struct frame *frame)
{
    uint8_t *ip = frame->bytes + TH_ETHER_LEN;
    uint16_t type = th_load16(ip - 2);
    bool ipv4 = type == TH_ETHER_TYPE_IPV4;
    size_t start = TH_ETHER_LEN + (ipv4 ? TH_IPV4_LEN : TH_IPV6_LEN);
    if (type == TH_ETHER_TYPE_ARP || frame->len < start + 4)
        return;
    uint8_t *icmp = frame->bytes + start;
    size_t len = frame->len - start;
    th_store16(icmp + 2, 0);
    if (ipv4) {
        th_store16(ip + 2, (uint16_t)(TH_IPV4_LEN + len));
        th_store16(ip + 10, 0);
        th_store16(ip + 10, (uint16_t)~slow_sum(0, ip, TH_IPV4_LEN));
    } else {
        th_store16(ip + 4, (uint16_t)len);
    }
    uint16_t sum = ipv4 ? slow_sum(0, icmp, len) : slow_transport_sum(ip, TH_IP_ICMPV6, icmp, len);
    th_store16(icmp + 2, (uint16_t)~sum);
}

static struct frame frame_of(const char *hex, uint16_t vlan)
{
    struct frame frame = {0};
    if (!hex)
        return frame;
    frame.len = unit_hex(frame.bytes, sizeof(frame.bytes), hex);
    complete(&frame);
    if (vlan) {
        memmove(frame.bytes + 16, frame.bytes + 12, frame.len - 12);
        th_store32(frame.bytes + 12, (uint32_t)TH_ETHER_TYPE_VLAN << 16 | vlan);
        frame.len += TH_VLAN_LEN;
    }
    return frame;
}

static bool is_frame(const uint8_t *bytes, size_t len, const char *hex, uint16_t vlan)
{
    struct frame expected = frame_of(hex, vlan);
    size_t padded = expected.len && expected.len < 60 ? 60 : expected.len;
    return len == padded && memcmp(bytes, expected.bytes, len) == 0;
}

static size_t input(const struct th_local *local, const struct frame *frame,
                    struct th_mac_binding *claim, uint8_t *reply)
{
    uint8_t *copy = exact_copy(frame->bytes, frame->len);
    memset(reply, 0xee, TH_HOST_FRAME_SIZE);
    size_t len = th_host_input(local, copy, frame->len, claim, reply);
    free(copy);
    return len;
}

static enum effect effect_of(const struct th_mac_binding *claim)
{
    if (!th_address_is_set(&claim->address))
        return NOTHING;
    struct th_address peer =
        address_of(th_address_family(&claim->address) == TH_IPV4 ? "10.0.0.2" : "fd00::2");
    CU_ASSERT(th_address_equal(&claim->address, &peer));
    CU_ASSERT_EQUAL(memcmp(claim->mac, peer_mac, TH_MAC_LEN), 0);
    return claim->asks ? ASKS : claim->overrides ? OVERRIDES : CONFIRMS;
}

static void frames_get_their_answers(void)
{
    for (size_t i = 0; i < 2 * UNIT_COUNT(cases); i++) {
        struct th_local local = our_end(i % 2 ? 100 : 0);
        struct frame frame = frame_of(cases[i / 2].input, local.vlan);
        struct th_mac_binding claim;
        uint8_t reply[TH_HOST_FRAME_SIZE];
        CU_ASSERT(
            is_frame(reply, input(&local, &frame, &claim, reply), cases[i / 2].reply, local.vlan));
        CU_ASSERT_EQUAL(effect_of(&claim), cases[i / 2].effect);
    }
}

static void check_ignored(const struct th_local *local, const struct frame *frame)
{
    struct th_mac_binding claim;
    uint8_t reply[TH_HOST_FRAME_SIZE];
    CU_ASSERT(input(local, frame, &claim, reply) == 0 && effect_of(&claim) == NOTHING);
}

static void cut_damaged_and_foreign_frames_are_ignored(void)
{
    struct th_local local = our_end(0);
    struct th_local unaddressed = {.mac = {2, 0, 0, 0, 0, 1}, .mtu = 1500};
    struct th_local tagged = our_end(100);
    for (size_t i = 0; i < UNIT_COUNT(cases); i++) {
        struct frame frame = frame_of(cases[i].input, 0);
        check_ignored(&unaddressed, &frame);
        check_ignored(&tagged, &frame);
        frame.bytes[frame.len - 1] ^= 1;
        if (th_load16(frame.bytes + 12) != TH_ETHER_TYPE_ARP)
            check_ignored(&local, &frame);
        while (frame.len-- > 0)
            check_ignored(&local, &frame);
    }
}

/* The checksums are made good again, so that the damage reaches what lies behind them. */
static void hostile_lengths_stay_in_bounds(void)
{
    struct th_local local = our_end(0);
    uint64_t seed = 4;
    for (size_t i = 0; i < 2000 * UNIT_COUNT(cases); i++) {
        struct frame frame = frame_of(cases[i % UNIT_COUNT(cases)].input, 0);
        frame.len += unit_random(&seed) % 24 - 12;
        frame.bytes[unit_random(&seed) % frame.len] = (uint8_t)unit_random(&seed);
        frame.bytes[frame.len - 1 - unit_random(&seed) % 12] = unit_random(&seed) % 4;
        complete(&frame);
        struct th_mac_binding claim;
        uint8_t reply[TH_HOST_FRAME_SIZE];
        size_t len = input(&local, &frame, &claim, reply);
        CU_ASSERT(len <= 60 || len <= frame.len + 8);
    }
}

static void ping_is_answered_up_to_the_mtu(void)
{
    struct th_local local = our_end(0);
    local.mtu = TH_MTU_MAX;
    for (size_t extra = 0; extra < 32; extra++) {
        struct frame frame = frame_of(TO_US IPV4_ICMP PEER_IPV4 OUR_IPV4 "0800 0000 12340001", 0);
        frame.len = TH_ETHER_LEN + TH_MTU_MAX + extra;
        complete(&frame);
        uint8_t reply[TH_HOST_FRAME_SIZE];
        CU_ASSERT_EQUAL(input(&local, &frame, &(struct th_mac_binding){0}, reply),
                        extra ? 0 : frame.len);
    }
}

static void requests_and_announcements_are_well_formed(void)
{
    struct th_local local = our_end(100);
    struct th_address ipv4 = address_of("10.0.0.2");
    struct th_address ipv6 = address_of("fd00::2");
    uint8_t out[TH_HOST_FRAME_SIZE];
    CU_ASSERT(is_frame(out, th_host_solicit(&local, &ipv4, NULL, out),
                       BROADCAST OUR_MAC ARP "0001" OUR_MAC OUR_IPV4 NO_MAC PEER_IPV4, 100));
    CU_ASSERT(is_frame(out, th_host_solicit(&local, &ipv4, peer_mac, out),
                       TO_PEER ARP "0001" OUR_MAC OUR_IPV4 NO_MAC PEER_IPV4, 100));
    CU_ASSERT(is_frame(out, th_host_announce(&local, TH_IPV4, out),
                       BROADCAST OUR_MAC ARP "0001" OUR_MAC OUR_IPV4 NO_MAC OUR_IPV4, 100));
    CU_ASSERT(is_frame(
        out, th_host_solicit(&local, &ipv6, NULL, out),
        "3333ff000002" OUR_MAC IPV6_ND OUR_IPV6 PEER_GROUP SOLICIT PEER_IPV6 "0101" OUR_MAC, 100));
    CU_ASSERT(is_frame(out, th_host_solicit(&local, &ipv6, peer_mac, out),
                       TO_PEER IPV6_ND OUR_IPV6 PEER_IPV6 SOLICIT PEER_IPV6 "0101" OUR_MAC, 100));
    CU_ASSERT(is_frame(out, th_host_announce(&local, TH_IPV6, out), ANNOUNCEMENT, 100));
}

int main(void)
{
    static const CU_TestInfo tests[] = {
        UNIT_TEST(frames_get_their_answers),
        UNIT_TEST(cut_damaged_and_foreign_frames_are_ignored),
        UNIT_TEST(hostile_lengths_stay_in_bounds),
        UNIT_TEST(ping_is_answered_up_to_the_mtu),
        UNIT_TEST(requests_and_announcements_are_well_formed),
        CU_TEST_INFO_NULL,
    };
    return unit_run("host", tests);
}
