/* Flex FEC towards a subscriber (RFC 8627, RFC 8723 7.3). */
#pragma once

#include "datapath/egress/egress.h"

/* Adds a packet that is being sent. True if that ends the block: th_leg_fec_send must follow. */
bool th_leg_fec_add(const struct th_leg *leg, const uint8_t *header, size_t header_len,
                    const uint8_t *payload, size_t payload_len);
void th_leg_fec_send(struct th_egress *egress, const struct th_leg *leg, uint32_t timestamp);
