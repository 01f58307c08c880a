/* Transport-wide feedback, from which the relay estimates the path to this endpoint. */
#pragma once

#include "endpoint/rtp/reports.h"

/* The transport-wide number in an opened header, or TH_NO_NUMBER. */
int32_t th_arrivals_number(const struct th_hop *hop, const uint8_t *rtp, size_t len);
/* Whether the number is among those that the latest recorded packets have passed. */
bool th_arrivals_passed(const struct th_hop *hop, int32_t number);
/* Records that the datagram being handled has come. It must have authenticated. */
void th_arrivals_record(struct th_hop *hop, uint32_t ssrc, int32_t number);
/* Sends the feedback that is due, and returns when it next needs a call. */
uint64_t th_arrivals_poll(struct th_reports *reports);
