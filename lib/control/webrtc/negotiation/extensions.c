#include "control/webrtc/negotiation/extensions.h"

#include <string.h>

#include "rtp/elements.h"

/*
 * Sets `form` to the mapping that an answer would take, which is the encrypted one if there are
 * both, or to NULL. Returns false if the section maps the URI in a way that is of no use.
 */
static bool find_form(const struct th_sdp_extension **form, const struct th_sdp_media *media,
                      const char *uri, enum th_sdp_direction flow)
{
    const struct th_sdp_extension *forms[2] = {0};
    for (const struct th_sdp_extension *e = media->extensions; e; e = e->next) {
        if (e->direction == TH_SDP_INACTIVE || strcmp(e->uri, uri) != 0)
            continue;
        if (forms[e->encrypted] || e->id > UINT8_MAX || !(e->direction & flow))
            return false;
        forms[e->encrypted] = e;
    }
    *form = forms[true] ?: forms[false];
    return true;
}

/*
 * A peer has one map of extensions, so its sections must agree (RFC 9143 12). The relay writes the
 * MID and the transport-wide number into all that a viewer is sent, so each section must take them.
 */
static bool is_usable(const char *uri, const struct th_negotiation *negotiation,
                      const struct th_sdp *offer)
{
    const struct th_sdp_extension *agreed = NULL;
    unsigned section = 0;
    for (const struct th_sdp_media *media = offer->media; media; media = media->next) {
        const struct th_negotiated_track *track = th_negotiation_track(negotiation, section++);
        const struct th_sdp_extension *form;
        if (!track)
            continue;
        if (!find_form(&form, media, uri,
                       negotiation->publishes ? TH_SDP_SENDONLY : TH_SDP_RECVONLY) ||
            (!track->mid[0] && strcmp(uri, TH_URI_MID) == 0))
            return false;
        bool carried = track->kind == TH_KIND_AUDIO || strcmp(uri, TH_URI_AUDIO_LEVEL) != 0;
        if (!form && carried && !negotiation->publishes)
            return false;
        if (form && agreed && (form->id != agreed->id || form->encrypted != agreed->encrypted))
            return false;
        agreed = form ?: agreed;
    }
    return agreed != NULL;
}

void th_extensions_choose(const char *uris[TH_ANSWERED_URIS_MAX + 1],
                          const struct th_negotiation *negotiation, const struct th_sdp *offer)
{
    /* Other extensions would describe the picture in ways that a viewer may not have negotiated. */
    static const char *const known[TH_ANSWERED_URIS_MAX] = {TH_URI_MID, TH_URI_TWCC,
                                                            TH_URI_AUDIO_LEVEL};
    size_t count = 0;
    for (size_t i = 0; i < TH_ANSWERED_URIS_MAX; i++) {
        if (is_usable(known[i], negotiation, offer))
            uris[count++] = known[i];
    }
    uris[count] = NULL;
}
