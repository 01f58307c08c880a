/*
 * Translates RTCP between the relay, which knows the layers, and the local program, which knows the
 * merged streams. Each call changes a valid compound in a buffer of TH_PACKET_MAX bytes, and
 * returns its new length, which is 0 if nothing is left of it.
 */
#pragma once

#include "endpoint/video/merged.h"

size_t th_merge_rtcp_from_relay(struct th_hop *hop, uint8_t *data, size_t len);
size_t th_merge_rtcp_from_program(struct th_hop *hop, uint8_t *data, size_t len);
