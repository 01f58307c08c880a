/*
 * Every datagram leaves through here, and none goes to the relay before its index is recorded. A
 * call that returns false has counted the drop.
 */
#pragma once

#include "endpoint/hop/sources.h"

/*
 * Moves a counter above every index that has been used, and its rollover counter to at least `roc`.
 * Returns the counter's mark.
 */
uint64_t th_hop_resume_sending(struct th_hop *hop, struct th_outbound *stream,
                               enum th_counter counter, uint32_t roc);
/*
 * Seals a packet and records its indexes. If another endpoint may have used them, it returns
 * TH_REPLAY and clears the stream's `numbered`. It does not count a drop.
 */
enum th_status th_hop_seal(struct th_hop *hop, struct th_outbound *stream,
                           struct th_packet *packet);
/*
 * Sends a packet from th_hop_seal(), or counts its drop. Returns true even if the kernel refuses
 * the datagram, because that is a loss like any other, which repair makes good.
 */
bool th_hop_send_rtp(struct th_hop *hop, const struct th_packet *sealed,
                     enum th_endpoint_event event);
bool th_hop_send_rtcp(struct th_hop *hop, uint8_t *data, size_t len);
bool th_hop_resend(struct th_hop *hop, const struct th_cached_packet *wire);
void th_hop_deliver(struct th_hop *hop, const union th_udp_address *to, const uint8_t *data,
                    size_t len, enum th_endpoint_event event);
void th_hop_warn_of_limit(struct th_hop *hop, const struct th_packet *packet);
