/*
 * Turns a WHIP or WHEP offer into its answer and its peer object. No state is kept between calls.
 */
#pragma once

#include <jansson.h>

#include "control/error.h"
#include "control/webrtc/dtls/certificate.h"
#include "control/webrtc/negotiation/codec.h"
#include "control/webrtc/negotiation/simulcast.h"
#include "net/address.h"

#define TH_TRACKS_MAX 2 /* audio and video */
#define TH_CNAME_MAX 64

/* One RTP stream of a publisher's track. */
struct th_track_layer {
    char rid[TH_LABEL_MAX + 1]; /* empty unless the track is simulcast by rid */
    bool is_stand_in;           /* `ssrc` is random, until a packet shows the real one */
    uint32_t ssrc;
    uint32_t rtx_ssrc; /* 0 if it has none, or none yet */
};

/* An m= section that carries media, as agreed. */
struct th_negotiated_track {
    enum th_kind kind;
    unsigned section; /* its place in the offer, from 0 */
    struct th_format format;
    char mid[TH_MID_MAX + 1]; /* empty if there is none that fits the header extension */
    uint8_t payload_type;
    uint8_t source_payload_type; /* the publisher's */
    bool has_rtx;
    uint8_t rtx_payload_type;
    uint8_t feedback;     /* th_sdp_feedback bits */
    bool has_descriptor;  /* its packets have the Dependency Descriptor */
    uint32_t ssrc;        /* what viewers get */
    uint32_t rtx_ssrc;    /* a viewer's */
    bool base_layer_only; /* a viewer cannot decode further spatial layers */
    /* The rest is a publisher's. */
    bool is_merged;    /* `ssrc` is the merged SSRC of a simulcast group */
    bool learns_ssrcs; /* the offer does not give them */
    size_t layer_count;
    struct th_track_layer layers[TH_LAYERS_MAX]; /* the lowest first */
};

struct th_negotiation {
    bool publishes;
    bool relay_is_dtls_client; /* the offer says a=setup:passive */
    size_t track_count;
    struct th_negotiated_track tracks[TH_TRACKS_MAX]; /* in the order of the offer */
    char cname[TH_CNAME_MAX + 1];                     /* the publisher's */
    struct th_fingerprints fingerprints;
    const char *omissions[TH_SDP_MEDIA_MAX]; /* by section: why it carries no media, or NULL */
    const struct th_sdp_media *transport;    /* the offer's section that all are bundled on */
};

/* The relay's side of the transport. */
struct th_local_side {
    const struct th_address *candidates; /* one per family, of which one may be unset */
    const char *ufrag;
    const char *password;
    const uint8_t *fingerprint; /* SHA-256 */
};

#define th_refuse_offer(error, ...) th_fail(error, 422, "unsupported_offer", NULL, __VA_ARGS__)

/* The track of the offer's section with this number, or NULL. */
static inline const struct th_negotiated_track *
th_negotiation_track(const struct th_negotiation *negotiation, unsigned section)
{
    for (size_t i = 0; i < negotiation->track_count; i++) {
        if (negotiation->tracks[i].section == section)
            return &negotiation->tracks[i];
    }
    return NULL;
}

static inline const struct th_negotiated_track *
th_negotiation_track_of(const struct th_negotiation *negotiation, enum th_kind kind)
{
    for (size_t i = 0; i < negotiation->track_count; i++) {
        if (negotiation->tracks[i].kind == kind)
            return &negotiation->tracks[i];
    }
    return NULL;
}

/* Whether the answer keeps the section on the transport, if only as inactive, or rejects it. */
bool th_negotiation_accepts(const struct th_negotiation *negotiation,
                            const struct th_sdp_media *media);

/* Each returns 0, or a negative errno with `error`. */

/*
 * Decides what the relay will serve of an offer. For a viewer, `watched` is its publisher's
 * negotiation. For a publisher it is NULL.
 */
int th_negotiate(struct th_negotiation *negotiation, const struct th_sdp *offer,
                 const struct th_negotiation *watched, struct th_error *error);

/* Writes the SDP answer, which the caller frees. */
int th_negotiation_answer(struct th_sdp **answer, const struct th_negotiation *negotiation,
                          const struct th_sdp *offer, const struct th_local_side *local,
                          struct th_error *error);

/* Makes the peer object, all but its address, suite and keys. The caller owns it. */
int th_negotiation_peer(json_t **out, const struct th_negotiation *negotiation,
                        const struct th_sdp *answer, struct th_error *error);

/*
 * Gives a publisher's new SSRC to the layer that the labels of its packet name, in both the
 * negotiation and the peer object. A layer takes one SSRC for its media and one for its RTX.
 */
int th_negotiation_learn(struct th_negotiation *negotiation, json_t *peer, uint32_t ssrc,
                         const struct th_packet_labels *labels, struct th_error *error);
