/* A publisher's repair packets: RTX (RFC 4588, RFC 8723 7.1) and Flex FEC (RFC 8723 7.3). */
#pragma once

#include "datapath/ingress/ingress.h"

/* Takes an authentic packet of any role but media, and forwards what it recovers. */
enum th_drop th_recover(struct th_ingress *ingress, struct th_opened_packet *packet);
