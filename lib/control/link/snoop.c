#include "control/link/snoop.h"

#include <arpa/inet.h>
#include <errno.h>
#include <linux/filter.h>
#include <linux/if_ether.h>
#include <linux/if_packet.h>
#include <netinet/icmp6.h>
#include <unistd.h>

#define LOAD(size, offset) BPF_STMT(BPF_LD | BPF_ABS | (size), (uint32_t)(offset))
#define IF_EQUAL(value, skip_if_so, skip_if_not) \
    BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, value, skip_if_so, skip_if_not)

int th_snoop_open(unsigned ifindex, uint16_t vlan)
{
    /* By now the kernel has moved the VLAN tag out of the frame. */
    struct sock_filter code[] = {
        LOAD(BPF_W, SKF_AD_OFF + SKF_AD_VLAN_TAG_PRESENT),
        IF_EQUAL(0, 2, 0),
        LOAD(BPF_W, SKF_AD_OFF + SKF_AD_VLAN_TAG),
        BPF_STMT(BPF_ALU | BPF_AND | BPF_K, 0x0fff),
        IF_EQUAL(vlan, 0, 8),
        LOAD(BPF_H, 12),
        IF_EQUAL(TH_ETHER_TYPE_ARP, 5, 0),
        IF_EQUAL(TH_ETHER_TYPE_IPV6, 0, 5),
        LOAD(BPF_B, TH_ETHER_LEN + 6),
        IF_EQUAL(TH_IP_ICMPV6, 0, 3),
        LOAD(BPF_B, TH_ETHER_LEN + TH_IPV6_LEN),
        IF_EQUAL(ND_NEIGHBOR_ADVERT, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, TH_HOST_FRAME_SIZE),
        BPF_STMT(BPF_RET | BPF_K, 0),
    };
    struct sock_fprog filter = {sizeof(code) / sizeof(code[0]), code};
    struct sockaddr_ll link = {
        .sll_family = AF_PACKET, .sll_protocol = htons(ETH_P_ALL), .sll_ifindex = (int)ifindex};
    int fd = socket(AF_PACKET, SOCK_RAW | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (fd < 0)
        return -errno;
    if (setsockopt(fd, SOL_SOCKET, SO_ATTACH_FILTER, &filter, sizeof(filter)) < 0 ||
        setsockopt(fd, SOL_PACKET, PACKET_IGNORE_OUTGOING, &(int){1}, sizeof(int)) < 0 ||
        bind(fd, (struct sockaddr *)&link, sizeof(link)) < 0) {
        int result = -errno;
        close(fd);
        return result;
    }
    return fd;
}

bool th_snoop_read(int fd, const struct th_local *local, struct th_mac_binding *binding)
{
    uint8_t frame[TH_HOST_FRAME_SIZE];
    uint8_t reply[TH_HOST_FRAME_SIZE];
    ssize_t len = recv(fd, frame, sizeof(frame), 0);
    if (len < 0)
        return false;
    struct th_local untagged = *local;
    untagged.vlan = 0;
    th_host_input(&untagged, frame, (size_t)len, binding, reply);
    return true;
}
