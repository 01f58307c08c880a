#include "port/port.h"

#define DEFAULT_MTU 1500

struct th_local th_port_local(const struct th_port_config *config)
{
    struct th_local local = {
        .vlan = config->vlan, .mtu = config->mtu ? config->mtu : DEFAULT_MTU, .dscp = config->dscp};
    memcpy(local.address, config->listen, sizeof(local.address));
    return local;
}

void th_port_close(struct th_port *port)
{
    if (port)
        port->close(port);
}

void th_port_read_stats(struct th_port *port, struct th_port_stats *stats)
{
    *stats = (struct th_port_stats){0};
    port->read_stats(port, stats);
}
