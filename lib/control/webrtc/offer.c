/* What the relay can serve of an offer. It serves all sections or none (RFC 9725 4.4.3). */
#include <errno.h>
#include <stdio.h>

#include "control/webrtc/ice.h"
#include "control/webrtc/terms.h"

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
        return th_unservable(error, "the offer needs a=fingerprint by sha-256, sha-384 or sha-512");
    if (media->setup == TH_SDP_SETUP_HOLDCONN)
        return th_unservable(error, "a=setup must be actpass, active or passive");
    terms->relay_is_dtls_client = media->setup == TH_SDP_SETUP_PASSIVE;
    if (!media->rtcp_mux)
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

static const char *section_fault(const struct th_terms *terms, const struct th_sdp_media *media)
{
    if (kind_of(media) == TH_KIND_UNKNOWN)
        return "only audio and video are served, and no data channel";
    if (track_of_kind(terms, kind_of(media)))
        return "a session has at most one audio and one video section";
    if (media->rejected)
        return "the section has port 0 without a=bundle-only";
    if (!media->srtp)
        return "the protocol must be UDP/TLS/RTP/SAVPF";
    if (media != terms->transport && media->bundle != terms->transport)
        return "all sections must be in one BUNDLE group";
    if (!is_word(media->mid, TH_MID_MAX))
        return "the section needs an a=mid of at most 16 characters of visible ASCII";
    if (terms->publishes && !(media->direction & TH_SDP_SENDONLY))
        return "a publisher's section must be sendonly or sendrecv";
    if (!terms->publishes && !(media->direction & TH_SDP_RECVONLY))
        return "a viewer's section must be recvonly or sendrecv";
    return NULL;
}

/* It goes into the viewers' answers. */
static void keep_cname(struct th_terms *terms, const char *cname)
{
    if (is_word(cname, TH_CNAME_MAX))
        snprintf(terms->cname, sizeof(terms->cname), "%s", cname);
}

static const char *take_source(struct th_terms *terms, struct th_track *track,
                               const struct th_sdp_media *media)
{
    const struct th_sdp_source *found = NULL;
    size_t count = 0;
    for (const struct th_sdp_source *source = media->sources; source; source = source->next) {
        if (!source->repairs) {
            found = source;
            count++;
        }
    }
    if (count > 1 || th_sdp_find_attribute(media->attributes, "simulcast"))
        return "a section may send one stream only, without simulcast";
    if (!found || found->ssrc == 0)
        return "the section needs an a=ssrc line, with an SSRC other than 0";
    track->active = true;
    track->ssrc = found->ssrc;
    track->source_payload_type = track->payload_type;
    track->has_rtx &= found->rtx != NULL;
    track->rtx_ssrc = found->rtx ? found->rtx->ssrc : 0;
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
    track->active = true;
    track->ssrc = source->ssrc;
    track->source_payload_type = source->payload_type;
    track->rtx_ssrc = source->ssrc ^ 0x40000000;
    while (!track->rtx_ssrc || uses_ssrc(watched, track->rtx_ssrc) ||
           uses_ssrc(terms, track->rtx_ssrc))
        track->rtx_ssrc++;
}

static int add_track(struct th_terms *terms, const struct th_sdp_media *media,
                     const struct th_terms *watched, struct th_error *error)
{
    const char *fault = section_fault(terms, media);
    if (fault)
        return th_unservable(error, "line %u: %s", media->line, fault);
    struct th_track track = {.kind = kind_of(media)};
    const struct th_track *source = watched ? track_of_kind(watched, track.kind) : NULL;
    const struct th_sdp_codec *codec =
        th_codec_choose(media, source ? &source->format : NULL, &track.format);
    if (!codec && source)
        return th_unservable(error, "line %u: the section cannot receive the %s that is published",
                             media->line, source->format.name);
    if (!codec)
        return th_unservable(error, "line %u: the section must offer %s", media->line,
                             track.kind == TH_KIND_AUDIO ? "Opus" : "VP8 or H.264");
    const struct th_sdp_codec *rtx = th_codec_rtx(media, codec);
    snprintf(track.mid, sizeof(track.mid), "%s", media->mid);
    track.payload_type = codec->payload_type;
    track.has_rtx = rtx != NULL;
    track.rtx_payload_type = rtx ? rtx->payload_type : 0;
    if (source)
        follow_source(terms, &track, watched, source);
    else if (!watched)
        fault = take_source(terms, &track, media);
    if (fault)
        return th_unservable(error, "line %u: %s", media->line, fault);
    terms->tracks[terms->track_count++] = track;
    return 0;
}

int th_terms_agree(struct th_terms *terms, const struct th_sdp *offer,
                   const struct th_terms *watched, struct th_error *error)
{
    *terms = (struct th_terms){.publishes = !watched, .cname = "twinhop"};
    if (!offer->media)
        return th_unservable(error, "the offer has no m= section");
    if (watched)
        memcpy(terms->cname, watched->cname, sizeof(terms->cname));
    terms->transport = offer->media->bundle ?: offer->media;
    for (const struct th_sdp_media *media = offer->media; media; media = media->next) {
        if (add_track(terms, media, watched, error))
            return -EINVAL;
    }
    if (!terms->tracks[0].active && !terms->tracks[1].active)
        return th_unservable(error, "the publisher sends no %s", offer->media->kind);
    return check_transport(terms, offer, error);
}
