#include "control/config/sections.h"

#include <stdio.h>

#include "net/frame.h"

#define MTU_MIN 576
#define MTU_MIN_IPV6 1280 /* RFC 8200 5 */
#define MTU_DEFAULT 1500
#define VLAN_MAX 4094
#define DSCP_MAX 63

/* Reads one entry. Only the reader of subnets sets `prefix_len`. */
typedef void entry_fn(struct th_value value, struct th_subnet *entry);

static void read_listen(struct th_value value, struct th_subnet *entry)
{
    th_value_address(value, &entry->network);
}

static void read_gateway(struct th_value value, struct th_subnet *entry)
{
    const char *text = json_string_value(value.json);
    if (!text || th_address_parse_ip(&entry->network, text) || th_address_is_any(&entry->network))
        th_value_fail(value, "must be an IP address, such as 10.0.0.254");
}

static void read_public_address(struct th_value value, struct th_subnet *entry)
{
    const char *text = json_string_value(value.json);
    if (!text ||
        (th_address_parse(&entry->network, text) && th_address_parse_ip(&entry->network, text)) ||
        th_address_is_any(&entry->network))
        th_value_fail(value, "must be an IP address, with a port if that differs from \"listen\"");
}

static bool parse_subnet(struct th_subnet *subnet, const char *text)
{
    const char *slash = text ? strchr(text, '/') : NULL;
    if (!slash || slash - text >= TH_ADDRESS_TEXT_SIZE)
        return false;
    char ip[TH_ADDRESS_TEXT_SIZE];
    snprintf(ip, sizeof(ip), "%.*s", (int)(slash - text), text);
    uint32_t bits;
    if (th_address_parse_ip(&subnet->network, ip) || th_number_parse(&bits, slash + 1))
        return false;
    subnet->prefix_len = (uint8_t)bits;
    return bits >= 1 && bits <= (th_address_family(&subnet->network) == TH_IPV4 ? 32 : 128);
}

static void read_subnet(struct th_value value, struct th_subnet *entry)
{
    if (!parse_subnet(entry, json_string_value(value.json)))
        th_value_fail(value, "must be an address and a prefix length, such as 10.0.0.0/24");
}

/*
 * Reads one entry, or a list of one for each family. Unless `listen` is NULL, it must have an
 * address of the family of each entry.
 */
static void read_entries(struct th_subnet entries[TH_FAMILIES], struct th_value value,
                         entry_fn *read, const struct th_address *listen)
{
    if (!th_value_present(value))
        return;
    bool list = json_is_array(value.json);
    size_t count = list ? th_value_list(value, TH_FAMILIES) : 1;
    for (size_t i = 0; i < count; i++) {
        struct th_value item = list ? th_value_item(&value, i) : value;
        struct th_subnet entry = {0};
        read(item, &entry);
        enum th_family family = th_address_family(&entry.network);
        const char *name = family == TH_IPV4 ? "IPv4" : "IPv6";
        if (th_address_is_set(&entries[family].network))
            th_value_fail(item, "is a second %s entry; there may be one per family", name);
        if (listen && !th_address_is_set(&listen[family]))
            th_value_fail(item, "is %s, but \"listen\" has no %s address", name, name);
        entries[family] = entry;
    }
}

static void read_addresses(struct th_address addresses[TH_FAMILIES], struct th_value value,
                           entry_fn *read, const struct th_address *listen)
{
    struct th_subnet entries[TH_FAMILIES] = {0};
    read_entries(entries, value, read, listen);
    for (int family = 0; family < TH_FAMILIES; family++)
        addresses[family] = entries[family].network;
}

static void read_own_addresses(struct th_port_config *port, const struct th_value *section)
{
    struct th_value listen = th_value_required(section, "listen");
    read_addresses(port->listen, listen, read_listen, NULL);
    uint16_t port4 = port->listen[TH_IPV4].port;
    uint16_t port6 = port->listen[TH_IPV6].port;
    if (!port4 && !port6)
        th_value_fail(listen, "needs an address");
    if (port4 && port6 && port4 != port6)
        th_value_fail(listen, "must have the same UDP port for IPv4 and IPv6");

    read_addresses(port->public_address, th_value_member(section, "public_address"),
                   read_public_address, port->listen);
    for (int family = 0; family < TH_FAMILIES; family++) {
        const struct th_address *own = &port->listen[family];
        if (port->driver == TH_PORT_DPDK && own->port && th_address_is_any(own))
            th_value_fail(listen, "must name the relay's own address under the dpdk driver");
        struct th_address *outside = &port->public_address[family];
        if (th_address_is_set(outside) && outside->port == 0)
            outside->port = own->port;
    }
}

static void read_link(struct th_port_config *port, const struct th_value *section)
{
    if (port->driver == TH_PORT_UDP) {
        static const char *const keys[] = {"device", "gateway", "subnet", "vlan"};
        for (size_t i = 0; i < sizeof(keys) / sizeof(keys[0]); i++)
            if (json_object_get(section->json, keys[i]))
                th_value_fail(th_value_member(section, keys[i]),
                              "is for the dpdk driver; under udp the kernel decides");
        return;
    }
    const char *device =
        th_value_text(th_value_required(section, "device"), sizeof(port->device) - 1);
    snprintf(port->device, sizeof(port->device), "%s", device ? device : "");
    read_addresses(port->gateway, th_value_member(section, "gateway"), read_gateway, port->listen);
    read_entries(port->subnet, th_value_member(section, "subnet"), read_subnet, port->listen);
    port->vlan = (uint16_t)th_value_number(th_value_member(section, "vlan"), 0, VLAN_MAX, 0);
}

void th_port_config_read(struct th_port_config *port, struct th_value section)
{
    if (!th_value_object(section, TH_NAMES("driver", "device", "listen", "gateway", "subnet",
                                           "public_address", "vlan", "mtu", "dscp", "poll")))
        return;
    port->driver = th_value_choice(th_value_required(&section, "driver"), TH_NAMES("dpdk", "udp"),
                                   TH_PORT_DPDK);
    read_own_addresses(port, &section);
    read_link(port, &section);
    uint32_t mtu_min = port->listen[TH_IPV6].port ? MTU_MIN_IPV6 : MTU_MIN;
    port->mtu = (uint16_t)th_value_number(th_value_member(&section, "mtu"), mtu_min, TH_MTU_MAX,
                                          MTU_DEFAULT);
    port->dscp = (uint8_t)th_value_number(th_value_member(&section, "dscp"), 0, DSCP_MAX, 0);
    port->busy_poll =
        th_value_choice(th_value_member(&section, "poll"), TH_NAMES("adaptive", "busy"), 0);
}
