/* The calls that the files of a receiving session share. */
#pragma once

#include <twinhop/receiver.h>

#include "srtp/stream_keys.h"

/* Reads the clock, and retires the session's keys whose overlap is over. No batch may hold one. */
void th_receiver_tick(struct th_receiver *receiver);

/* RFC 8870 4.3.2, up to step 5. It changes nothing. */
enum th_status th_receiver_read_ekt(const struct th_receiver *receiver, uint32_t ssrc,
                                    const uint8_t *field, size_t len, struct th_announcement *out);

/* Opens both layers or, for a relay, the hop layer alone. Returns how many packets passed. */
size_t th_receiver_open(struct th_receiver *receiver, struct th_packet *packets, size_t count,
                        bool relaying);
