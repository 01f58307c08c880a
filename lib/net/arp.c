#include "net/arp.h"

#include "net/headers.h"

enum {
    OPERATION = 6,
    SENDER_MAC = 8,
    SENDER_IP = 14,
    TARGET_MAC = 18,
    TARGET_IP = 24,
    ARP_LEN = 28,
};

enum {
    REQUEST = 1,
    REPLY = 2,
};

static const uint8_t ethernet_and_ipv4[] = {0, 1, 0x08, 0x00, TH_MAC_LEN, 4};

static size_t write_arp(const struct th_local *local, uint16_t operation, const uint8_t *mac,
                        const struct th_address *target, uint8_t *frame)
{
    uint8_t *arp = th_ether_write(frame, local, mac, TH_ETHER_TYPE_ARP);
    memset(arp, 0, ARP_LEN);
    memcpy(arp, ethernet_and_ipv4, sizeof(ethernet_and_ipv4));
    th_store16(arp + OPERATION, operation);
    memcpy(arp + SENDER_MAC, local->mac, TH_MAC_LEN);
    memcpy(arp + SENDER_IP, th_address_ip(&local->address[TH_IPV4]), 4);
    if (operation == REPLY)
        memcpy(arp + TARGET_MAC, mac, TH_MAC_LEN);
    memcpy(arp + TARGET_IP, th_address_ip(target), 4);
    return (size_t)(arp + ARP_LEN - frame);
}

size_t th_arp_request(const struct th_local *local, const struct th_address *target,
                      const uint8_t *mac, uint8_t *frame)
{
    static const uint8_t broadcast[TH_MAC_LEN] = {0xff, 0xff, 0xff, 0xff, 0xff, 0xff};
    return write_arp(local, REQUEST, mac ? mac : broadcast, target, frame);
}

size_t th_arp_input(const struct th_exchange *exchange)
{
    const uint8_t *arp = exchange->body;
    if (exchange->len < ARP_LEN || memcmp(arp, ethernet_and_ipv4, sizeof(ethernet_and_ipv4)) != 0)
        return 0;
    uint16_t operation = th_load16(arp + OPERATION);
    if ((operation != REQUEST && operation != REPLY) || !th_mac_is_unicast(arp + SENDER_MAC))
        return 0;

    const struct th_address *own = &exchange->local->address[TH_IPV4];
    struct th_address sender = th_address_of(TH_IPV4, arp + SENDER_IP);
    struct th_address target = th_address_of(TH_IPV4, arp + TARGET_IP);
    bool asks = operation == REQUEST && th_address_same_ip(&target, own) &&
                !th_address_same_ip(&sender, own);
    /* A probe comes from 0.0.0.0: it is answered, and teaches nothing (RFC 5227 2.1.1). */
    if (th_address_is_unicast(&sender)) {
        *exchange->binding =
            (struct th_mac_binding){.address = sender, .asks = asks, .overrides = true};
        memcpy(exchange->binding->mac, arp + SENDER_MAC, TH_MAC_LEN);
    }
    return asks ? write_arp(exchange->local, REPLY, arp + SENDER_MAC, &sender, exchange->reply) : 0;
}
