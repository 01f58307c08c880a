/* Where the parts of a received SRTP packet lie. */
#pragma once

#include "datapath/tables/arrival.h"
#include "datapath/tables/packet.h"
#include "srtp/ekt_field.h"

/* Finds the header and the EKT field. */
static inline enum th_status th_arrival_measure(const struct th_peer *peer,
                                                struct th_arrival *arrival)
{
    size_t len = arrival->datagram.len;
    arrival->ekt_len = 0;
    if (th_unlikely(peer->ekt)) {
        if (len > TH_RTP_FIXED_LEN)
            arrival->ekt_len = (uint16_t)th_ekt_field_len(arrival->data + TH_RTP_FIXED_LEN,
                                                          len - TH_RTP_FIXED_LEN);
        if (arrival->ekt_len == 0)
            return TH_BAD_EKT;
    }
    size_t header_len = 0;
    enum th_status status = th_rtp_parse(arrival->data, len - arrival->ekt_len, &header_len);
    arrival->header_len = (uint16_t)header_len;
    return status;
}

/* Describes a measured arrival that `layer` has opened into `plain`. */
static inline struct th_opened_packet th_arrival_opened(struct th_stream *stream,
                                                        const struct th_arrival *arrival,
                                                        const struct th_layer *layer,
                                                        uint8_t *plain, uint64_t position)
{
    size_t sealed_len = (size_t)arrival->datagram.len - arrival->ekt_len;
    return (struct th_opened_packet){
        .stream = stream,
        .plain = plain,
        .position = position,
        .header_len = arrival->header_len,
        .payload_len = (uint16_t)(sealed_len - arrival->header_len - th_layer_trailer_len(layer)),
        .wire_len = arrival->datagram.len,
        .ekt_len = arrival->ekt_len,
        .wire = arrival->data,
        .ekt = arrival->data + sealed_len,
    };
}
