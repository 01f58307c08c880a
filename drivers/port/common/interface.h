/* Sharing a kernel interface with the host's own stack, as af_xdp and af_packet do. */
#pragma once

#include "port/common/device.h"
#include "port/port.h"

struct th_interface {
    /*
     * On the host's own address, a UDP socket that reserves the relay's port. On a separate IPv6
     * address, an AF_PACKET socket that keeps a multicast membership. Otherwise -1.
     */
    int sockets[TH_FAMILIES];
};

/*
 * Limits the port's MTU to the interface's, and finds out which of its addresses are the host's
 * own. The sockets must start as -1, and th_interface_release closes them even after a failure.
 */
int th_interface_share(struct th_interface *interface, const struct th_device *device,
                       struct th_port *port, const struct th_port_error *error);
void th_interface_release(const struct th_interface *interface);

bool th_interface_is_up(const struct th_device *device);
/* Returns 0 if this process may open a raw socket of this domain. */
int th_interface_check_access(const struct th_device *device, int domain,
                              const struct th_port_error *error);
