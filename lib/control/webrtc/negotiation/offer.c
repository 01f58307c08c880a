/* What the relay can serve of an offer. A section that it cannot serve is left out. */
#include <errno.h>
#include <stdio.h>

#include "control/webrtc/ice/agent.h"
#include "control/webrtc/negotiation/extensions.h"
#include "control/webrtc/negotiation/layers.h"
#include "rtp/elements.h"

/* The attribute belongs in the group's first section, but clients put it elsewhere too. */
static bool multiplexes_rtcp(const struct th_negotiation *negotiation, const struct th_sdp *offer)
{
    for (const struct th_sdp_media *media = offer->media; media; media = media->next) {
        if (th_negotiation_accepts(negotiation, media) &&
            (media->rtcp_mux || th_sdp_find_attribute(media->attributes, "rtcp-mux-only")))
            return true;
    }
    return th_sdp_find_attribute(offer->attributes, "rtcp-mux") != NULL;
}

static int check_transport(struct th_negotiation *negotiation, const struct th_sdp *offer,
                           struct th_error *error)
{
    const struct th_sdp_media *media = negotiation->transport;
    if (offer->ice_lite)
        return th_refuse_offer(error, "the relay is ICE-lite, so the client must be a full agent");
    if (!media->ice_ufrag || !media->ice_pwd)
        return th_refuse_offer(error, "the offer needs a=ice-ufrag and a=ice-pwd");
    if (strlen(media->ice_ufrag) > TH_ICE_REMOTE_UFRAG_MAX)
        return th_refuse_offer(error, "a=ice-ufrag is longer than %d characters",
                               TH_ICE_REMOTE_UFRAG_MAX);
    if (!th_fingerprints_choose(&negotiation->fingerprints, media->fingerprints))
        return th_refuse_offer(
            error, "the offer needs a well-formed a=fingerprint by sha-256, sha-384 or sha-512");
    if (media->setup == TH_SDP_SETUP_HOLDCONN)
        return th_refuse_offer(error, "a=setup must be actpass, active or passive");
    negotiation->relay_is_dtls_client = media->setup == TH_SDP_SETUP_PASSIVE;
    if (!multiplexes_rtcp(negotiation, offer))
        return th_refuse_offer(error, "the offer needs a=rtcp-mux");
    return 0;
}

static enum th_kind kind_of(const struct th_sdp_media *media)
{
    if (strcmp(media->kind, "audio") == 0)
        return TH_KIND_AUDIO;
    return strcmp(media->kind, "video") == 0 ? TH_KIND_VIDEO : TH_KIND_UNKNOWN;
}

/* Text that is kept from an offer goes into JSON and SDP again, so it must be visible ASCII. */
static bool is_word(const char *text, size_t max)
{
    size_t len = 0;
    while (text && text[len] > ' ' && text[len] <= '~')
        len++;
    return len && len <= max && !text[len];
}

static bool share_transport(const struct th_sdp_media *a, const struct th_sdp_media *b)
{
    return (a->bundle ?: a) == (b->bundle ?: b);
}

/* Why a section cannot even be answered as inactive, or NULL. */
static const char *rejection(const struct th_sdp_media *media)
{
    if (kind_of(media) == TH_KIND_UNKNOWN)
        return "only audio and video are served, and no data channel";
    if (media->rejected)
        return "the section has port 0 without a=bundle-only";
    if (!media->srtp)
        return "the protocol must be UDP/TLS/RTP/SAVPF";
    return NULL;
}

/*
 * Inactive is better than rejected: a client may have gathered candidates for the group's first
 * section alone, and aiortc cannot read a rejected audio or video section.
 */
bool th_negotiation_accepts(const struct th_negotiation *negotiation,
                            const struct th_sdp_media *media)
{
    return !rejection(media) && share_transport(media, negotiation->transport) &&
           th_codec_any(media);
}

static const char *section_fault(const struct th_negotiation *negotiation,
                                 const struct th_sdp_media *media)
{
    const char *fault = rejection(media);
    if (fault)
        return fault;
    if (negotiation->publishes && !(media->direction & TH_SDP_SENDONLY))
        return "a publisher's section must be sendonly or sendrecv";
    if (!negotiation->publishes && !(media->direction & TH_SDP_RECVONLY))
        return "a viewer's section must be recvonly or sendrecv";
    if (th_negotiation_track_of(negotiation, kind_of(media)))
        return "a session has at most one audio and one video track";
    return NULL;
}

/* The publisher's CNAME goes into its viewers' answers. */
static void keep_cname(struct th_negotiation *negotiation, const struct th_sdp_media *media)
{
    const struct th_sdp_source *source = media->sources;
    while (source && !is_word(source->cname, TH_CNAME_MAX))
        source = source->next;
    if (source)
        snprintf(negotiation->cname, sizeof(negotiation->cname), "%s", source->cname);
}

static bool uses_ssrc(const struct th_negotiation *negotiation, uint32_t ssrc)
{
    bool used = false;
    for (size_t i = 0; i < negotiation->track_count; i++) {
        const struct th_negotiated_track *track = &negotiation->tracks[i];
        used |= track->ssrc == ssrc || track->rtx_ssrc == ssrc;
        for (size_t j = 0; j < track->layer_count; j++)
            used |= track->layers[j].ssrc == ssrc || track->layers[j].rtx_ssrc == ssrc;
    }
    return used;
}

/* Repair ends at each hop, so a viewer gets RTX even from a publisher that has none. */
static void map_source(const struct th_negotiation *negotiation, struct th_negotiated_track *track,
                       const struct th_negotiation *watched,
                       const struct th_negotiated_track *source)
{
    track->ssrc = source->ssrc;
    track->source_payload_type = source->payload_type;
    track->has_descriptor = source->has_descriptor;
    /* Browsers tell the spatial layers of AV1 apart by the descriptor alone. */
    track->base_layer_only = source->has_descriptor && source->layer_count == 1 &&
                             strcmp(source->format.name, "AV1") == 0;
    track->rtx_ssrc = source->ssrc ^ 0x40000000;
    while (!track->rtx_ssrc || uses_ssrc(watched, track->rtx_ssrc) ||
           uses_ssrc(negotiation, track->rtx_ssrc))
        track->rtx_ssrc++;
}

/* Returns why the section can carry no media, or NULL once `track` is filled in. */
static const char *read_track(struct th_negotiation *negotiation, struct th_negotiated_track *track,
                              const struct th_sdp_media *media,
                              const struct th_negotiation *watched)
{
    bool audio = track->kind == TH_KIND_AUDIO;
    const struct th_negotiated_track *source =
        watched ? th_negotiation_track_of(watched, track->kind) : NULL;
    if (watched && !source)
        return audio ? "the publisher sends no audio" : "the publisher sends no video";
    const struct th_sdp_codec *codec =
        th_codec_choose(media, source ? &source->format : NULL, &track->format);
    if (!codec && source)
        return source->format.mismatch;
    if (!codec)
        return audio ? "the section must offer Opus"
                     : "the section must offer VP8 or H.264, or else VP9 or AV1";
    const struct th_sdp_codec *rtx = th_codec_rtx(media, codec);
    if (is_word(media->mid, TH_MID_MAX))
        snprintf(track->mid, sizeof(track->mid), "%s", media->mid);
    track->payload_type = codec->payload_type;
    track->feedback = (uint8_t)codec->feedback;
    track->has_rtx = rtx != NULL;
    track->rtx_payload_type = rtx ? rtx->payload_type : 0;
    if (source)
        map_source(negotiation, track, watched, source);
    else
        keep_cname(negotiation, media);
    return NULL;
}

/*
 * Most faults only leave the section out. The whole offer is refused where the client is better
 * served by changing a setting than by getting half a session.
 */
static int add_section(struct th_negotiation *negotiation, unsigned section,
                       const struct th_sdp_media *media, const struct th_negotiation *watched,
                       struct th_error *error)
{
    struct th_negotiated_track track = {.kind = kind_of(media), .section = section};
    negotiation->omissions[section] =
        section_fault(negotiation, media) ?: read_track(negotiation, &track, media, watched);
    if (negotiation->omissions[section])
        return 0;
    if (negotiation->publishes && th_layers_read(&track, media, error))
        return -EINVAL;
    if (!negotiation->transport)
        negotiation->transport = media;
    if (!share_transport(media, negotiation->transport))
        return th_refuse_offer(error, "line %u: audio and video must be in one BUNDLE group",
                               media->line);
    negotiation->tracks[negotiation->track_count++] = track;
    return 0;
}

static int refuse_sections(const struct th_negotiation *negotiation, const struct th_sdp *offer,
                           struct th_error *error)
{
    char causes[sizeof(error->message)] = "the offer has no m= section";
    const char *const *omission = negotiation->omissions;
    size_t len = 0;
    for (const struct th_sdp_media *m = offer->media; m && len < sizeof(causes); m = m->next)
        len += (size_t)snprintf(causes + len, sizeof(causes) - len, "%sline %u: %s",
                                len ? "; " : "", m->line, *omission++);
    return th_refuse_offer(error, "%s", causes);
}

/* The group's first section, or the next if that is rejected (RFC 9143 7.3.1). */
static const struct th_sdp_media *tagged_section(const struct th_negotiation *negotiation,
                                                 const struct th_sdp *offer)
{
    const struct th_sdp_media *first = negotiation->transport->bundle;
    if (first && th_negotiation_accepts(negotiation, first))
        return first;
    for (const struct th_sdp_media *media = offer->media; media; media = media->next) {
        if (th_negotiation_accepts(negotiation, media))
            return media;
    }
    return negotiation->transport;
}

/* Audio has no keyframes, and transport-wide feedback reports the numbers in its extension. */
static void settle_track(const struct th_negotiation *negotiation,
                         struct th_negotiated_track *track, const struct th_sdp *offer,
                         const struct th_sdp_media *media)
{
    unsigned honoured = TH_SDP_FEEDBACK_NACK;
    if (track->kind == TH_KIND_VIDEO)
        honoured |= TH_SDP_FEEDBACK_PLI | TH_SDP_FEEDBACK_FIR;
    if (th_extensions_use(negotiation, offer, track->kind, TH_URI_TWCC) &&
        th_sdp_find_extension(media, TH_URI_TWCC))
        honoured |= TH_SDP_FEEDBACK_TWCC;
    track->feedback &= honoured;
    track->has_descriptor = th_extensions_use(negotiation, offer, track->kind, TH_URI_DEPENDENCY);
    track->base_layer_only &= !track->has_descriptor;
}

int th_negotiate(struct th_negotiation *negotiation, const struct th_sdp *offer,
                 const struct th_negotiation *watched, struct th_error *error)
{
    *negotiation = (struct th_negotiation){.publishes = !watched, .cname = "twinhop"};
    if (watched)
        memcpy(negotiation->cname, watched->cname, sizeof(negotiation->cname));
    unsigned section = 0;
    for (const struct th_sdp_media *media = offer->media; media; media = media->next) {
        if (add_section(negotiation, section++, media, watched, error))
            return -EINVAL;
    }
    if (!negotiation->transport)
        return refuse_sections(negotiation, offer, error);
    struct th_negotiated_track *track = negotiation->tracks;
    section = 0;
    for (const struct th_sdp_media *media = offer->media; media; media = media->next) {
        if (!negotiation->omissions[section++])
            settle_track(negotiation, track++, offer, media);
    }
    negotiation->transport = tagged_section(negotiation, offer);
    return check_transport(negotiation, offer, error);
}
