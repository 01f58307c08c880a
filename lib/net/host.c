#include "net/host.h"

#include "net/arp.h"
#include "net/icmp.h"
#include "net/nd.h"

#define ETHER_MIN_LEN 60

/* Not every NIC pads a short frame by itself. */
static size_t pad(uint8_t *frame, size_t len)
{
    if (len == 0 || len >= ETHER_MIN_LEN)
        return len;
    memset(frame + len, 0, ETHER_MIN_LEN - len);
    return ETHER_MIN_LEN;
}

static size_t dispatch(struct th_exchange *exchange, uint16_t type)
{
    enum th_family family = type == TH_ETHER_TYPE_IPV6 ? TH_IPV6 : TH_IPV4;
    if (!th_address_is_set(&exchange->local->address[family]))
        return 0;
    if (type == TH_ETHER_TYPE_ARP)
        return th_arp_input(exchange);
    if (!th_icmp_read(exchange, family, exchange->body))
        return 0;
    size_t len = th_icmp_answer_echo(exchange);
    return len == 0 && family == TH_IPV6 ? th_nd_input(exchange) : len;
}

size_t th_host_input(const struct th_local *local, const uint8_t *frame, size_t len,
                     struct th_mac_binding *binding, uint8_t *reply)
{
    *binding = (struct th_mac_binding){0};
    struct th_datagram datagram;
    if (th_frame_classify(local, frame, len, false, &datagram) != TH_FRAME_LINK ||
        !th_mac_is_unicast(frame + TH_MAC_LEN))
        return 0;
    size_t offset = TH_ETHER_LEN + (th_load16(frame + 12) == TH_ETHER_TYPE_VLAN ? TH_VLAN_LEN : 0);
    struct th_exchange exchange = {.local = local,
                                   .source_mac = frame + TH_MAC_LEN,
                                   .body = frame + offset,
                                   .len = len - offset,
                                   .binding = binding,
                                   .reply = reply};
    return pad(reply, dispatch(&exchange, th_load16(frame + offset - 2)));
}

size_t th_host_solicit(const struct th_local *local, const struct th_address *target,
                       const uint8_t *mac, uint8_t *frame)
{
    if (th_address_family(target) == TH_IPV6)
        return th_nd_solicit(local, target, mac, frame);
    return pad(frame, th_arp_request(local, target, mac, frame));
}

size_t th_host_announce(const struct th_local *local, enum th_family family, uint8_t *frame)
{
    if (family == TH_IPV6)
        return th_nd_announce(local, frame);
    return th_host_solicit(local, &local->address[TH_IPV4], NULL, frame);
}

size_t th_host_report(const struct th_local *local, uint8_t *frame)
{
    return th_nd_report(local, frame);
}
