#include "net/icmp.h"

static const uint8_t protocol[TH_FAMILIES] = {TH_IP_ICMP, TH_IP_ICMPV6};
static const uint8_t echo_request[TH_FAMILIES] = {8, 128};
static const uint8_t echo_reply[TH_FAMILIES] = {0, 129};

static uint16_t sum_message(const struct th_ip_header *header, const uint8_t *message)
{
    uint32_t pseudo = header->protocol == TH_IP_ICMPV6 ? th_pseudo_sum(header) : 0;
    return th_checksum_fold(pseudo + th_checksum(message, header->payload_len));
}

/* th_frame_classify has checked the IP header's lengths against the frame's. */
bool th_icmp_read(struct th_exchange *exchange, enum th_family family, const uint8_t *packet)
{
    bool ipv4 = family == TH_IPV4;
    size_t header_len = ipv4 ? 4 * (size_t)(packet[0] & 0x0f) : TH_IPV6_LEN;
    exchange->from = th_address_of(family, packet + (ipv4 ? 12 : 8));
    exchange->to = th_address_of(family, packet + (ipv4 ? 16 : 24));
    exchange->hop_limit = packet[ipv4 ? 8 : 7];
    exchange->body = packet + header_len;
    exchange->len = ipv4 ? th_load16(packet + 2) - header_len : th_load16(packet + 4);
    struct th_ip_header header = {.from = &exchange->from,
                                  .to = &exchange->to,
                                  .protocol = protocol[family],
                                  .payload_len = exchange->len};
    return exchange->len >= TH_ICMP_LEN && th_address_family(&exchange->from) == family &&
           th_address_family(&exchange->to) == family &&
           sum_message(&header, exchange->body) == 0xffff;
}

size_t th_icmp_write(const struct th_local *local, const uint8_t *mac,
                     const struct th_ip_header *header, const uint8_t *message, uint8_t *frame)
{
    uint16_t type = th_ether_type_of(th_address_family(header->to));
    uint8_t *icmp = th_ip_write(th_ether_write(frame, local, mac, type), header);
    memcpy(icmp, message, header->payload_len);
    th_store16(icmp + 2, 0);
    th_store16(icmp + 2, (uint16_t)~sum_message(header, icmp));
    return (size_t)(icmp - frame) + header->payload_len;
}

size_t th_icmp_answer_echo(const struct th_exchange *exchange)
{
    const struct th_local *local = exchange->local;
    enum th_family family = th_address_family(&exchange->to);
    size_t header_len = family == TH_IPV4 ? TH_IPV4_LEN : TH_IPV6_LEN;
    if (exchange->body[0] != echo_request[family] || exchange->body[1] != 0 ||
        !th_address_same_ip(&exchange->to, &local->address[family]) ||
        !th_address_is_unicast(&exchange->from) || header_len + exchange->len > local->mtu)
        return 0;

    uint8_t message[TH_MTU_MAX];
    memcpy(message, exchange->body, exchange->len);
    message[0] = echo_reply[family];
    struct th_ip_header header = {.from = &exchange->to,
                                  .to = &exchange->from,
                                  .protocol = protocol[family],
                                  .hop_limit = TH_HOP_LIMIT,
                                  .payload_len = exchange->len};
    /* The reply goes to the request's source MAC, so a ping never needs a neighbour entry. */
    return th_icmp_write(local, exchange->source_mac, &header, message, exchange->reply);
}
