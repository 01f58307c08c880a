/* The fan-out: one opened packet to each of its stream's subscribers. */
#pragma once

#include "datapath/egress/egress.h"

/* The packet's plain buffer must last until the next th_transmit_flush. */
void th_fan_out(struct th_egress *egress, struct th_opened_packet *packet);
