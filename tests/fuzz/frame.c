/* Ethernet, IP, UDP, ARP, ICMP and neighbour discovery. The input is a byte of flags and a frame.
 */
#include <stdlib.h>

#include "host.h"
#include "net/checksum.h"
#include "net/host.h"

enum {
    TAGGED = 1,
    CHECKED = 2,
    RIGHT_SUMS = 4, /* without it, mutations seldom get past a checksum */
    NO_IPV4 = 8,
    NO_IPV6 = 16,
    LARGE_MTU = 32,
};

static void set_sum(uint8_t *field, const uint8_t *covered, size_t len, uint64_t pseudo)
{
    th_store16(field, 0);
    th_store16(field, (uint16_t)~th_checksum_fold(pseudo + th_checksum_portable(covered, len)));
}

static void right_sums(uint8_t *ip, size_t len)
{
    if (len >= TH_IPV6_LEN && ip[0] >> 4 == 6) {
        size_t payload = th_load16(ip + 4);
        if (payload >= 4 && payload <= len - TH_IPV6_LEN)
            set_sum(ip + TH_IPV6_LEN + 2, ip + 8, 32 + payload, payload + TH_IP_ICMPV6);
        return;
    }
    size_t header_len = 4 * (size_t)(ip[0] & 0x0f);
    if (ip[0] >> 4 != 4 || header_len < TH_IPV4_LEN || header_len > len)
        return;
    set_sum(ip + 10, ip, header_len, 0);
    size_t total = th_load16(ip + 2);
    if (ip[9] == TH_IP_ICMP && total >= header_len + 4 && total <= len)
        set_sum(ip + header_len + 2, ip + header_len, total - header_len, 0);
}

static void check_text(const struct th_address *address)
{
    char text[TH_ADDRESS_TEXT_SIZE];
    struct th_address again;
    th_address_format(address, text);
    REQUIRE((address->port ? th_address_parse : th_address_parse_ip)(&again, text) == 0);
    REQUIRE(th_address_equal(&again, address));
}

static void check_host(const struct th_local *local, struct bytes frame, size_t l2_len)
{
    struct th_mac_binding claim;
    uint8_t reply[TH_HOST_FRAME_SIZE];
    size_t len = th_host_input(local, frame.data, frame.len, &claim, reply);
    if (th_address_is_set(&claim.address))
        REQUIRE(!(claim.mac[0] & 1));
    if (len == 0)
        return;
    REQUIRE(len > l2_len && len - l2_len <= local->mtu);
    REQUIRE(memcmp(reply + TH_MAC_LEN, local->mac, TH_MAC_LEN) == 0);
    /* Two relays must not keep each other busy. */
    uint8_t echo[TH_HOST_FRAME_SIZE];
    REQUIRE(th_host_input(local, reply, len, &claim, echo) == 0);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t len)
{
    struct bytes frame = {data, len};
    uint8_t flags = take8(&frame);
    struct th_local local = fuzz_local(flags & TAGGED ? 7 : 0, flags & LARGE_MTU ? 2000 : 1280);
    if (flags & (NO_IPV4 | NO_IPV6))
        local.address[flags & NO_IPV4 ? TH_IPV4 : TH_IPV6] = (struct th_address){0};
    size_t l2_len = TH_ETHER_LEN + (flags & TAGGED ? TH_VLAN_LEN : 0);
    uint8_t *copy = exact_copy(frame);
    frame.data = copy;
    if (flags & RIGHT_SUMS && frame.len > l2_len)
        right_sums(copy + l2_len, frame.len - l2_len);

    REQUIRE(th_checksum(copy, frame.len) == th_checksum_portable(copy, frame.len));
    struct th_datagram datagram;
    if (th_frame_classify(&local, copy, frame.len, flags & CHECKED, &datagram) ==
        TH_FRAME_DATAGRAM) {
        require_within(frame, copy + datagram.offset, datagram.len);
        check_text(&datagram.source);
    }
    check_host(&local, frame, l2_len);
    free(copy);
    return 0;
}
