/* Choosing the header extensions of an answer. */
#pragma once

#include "control/webrtc/negotiation/negotiation.h"

#define TH_ANSWERED_URIS_MAX 7

/* Whether the section's author can send this extension, in a form that the relay can use. */
bool th_extensions_sends(const struct th_sdp_media *media, const char *uri);

/* Whether the session uses the extension on its track of this kind, if that section offers it. */
bool th_extensions_use(const struct th_negotiation *negotiation, const struct th_sdp *offer,
                       enum th_kind kind, const char *uri);

/* Lists the URIs for which that holds, followed by NULL. */
void th_extensions_choose(const char *uris[TH_ANSWERED_URIS_MAX + 1],
                          const struct th_negotiation *negotiation, const struct th_sdp *offer,
                          enum th_kind kind);
