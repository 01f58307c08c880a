/*
 * The RTCP that arrives, from the local program or from the relay. Each packet is in a buffer of
 * TH_PACKET_MAX bytes, which may be changed.
 */
#pragma once

#include "endpoint/rtp/reports.h"

void th_feedback_from_program(struct th_hop *hop, uint8_t *data, size_t len);
void th_feedback_from_relay(struct th_reports *reports, uint8_t *data, size_t len);
