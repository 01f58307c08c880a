#include "net/nd.h"

#include "net/icmp.h"

#define LINK_HOP_LIMIT 255

enum {
    SOLICITATION = 135,
    ADVERTISEMENT = 136,
    LISTENER_REPORT = 143,
};

enum {
    FLAGS = 4,
    TARGET = 8,
    OPTIONS = 24,
    OPTION_UNIT = 8,
};

enum {
    SOLICITED = 0x40,
    OVERRIDE = 0x20,
};

enum {
    SOURCE_MAC_OPTION = 1,
    TARGET_MAC_OPTION = 2,
};

static const struct th_address all_nodes = {.ip = {0xff, 0x02, [15] = 1}};

static struct th_address solicited_group(const struct th_address *address)
{
    struct th_address group = {.ip = {0xff, 0x02, [11] = 1, [12] = 0xff}};
    memcpy(group.ip + 13, address->ip + 13, 3);
    return group;
}

/* RFC 2464 7 */
static void group_mac(const struct th_address *group, uint8_t mac[TH_MAC_LEN])
{
    mac[0] = mac[1] = 0x33;
    memcpy(mac + 2, group->ip + 12, 4);
}

void th_nd_solicited_mac(const struct th_address *address, uint8_t mac[TH_MAC_LEN])
{
    struct th_address group = solicited_group(address);
    group_mac(&group, mac);
}

/* If `mac` is NULL, `to` must be a multicast group. */
static size_t write_nd(const struct th_local *local, uint8_t type, uint8_t flags,
                       const struct th_address *target, const struct th_address *to,
                       const uint8_t *mac, uint8_t *frame)
{
    uint8_t message[OPTIONS + OPTION_UNIT] = {type, [FLAGS] = flags};
    memcpy(message + TARGET, target->ip, sizeof(target->ip));
    message[OPTIONS] = type == SOLICITATION ? SOURCE_MAC_OPTION : TARGET_MAC_OPTION;
    message[OPTIONS + 1] = 1;
    memcpy(message + OPTIONS + 2, local->mac, TH_MAC_LEN);

    uint8_t multicast[TH_MAC_LEN];
    group_mac(to, multicast);
    struct th_ip_header header = {.from = &local->address[TH_IPV6],
                                  .to = to,
                                  .protocol = TH_IP_ICMPV6,
                                  .hop_limit = LINK_HOP_LIMIT,
                                  .payload_len = sizeof(message)};
    return th_icmp_write(local, mac ? mac : multicast, &header, message, frame);
}

size_t th_nd_solicit(const struct th_local *local, const struct th_address *target,
                     const uint8_t *mac, uint8_t *frame)
{
    struct th_address group = solicited_group(target);
    return write_nd(local, SOLICITATION, 0, target, mac ? target : &group, mac, frame);
}

size_t th_nd_announce(const struct th_local *local, uint8_t *frame)
{
    return write_nd(local, ADVERTISEMENT, OVERRIDE, &local->address[TH_IPV6], &all_nodes, NULL,
                    frame);
}

size_t th_nd_report(const struct th_local *local, uint8_t *frame)
{
    static const struct th_address unspecified;
    static const struct th_address routers = {.ip = {0xff, 0x02, [15] = 0x16}};
    static const uint8_t router_alert[8] = {TH_IP_ICMPV6, 0, 5, 2, 0, 0, 1, 0};

    /* One record, MODE_IS_EXCLUDE with no sources: all of the group's traffic. */
    uint8_t report[28] = {LISTENER_REPORT, [7] = 1, [8] = 2};
    struct th_address group = solicited_group(&local->address[TH_IPV6]);
    memcpy(report + 12, group.ip, sizeof(group.ip));
    /* A node with no link-local address reports from :: (RFC 3810 5.2.13). */
    struct th_ip_header header = {.from = &unspecified,
                                  .to = &routers,
                                  .protocol = TH_IP_ICMPV6,
                                  .hop_limit = 1,
                                  .payload_len = sizeof(report)};
    uint32_t sum = th_pseudo_sum(&header) + th_checksum(report, sizeof(report));
    th_store16(report + 2, (uint16_t)~th_checksum_fold(sum));

    uint8_t mac[TH_MAC_LEN];
    group_mac(&routers, mac);
    header.protocol = 0; /* hop-by-hop options */
    header.payload_len += sizeof(router_alert);
    uint8_t *body = th_ip_write(th_ether_write(frame, local, mac, TH_ETHER_TYPE_IPV6), &header);
    memcpy(body, router_alert, sizeof(router_alert));
    memcpy(body + sizeof(router_alert), report, sizeof(report));
    return (size_t)(body - frame) + header.payload_len;
}

/* Says whether the options are valid. `mac` is left alone if none has this type. */
static bool find_mac(const struct th_exchange *exchange, uint8_t type, const uint8_t **mac)
{
    for (size_t at = OPTIONS; at < exchange->len;) {
        const uint8_t *option = exchange->body + at;
        size_t left = exchange->len - at;
        if (left < OPTION_UNIT || option[1] == 0 || option[1] > left / OPTION_UNIT)
            return false;
        if (option[0] == type) {
            if (option[1] != 1 || !th_mac_is_unicast(option + 2))
                return false;
            *mac = option + 2;
        }
        at += (size_t)option[1] * OPTION_UNIT;
    }
    return true;
}

static size_t read_solicitation(const struct th_exchange *exchange, const struct th_address *target)
{
    const struct th_local *local = exchange->local;
    const uint8_t *mac = NULL;
    if (!th_address_same_ip(target, &local->address[TH_IPV6]) ||
        !find_mac(exchange, SOURCE_MAC_OPTION, &mac))
        return 0;
    if (th_address_is_any(&exchange->from)) {
        /* Duplicate address detection: tell everyone that it is taken (RFC 4861 7.2.4). */
        struct th_address group = solicited_group(target);
        bool valid = !mac && th_address_same_ip(&exchange->to, &group);
        return valid ? th_nd_announce(local, exchange->reply) : 0;
    }
    if (!th_address_is_unicast(&exchange->from))
        return 0;
    if (mac) {
        *exchange->binding =
            (struct th_mac_binding){.address = exchange->from, .asks = true, .overrides = true};
        memcpy(exchange->binding->mac, mac, TH_MAC_LEN);
    }
    return write_nd(local, ADVERTISEMENT, SOLICITED | OVERRIDE, target, &exchange->from,
                    mac ? mac : exchange->source_mac, exchange->reply);
}

static void read_advertisement(const struct th_exchange *exchange, const struct th_address *target)
{
    const uint8_t *mac = NULL;
    uint8_t flags = exchange->body[FLAGS];
    if (!find_mac(exchange, TARGET_MAC_OPTION, &mac) ||
        (flags & SOLICITED ? !th_address_is_unicast(&exchange->to) : !mac))
        return;
    /* The answer to a unicast solicitation may leave the option out. */
    *exchange->binding =
        (struct th_mac_binding){.address = *target, .overrides = mac && (flags & OVERRIDE)};
    memcpy(exchange->binding->mac, mac ? mac : exchange->source_mac, TH_MAC_LEN);
}

/* The checks are those of RFC 4861 7.1. */
size_t th_nd_input(const struct th_exchange *exchange)
{
    if (exchange->len < OPTIONS || exchange->hop_limit != LINK_HOP_LIMIT || exchange->body[1] != 0)
        return 0;
    struct th_address target = th_address_of(TH_IPV6, exchange->body + TARGET);
    if (th_address_family(&target) != TH_IPV6 || !th_address_is_unicast(&target))
        return 0;
    if (exchange->body[0] == ADVERTISEMENT)
        read_advertisement(exchange, &target);
    return exchange->body[0] == SOLICITATION ? read_solicitation(exchange, &target) : 0;
}
