/* What a leg's selector does with each packet: it leaves it out, or says how to rewrite it. */
#pragma once

#include "datapath/tables/packet.h"

/* Whether the subscriber does without the packet, which then leaves no gap in the numbering. */
bool th_selector_skips(struct th_runtime *runtime, const struct th_opened_packet *packet,
                       const struct th_leg *leg, struct th_numbering *numbering);

/* For a packet that has been given an index. */
void th_selector_rewrite(const struct th_opened_packet *packet, const struct th_leg *leg,
                         uint64_t now, struct th_copy *copy);
