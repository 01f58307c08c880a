/* The packets of a trial: sealed before it, and a sample opened after, so that neither is timed. */
#pragma once

#include "plan.h"

#define TH_LOAD_PACKET_MAX (12 + TH_LOAD_PAYLOAD_MAX + TH_PROTECT_GROWTH)

/* All have the same length, and lie end to end. The caller frees `data`. */
struct th_load_packets {
    uint8_t *data;
    size_t len; /* of one */
};

struct th_load_packets th_load_seal(const struct th_load_plan *plan);

/* A packet's number is its RTP timestamp, which no relay hides or changes. False if it has none. */
bool th_load_number(const struct th_load_plan *plan, const uint8_t *data, size_t len,
                    uint32_t *number);

/* Whether a received packet opens under the receiving key to the payload that was sent. */
bool th_load_verify(const struct th_load_plan *plan, uint8_t *data, size_t len);

/* Touches the memory, so that the trial has no page fault. Ends the program if it fails. */
void *th_load_allocate(size_t size);
