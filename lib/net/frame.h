/* Ethernet, IP and UDP around one datagram: classifying a frame, and writing its headers. */
#pragma once

#include "net/address.h"
#include "net/checksum.h"
#include "rtp/bytes.h"

#define TH_ETHER_LEN 14
#define TH_VLAN_LEN 4
#define TH_IPV4_LEN 20
#define TH_IPV6_LEN 40
#define TH_UDP_LEN 8
#define TH_FRAME_HEADER_MAX (TH_ETHER_LEN + TH_VLAN_LEN + TH_IPV6_LEN + TH_UDP_LEN)
#define TH_MTU_MAX 2000

#define TH_ETHER_TYPE_IPV4 0x0800
#define TH_ETHER_TYPE_ARP 0x0806
#define TH_ETHER_TYPE_VLAN 0x8100
#define TH_ETHER_TYPE_IPV6 0x86dd
#define TH_IP_ICMP 1
#define TH_IP_UDP 17
#define TH_IP_ICMPV6 58

/* The relay's own end of the link. It never changes while workers run. */
struct th_local {
    struct th_address address[TH_FAMILIES]; /* unset for a family that is not in use */
    uint8_t mac[TH_MAC_LEN];
    uint16_t vlan; /* 0: untagged */
    uint16_t mtu;
    uint8_t dscp;
};

enum th_frame_kind {
    TH_FRAME_DATAGRAM, /* UDP for our address and port */
    TH_FRAME_LINK,     /* ARP, ICMP or ICMPv6, for the control core */
    TH_FRAME_FOREIGN,  /* another host, port, VLAN or protocol, or our own output */
    TH_FRAME_FRAGMENT,
    TH_FRAME_BAD,
    TH_FRAME_BAD_CHECKSUM,
    TH_FRAME_OVERSIZE, /* cut short by its buffer, which only the caller can see */
};

struct th_datagram {
    struct th_address source;
    uint16_t offset; /* of the UDP payload in the frame */
    uint16_t len;
};

static inline enum th_frame_kind th_classify_ipv4(const struct th_local *local, const uint8_t *ip,
                                                  size_t *len, size_t *header_len, bool checked,
                                                  struct th_address *source)
{
    if (th_unlikely(*len < TH_IPV4_LEN || ip[0] >> 4 != 4))
        return TH_FRAME_BAD;
    size_t total = th_load16(ip + 2);
    *header_len = 4 * (size_t)(ip[0] & 0x0f);
    if (th_unlikely(*header_len < TH_IPV4_LEN || total < *header_len || total > *len))
        return TH_FRAME_BAD;
    if (th_unlikely(memcmp(ip + 16, local->address[TH_IPV4].ip + 12, 4) != 0))
        return TH_FRAME_FOREIGN;
    if (th_unlikely(!checked && th_checksum(ip, *header_len) != 0xffff))
        return TH_FRAME_BAD_CHECKSUM;
    if (th_unlikely(th_load16(ip + 6) & 0x3fff))
        return TH_FRAME_FRAGMENT;
    if (th_unlikely(ip[9] != TH_IP_UDP))
        return ip[9] == TH_IP_ICMP ? TH_FRAME_LINK : TH_FRAME_FOREIGN;
    *len = total;
    th_store64(source->ip, 0);
    th_store64(source->ip + 8, UINT64_C(0xffff00000000) | th_load32(ip + 12));
    return TH_FRAME_DATAGRAM;
}

static inline enum th_frame_kind th_classify_ipv6(const struct th_local *local, const uint8_t *ip,
                                                  size_t *len, struct th_address *source)
{
    if (*len < TH_IPV6_LEN || ip[0] >> 4 != 6 || TH_IPV6_LEN + (size_t)th_load16(ip + 4) > *len)
        return TH_FRAME_BAD;
    if (ip[6] == TH_IP_ICMPV6)
        return TH_FRAME_LINK;
    if (memcmp(ip + 24, local->address[TH_IPV6].ip, 16) != 0)
        return TH_FRAME_FOREIGN;
    if (ip[6] != TH_IP_UDP)
        return ip[6] == 44 ? TH_FRAME_FRAGMENT : TH_FRAME_FOREIGN;
    *len = TH_IPV6_LEN + (size_t)th_load16(ip + 4);
    memcpy(source->ip, ip + 8, 16);
    /* An IPv4-mapped source would pass for an IPv4 peer (RFC 4942 2.2). */
    return th_address_family(source) == TH_IPV6 ? TH_FRAME_DATAGRAM : TH_FRAME_BAD;
}

/*
 * Recognises the usual frame at a fraction of the full check's cost. That frame is for our MAC, has
 * no VLAN tag, carries unfragmented IPv4 with no options, and has lengths that agree. If this
 * returns false, th_frame_classify decides.
 */
static inline bool th_frame_is_usual(const struct th_local *local, const uint8_t *frame, size_t len,
                                     bool checked, struct th_datagram *datagram)
{
    const size_t headers_len = TH_ETHER_LEN + TH_IPV4_LEN + TH_UDP_LEN;
    if (len < headers_len)
        return false;
    const struct th_address *own = &local->address[TH_IPV4];
    const uint8_t *ip = frame + TH_ETHER_LEN;
    const uint8_t *udp = ip + TH_IPV4_LEN;
    uint64_t differences = (th_load32(frame) ^ th_load32(local->mac)) |
                           (th_load32(frame + 2) ^ th_load32(local->mac + 2)) | local->vlan |
                           (th_load32(frame + 12) >> 8 ^ (TH_ETHER_TYPE_IPV4 << 8 | 0x45)) |
                           (th_load16(ip + 2) ^ (len - TH_ETHER_LEN)) |
                           ((th_load32(ip + 6) & 0x3fff00ff) ^ TH_IP_UDP) |
                           (th_load32(ip + 16) ^ th_load32(own->ip + 12)) |
                           (th_load16(udp + 2) ^ own->port) |
                           (th_load16(udp + 4) ^ (len - TH_ETHER_LEN - TH_IPV4_LEN));
    uint64_t sum = 0;
    for (size_t at = 0; !checked && at < TH_IPV4_LEN; at += 4)
        sum += th_load32(ip + at);
    if (differences || own->port == 0 || (!checked && th_checksum_fold(sum) != 0xffff))
        return false;
    th_store64(datagram->source.ip, 0);
    th_store64(datagram->source.ip + 8, UINT64_C(0xffff00000000) | th_load32(ip + 12));
    datagram->source.port = th_load16(udp);
    datagram->offset = (uint16_t)headers_len;
    datagram->len = (uint16_t)(len - headers_len);
    return true;
}

/*
 * `checked` says that the port has verified the IPv4 header checksum. The UDP checksum is left
 * alone: over veth it arrives unfinished, and the SRTP tag covers the same bytes far better.
 */
static inline enum th_frame_kind th_frame_classify(const struct th_local *local,
                                                   const uint8_t *frame, size_t len, bool checked,
                                                   struct th_datagram *datagram)
{
    if (th_likely(th_frame_is_usual(local, frame, len, checked, datagram)))
        return TH_FRAME_DATAGRAM;
    if (th_unlikely(len < TH_ETHER_LEN + TH_VLAN_LEN))
        return TH_FRAME_BAD;
    size_t offset = TH_ETHER_LEN;
    uint16_t type = th_load16(frame + 12);
    uint16_t vlan = 0;
    if (th_unlikely(type == TH_ETHER_TYPE_VLAN)) {
        vlan = th_load16(frame + 14) & 0x0fff;
        type = th_load16(frame + 16);
        offset += TH_VLAN_LEN;
    }
    if (th_unlikely(vlan != local->vlan))
        return TH_FRAME_FOREIGN;
    if (th_unlikely(memcmp(frame, local->mac, TH_MAC_LEN) != 0) &&
        (!(frame[0] & 1) || memcmp(frame + TH_MAC_LEN, local->mac, TH_MAC_LEN) == 0))
        return TH_FRAME_FOREIGN;

    len -= offset;
    size_t header_len = TH_IPV6_LEN;
    enum th_frame_kind kind = type == TH_ETHER_TYPE_ARP ? TH_FRAME_LINK : TH_FRAME_FOREIGN;
    if (th_likely(type == TH_ETHER_TYPE_IPV4))
        kind =
            th_classify_ipv4(local, frame + offset, &len, &header_len, checked, &datagram->source);
    else if (type == TH_ETHER_TYPE_IPV6)
        kind = th_classify_ipv6(local, frame + offset, &len, &datagram->source);
    if (th_unlikely(kind != TH_FRAME_DATAGRAM))
        return kind;

    const uint8_t *udp = frame + offset + header_len;
    if (th_unlikely(len < header_len + TH_UDP_LEN))
        return TH_FRAME_BAD;
    uint16_t port = local->address[type == TH_ETHER_TYPE_IPV6].port;
    if (th_unlikely(th_load16(udp + 2) != port || port == 0))
        return TH_FRAME_FOREIGN;
    size_t udp_len = th_load16(udp + 4);
    if (th_unlikely(udp_len < TH_UDP_LEN || udp_len > len - header_len))
        return TH_FRAME_BAD;
    datagram->source.port = th_load16(udp);
    datagram->offset = (uint16_t)(offset + header_len + TH_UDP_LEN);
    datagram->len = (uint16_t)(udp_len - TH_UDP_LEN);
    return TH_FRAME_DATAGRAM;
}

/* The headers for one destination, made once. Without VLAN and IPv6 one cache line holds it. */
struct th_path {
    uint8_t len; /* of `header` */
    uint8_t l2_len;
    uint16_t max_payload; /* what the MTU leaves for UDP */
    uint16_t ip_sum;      /* of the IPv4 header, without its length */
    uint16_t pseudo_sum;  /* of the pseudo-header, without its length */
    uint8_t header[TH_FRAME_HEADER_MAX];
};

/* The family must be one that `local` has. */
void th_path_init(struct th_path *path, const struct th_local *local, const struct th_address *to,
                  const uint8_t mac[TH_MAC_LEN]);

static inline bool th_path_is_ipv6(const struct th_path *path)
{
    return path->len > TH_ETHER_LEN + TH_VLAN_LEN + TH_IPV4_LEN + TH_UDP_LEN;
}

/*
 * Writes the headers for `len` bytes of payload, and nothing after them. The UDP checksum field
 * gets the pseudo-header's sum, as a NIC wants it; th_frame_finish_checksum does the NIC's part.
 * The IPv4 checksum is always complete, since it costs less than asking for it.
 */
static inline void th_path_write(const struct th_path *path, uint8_t *frame, size_t len)
{
    size_t header_len = path->len;
    uint32_t udp_len = (uint32_t)len + TH_UDP_LEN;
    uint8_t *ip = frame + path->l2_len;
    memcpy(frame, path->header, 32);
    if (th_unlikely(th_path_is_ipv6(path))) {
        memcpy(frame + header_len - 36, path->header + header_len - 36, 32);
        th_store16(ip + 4, (uint16_t)udp_len);
    } else {
        memcpy(frame + header_len - 16, path->header + header_len - 16, 16);
        uint32_t sum = path->ip_sum + udp_len + TH_IPV4_LEN;
        th_store16(ip + 2, (uint16_t)(udp_len + TH_IPV4_LEN));
        th_store16(ip + 10, (uint16_t) ~(sum + (sum >> 16)));
    }
    uint32_t pseudo = path->pseudo_sum + udp_len;
    th_store32(frame + header_len - 4, udp_len << 16 | (uint16_t)(pseudo + (pseudo >> 16)));
}

static inline void th_frame_finish_checksum(uint8_t *udp)
{
    uint16_t sum = (uint16_t)~th_checksum(udp, th_load16(udp + 4));
    th_store16(udp + 6, sum ? sum : 0xffff);
}
