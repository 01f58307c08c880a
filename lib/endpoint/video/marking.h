/* Frame marking (RFC 9626) for a local program that writes none, since the relay cannot see the
 * payload. */
#pragma once

#include "endpoint/hop/sources.h"

/*
 * Marks a packet that has a --codec, and neither frame marking nor a Dependency Descriptor. It is
 * in a buffer of TH_PACKET_MAX bytes, and the two lengths grow with its header.
 */
void th_marking_add(const struct th_endpoint_options *options, struct th_marking *state,
                    uint8_t *rtp, size_t *len, size_t *header_len);
