/* The XDP program: the relay's packets go to its sockets, and everything else to the host. */
#include <linux/bpf.h>
#include <linux/if_ether.h>
#include <linux/in.h>
#include <linux/ip.h>
#include <linux/ipv6.h>
#include <linux/udp.h>

#include <bpf/bpf_endian.h>
#include <bpf/bpf_helpers.h>

#include "steer.h"

#define FRAGMENT_OFFSET 0x1fff
#define NEIGHBOUR_SOLICITATION 135

struct vlan_tag {
    __be16 control;
    __be16 type;
};

struct arp_packet {
    __u8 before_target[24];
    __be32 target;
};

struct solicitation {
    __u8 type;
    __u8 before_target[7];
    __be32 target[4];
};

/* DPDK looks for a map of this name. */
struct {
    __uint(type, BPF_MAP_TYPE_XSKMAP);
    __uint(max_entries, TH_STEER_QUEUES);
    __type(key, __u32);
    __type(value, __u32);
} xsks_map SEC(".maps");

/* Set before loading, so that the verifier drops the code for what is not in use. */
const volatile struct th_steer_rules rules;

#define FITS(header, end) ((const void *)((header) + 1) <= (end))

static __always_inline int takes_udp(const struct udphdr *udp, const void *end, __u16 port)
{
    return FITS(udp, end) && udp->dest == port;
}

static __always_inline int takes_arp(const struct arp_packet *arp, const void *end)
{
    return rules.ipv4.separate && FITS(arp, end) && arp->target == rules.ipv4.ip[3];
}

static __always_inline int takes_ipv4(const struct iphdr *ip, const void *end)
{
    if (!rules.ipv4.port || !FITS(ip, end) || ip->daddr != rules.ipv4.ip[3])
        return 0;
    if (rules.ipv4.separate)
        return 1;
    return ip->protocol == IPPROTO_UDP && !(ip->frag_off & bpf_htons(FRAGMENT_OFFSET)) &&
           takes_udp((const void *)((const __u32 *)ip + ip->ihl), end, rules.ipv4.port);
}

static __always_inline int is_our_ipv6(const __be32 *ip)
{
    return ip[3] == rules.ipv6.ip[3] && ip[2] == rules.ipv6.ip[2] && ip[1] == rules.ipv6.ip[1] &&
           ip[0] == rules.ipv6.ip[0];
}

static __always_inline int takes_ipv6(const struct ipv6hdr *ip, const void *end)
{
    if (!rules.ipv6.port || !FITS(ip, end))
        return 0;
    if (is_our_ipv6(ip->daddr.in6_u.u6_addr32))
        return rules.ipv6.separate || (ip->nexthdr == IPPROTO_UDP &&
                                       takes_udp((const void *)(ip + 1), end, rules.ipv6.port));
    const struct solicitation *icmp = (const void *)(ip + 1);
    return rules.ipv6.separate && ip->nexthdr == IPPROTO_ICMPV6 && FITS(icmp, end) &&
           icmp->type == NEIGHBOUR_SOLICITATION && is_our_ipv6(icmp->target);
}

static __always_inline int takes(const struct ethhdr *ether, const void *end)
{
    const struct vlan_tag *tag = (const void *)(ether + 1);
    if (!FITS(tag, end))
        return 0;
    int tagged = ether->h_proto == bpf_htons(ETH_P_8021Q);
    if ((tagged ? bpf_ntohs(tag->control) & 0x0fffU : 0) != rules.vlan)
        return 0;
    const void *packet = tagged ? tag + 1 : tag;
    switch (bpf_ntohs(tagged ? tag->type : ether->h_proto)) {
    case ETH_P_IP:
        return takes_ipv4(packet, end);
    case ETH_P_IPV6:
        return takes_ipv6(packet, end);
    case ETH_P_ARP:
        return takes_arp(packet, end);
    default:
        return 0;
    }
}

SEC("xdp")
int twinhop_steer(struct xdp_md *frame)
{
    if (!takes((const void *)(long)frame->data, (const void *)(long)frame->data_end))
        return XDP_PASS;
    return (int)bpf_redirect_map(&xsks_map, frame->rx_queue_index, XDP_PASS);
}

char licence[] SEC("license") = "BSD-3-Clause";
