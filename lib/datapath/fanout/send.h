/* Seals and sends one subscriber's copy of a media packet, whatever options it has. */
#pragma once

#include "datapath/egress/egress.h"

/*
 * `index` is new, and this gives `copy` its stamp. The packet's plain buffer must last until the
 * next th_transmit_flush. The caller counts the attempt, and the drop that this may return.
 */
enum th_drop th_send_copy(struct th_egress *egress, struct th_opened_packet *packet,
                          const struct th_leg *leg, uint64_t index, struct th_copy *copy);
