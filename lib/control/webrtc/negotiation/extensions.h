/* Choosing the header extensions of an answer. */
#pragma once

#include "control/webrtc/negotiation/negotiation.h"

#define TH_ANSWERED_URIS_MAX 3

/* Lists the URIs that the relay can use as the offer maps them, followed by NULL. */
void th_extensions_choose(const char *uris[TH_ANSWERED_URIS_MAX + 1],
                          const struct th_negotiation *negotiation, const struct th_sdp *offer);
