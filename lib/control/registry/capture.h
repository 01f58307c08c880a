/* Passes a peer's frames to the client that captures them. */
#pragma once

#include "control/registry/names.h"

/* These two do nothing if the peer is not being captured. */
void th_capture_deliver(const struct th_named_peer *peer, const struct th_notice *notice);
/* Ends the capture, and tells its client so with a NULL notice. */
void th_capture_peer_removed(const struct th_named_peer *peer);

/* Frees every capture without telling its client. */
void th_captures_free(struct th_registry *registry);
