/*
 * Every datagram leaves through here, and none goes to the relay before its index is recorded. A
 * call that returns false has counted the drop.
 */
#pragma once

#include "endpoint/hop/sources.h"

/* Moves a counter above all that has been used, and to at least `roc`. Returns that mark. */
uint64_t th_hop_resume_sending(struct th_hop *hop, struct th_outbound *stream,
                               enum th_counter counter, uint32_t roc);
/*
 * Seals a packet and records its indexes. TH_REPLAY clears `numbered` if another endpoint may have
 * had them. The drop is not counted yet.
 */
enum th_status th_hop_seal(struct th_hop *hop, struct th_outbound *stream,
                           struct th_packet *packet);
/*
 * Takes the result of that. True even if the kernel then refuses the datagram: that is a loss like
 * any other, for repair to make good.
 */
bool th_hop_send_rtp(struct th_hop *hop, const struct th_packet *sealed,
                     enum th_endpoint_event event);
bool th_hop_send_rtcp(struct th_hop *hop, uint8_t *data, size_t len);
bool th_hop_resend(struct th_hop *hop, const struct th_cached_packet *wire);
void th_hop_deliver(struct th_hop *hop, const union th_udp_address *to, const uint8_t *data,
                    size_t len, enum th_endpoint_event event);
void th_hop_warn_of_limit(struct th_hop *hop, const struct th_packet *packet);
