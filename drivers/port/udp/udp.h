/* The udp driver, which presents kernel sockets as an Ethernet port. */
#pragma once

#include "port/common/error.h"
#include "port/port.h"

int th_udp_port_open(struct th_port **opened, const struct th_port_config *config, unsigned workers,
                     const struct th_port_error *error);
