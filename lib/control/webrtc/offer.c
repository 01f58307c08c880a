/* What the relay can serve of an offer. A section that it cannot serve is left out. */
#include <errno.h>
#include <stdio.h>

#include "control/webrtc/ice.h"
#include "control/webrtc/terms.h"

/* The attribute belongs in the group's first section, but clients put it elsewhere too. */
static bool multiplexes_rtcp(const struct th_terms *terms, const struct th_sdp *offer)
{
    for (const struct th_sdp_media *media = offer->media; media; media = media->next) {
        if (th_terms_accepts(terms, media) &&
            (media->rtcp_mux || th_sdp_find_attribute(media->attributes, "rtcp-mux-only")))
            return true;
    }
    return th_sdp_find_attribute(offer->attributes, "rtcp-mux") != NULL;
}

static int check_transport(struct th_terms *terms, const struct th_sdp *offer,
                           struct th_error *error)
{
    const struct th_sdp_media *media = terms->transport;
    if (offer->ice_lite)
        return th_unservable(error, "the relay is ICE-lite, so the client must be a full agent");
    if (!media->ice_ufrag || !media->ice_pwd)
        return th_unservable(error, "the offer needs a=ice-ufrag and a=ice-pwd");
    if (strlen(media->ice_ufrag) > TH_ICE_REMOTE_UFRAG_MAX)
        return th_unservable(error, "a=ice-ufrag is longer than %d characters",
                             TH_ICE_REMOTE_UFRAG_MAX);
    if (!th_fingerprints_choose(&terms->fingerprints, media->fingerprints))
        return th_unservable(
            error, "the offer needs a well-formed a=fingerprint by sha-256, sha-384 or sha-512");
    if (media->setup == TH_SDP_SETUP_HOLDCONN)
        return th_unservable(error, "a=setup must be actpass, active or passive");
    terms->relay_is_dtls_client = media->setup == TH_SDP_SETUP_PASSIVE;
    if (!multiplexes_rtcp(terms, offer))
        return th_unservable(error, "the offer needs a=rtcp-mux");
    return 0;
}

static const struct th_track *track_of_kind(const struct th_terms *terms, enum th_kind kind)
{
    for (size_t i = 0; i < terms->track_count; i++) {
        if (terms->tracks[i].kind == kind)
            return &terms->tracks[i];
    }
    return NULL;
}

const struct th_track *th_terms_track(const struct th_terms *terms, unsigned section)
{
    for (size_t i = 0; i < terms->track_count; i++) {
        if (terms->tracks[i].section == section)
            return &terms->tracks[i];
    }
    return NULL;
}

static enum th_kind kind_of(const struct th_sdp_media *media)
{
    if (strcmp(media->kind, "audio") == 0)
        return TH_KIND_AUDIO;
    return strcmp(media->kind, "video") == 0 ? TH_KIND_VIDEO : TH_KIND_UNKNOWN;
}

/* What is kept of an offer goes into JSON and SDP again, so it must be plain. */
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
bool th_terms_accepts(const struct th_terms *terms, const struct th_sdp_media *media)
{
    return !rejection(media) && share_transport(media, terms->transport) && th_codec_any(media);
}

static const char *section_fault(const struct th_terms *terms, const struct th_sdp_media *media)
{
    const char *fault = rejection(media);
    if (fault)
        return fault;
    if (terms->publishes && !(media->direction & TH_SDP_SENDONLY))
        return "a publisher's section must be sendonly or sendrecv";
    if (!terms->publishes && !(media->direction & TH_SDP_RECVONLY))
        return "a viewer's section must be recvonly or sendrecv";
    if (track_of_kind(terms, kind_of(media)))
        return "a session has at most one audio and one video track";
    return NULL;
}

/* It goes into the viewers' answers. */
static void keep_cname(struct th_terms *terms, const char *cname)
{
    if (is_word(cname, TH_CNAME_MAX))
        snprintf(terms->cname, sizeof(terms->cname), "%s", cname);
}

static bool has_simulcast(const struct th_sdp_media *media)
{
    for (const struct th_sdp_source_group *g = media->source_groups; g; g = g->next) {
        if (strcmp(g->semantics, "SIM") == 0 && g->count > 1)
            return true;
    }
    return th_sdp_find_attribute(media->attributes, "simulcast") != NULL;
}

static const char *take_source(struct th_terms *terms, struct th_track *track,
                               const struct th_sdp_media *media)
{
    const struct th_sdp_source *found = media->sources;
    while (found && (found->repairs || found->ssrc == 0))
        found = found->next;
    if (!found)
        return "the section needs an a=ssrc line, with an SSRC other than 0";
    track->ssrc = found->ssrc;
    track->source_payload_type = track->payload_type;
    track->has_rtx &= found->rtx && found->rtx->ssrc != 0;
    track->rtx_ssrc = track->has_rtx ? found->rtx->ssrc : 0;
    keep_cname(terms, found->cname);
    return NULL;
}

static bool uses_ssrc(const struct th_terms *terms, uint32_t ssrc)
{
    for (size_t i = 0; i < terms->track_count; i++) {
        if (terms->tracks[i].ssrc == ssrc || terms->tracks[i].rtx_ssrc == ssrc)
            return true;
    }
    return false;
}

/* Repair ends at each hop, so a viewer gets RTX even from a publisher that has none. */
static void follow_source(const struct th_terms *terms, struct th_track *track,
                          const struct th_terms *watched, const struct th_track *source)
{
    track->ssrc = source->ssrc;
    track->source_payload_type = source->payload_type;
    track->rtx_ssrc = source->ssrc ^ 0x40000000;
    while (!track->rtx_ssrc || uses_ssrc(watched, track->rtx_ssrc) ||
           uses_ssrc(terms, track->rtx_ssrc))
        track->rtx_ssrc++;
}

/* Returns why the section can carry no media, or NULL once `track` is filled in. */
static const char *read_track(struct th_terms *terms, struct th_track *track,
                              const struct th_sdp_media *media, const struct th_terms *watched)
{
    bool audio = track->kind == TH_KIND_AUDIO;
    const struct th_track *source = watched ? track_of_kind(watched, track->kind) : NULL;
    if (watched && !source)
        return audio ? "the publisher sends no audio" : "the publisher sends no video";
    const struct th_sdp_codec *codec =
        th_codec_choose(media, source ? &source->format : NULL, &track->format);
    if (!codec && source)
        return source->format.mismatch;
    if (!codec)
        return audio ? "the section must offer Opus" : "the section must offer VP8 or H.264";
    const struct th_sdp_codec *rtx = th_codec_rtx(media, codec);
    if (is_word(media->mid, TH_MID_MAX))
        snprintf(track->mid, sizeof(track->mid), "%s", media->mid);
    track->payload_type = codec->payload_type;
    track->has_rtx = rtx != NULL;
    track->rtx_payload_type = rtx ? rtx->payload_type : 0;
    if (!source)
        return take_source(terms, track, media);
    follow_source(terms, track, watched, source);
    return NULL;
}

/* Fails where the client would be better served by changing a setting than by half a session. */
static int add_section(struct th_terms *terms, unsigned section, const struct th_sdp_media *media,
                       const struct th_terms *watched, struct th_error *error)
{
    struct th_track track = {.kind = kind_of(media), .section = section};
    const char *fault = section_fault(terms, media);
    if (!fault && terms->publishes && has_simulcast(media))
        return th_unservable(
            error, "line %u: a section may send one stream only, without simulcast", media->line);
    terms->omissions[section] = fault ?: read_track(terms, &track, media, watched);
    if (terms->omissions[section])
        return 0;
    if (!terms->transport)
        terms->transport = media;
    if (!share_transport(media, terms->transport))
        return th_unservable(error, "line %u: audio and video must be in one BUNDLE group",
                             media->line);
    terms->tracks[terms->track_count++] = track;
    return 0;
}

static int refuse_sections(const struct th_terms *terms, const struct th_sdp *offer,
                           struct th_error *error)
{
    char causes[sizeof(error->message)] = "the offer has no m= section";
    const char *const *omission = terms->omissions;
    size_t len = 0;
    for (const struct th_sdp_media *m = offer->media; m && len < sizeof(causes); m = m->next)
        len += (size_t)snprintf(causes + len, sizeof(causes) - len, "%sline %u: %s",
                                len ? "; " : "", m->line, *omission++);
    return th_unservable(error, "%s", causes);
}

/* The group's first section, or the next if that is rejected (RFC 9143 7.3.1). */
static const struct th_sdp_media *tagged_section(const struct th_terms *terms,
                                                 const struct th_sdp *offer)
{
    const struct th_sdp_media *first = terms->transport->bundle;
    if (first && th_terms_accepts(terms, first))
        return first;
    for (const struct th_sdp_media *media = offer->media; media; media = media->next) {
        if (th_terms_accepts(terms, media))
            return media;
    }
    return terms->transport;
}

int th_terms_agree(struct th_terms *terms, const struct th_sdp *offer,
                   const struct th_terms *watched, struct th_error *error)
{
    *terms = (struct th_terms){.publishes = !watched, .cname = "twinhop"};
    if (watched)
        memcpy(terms->cname, watched->cname, sizeof(terms->cname));
    unsigned section = 0;
    for (const struct th_sdp_media *media = offer->media; media; media = media->next) {
        if (add_section(terms, section++, media, watched, error))
            return -EINVAL;
    }
    if (!terms->transport)
        return refuse_sections(terms, offer, error);
    terms->transport = tagged_section(terms, offer);
    return check_transport(terms, offer, error);
}
