#include "offer_streams.h"

#include <string.h>
#include <sys/param.h>

#define ALL_FEEDBACK \
    (TH_SDP_FEEDBACK_NACK | TH_SDP_FEEDBACK_PLI | TH_SDP_FEEDBACK_FIR | TH_SDP_FEEDBACK_TWCC)
/* A phone may use an SSRC each for speech, music on hold and tones, and one after a transfer. */
#define LEARNED_PER_SECTION 4

static unsigned section_feedback(const struct th_offer *offer, const struct th_sdp_media *media)
{
    unsigned feedback = 0;
    for (const struct th_sdp_codec *codec = media->codecs; codec; codec = codec->next)
        if (th_offer_serves_codec(offer, media, codec))
            feedback |= th_offer_feedback(media, codec);
    return feedback;
}

static json_t *feedback_list(unsigned feedback)
{
    /* The names are in the order of the bits of enum th_sdp_feedback. */
    static const char *const names[] = {"nack", "pli", "fir", "transport-cc"};
    json_t *list = json_array();
    for (size_t bit = 0; bit < sizeof(names) / sizeof(*names); bit++)
        if (feedback >> bit & 1)
            json_array_append_new(list, json_string(names[bit]));
    return list;
}

static json_t *rtx_of(const struct th_sdp_media *media, const struct th_sdp_source *source)
{
    json_t *types = json_object();
    for (const struct th_sdp_codec *codec = media->codecs; codec; codec = codec->next) {
        char key[12];
        snprintf(key, sizeof(key), "%d", codec->apt);
        if (codec->apt >= 0 && th_offer_codec_is_carried(codec))
            json_object_set_new(types, key, json_integer(codec->payload_type));
    }
    json_t *rtx = NULL;
    if (source->rtx && json_object_size(types) > 0)
        rtx = json_pack("{sIsO}", "ssrc", (json_int_t)source->rtx->ssrc, "payload_types", types);
    json_decref(types);
    return rtx;
}

static json_t *fec_of(const struct th_sdp_media *media, const struct th_sdp_source *source)
{
    for (const struct th_sdp_codec *codec = media->codecs; codec; codec = codec->next)
        if (source->fec && th_offer_codec_is_named(codec, "flexfec"))
            return json_pack("{sIsi}", "ssrc", (json_int_t)source->fec->ssrc, "payload_type",
                             codec->payload_type);
    return NULL;
}

/* The SIM groups of an offer are numbered from 1, and each lists its lowest layer first. */
static json_t *simulcast_of(const struct th_sdp *sdp, uint32_t ssrc)
{
    int number = 0;
    for (const struct th_sdp_media *media = sdp->media; media; media = media->next) {
        for (const struct th_sdp_source_group *g = media->source_groups; g; g = g->next) {
            if (strcmp(g->semantics, "SIM") != 0)
                continue;
            number++;
            for (size_t layer = 0; layer < g->count; layer++)
                if (g->ssrcs[layer] == ssrc)
                    return json_pack("{sisi}", "group", number, "layer", (int)layer);
        }
    }
    return NULL;
}

static json_t *stream_of(const struct th_sdp *sdp, const struct th_sdp_media *media,
                         const struct th_sdp_source *source, unsigned feedback)
{
    uint32_t clock_rate = 0;
    for (const struct th_sdp_codec *c = media->codecs; c && !clock_rate; c = c->next)
        clock_rate = th_offer_codec_is_carried(c) ? c->clock_rate : 0;
    bool known_kind = strcmp(media->kind, "audio") == 0 || strcmp(media->kind, "video") == 0;
    /* Without NACK, video keeps its default: a history for the subscribers that do ask. */
    return json_pack(
        "{sI ss* so* so* so* so* so*}", "ssrc", (json_int_t)source->ssrc, "kind",
        known_kind ? media->kind : NULL, "clock_rate", clock_rate ? json_integer(clock_rate) : NULL,
        "nack", feedback & TH_SDP_FEEDBACK_NACK ? json_true() : NULL, "rtx", rtx_of(media, source),
        "fec", fec_of(media, source), "simulcast", simulcast_of(sdp, source->ssrc));
}

static void describe_sources(const struct th_offer *offer, const struct th_sdp_media *media,
                             bool with_feedback, json_t *described)
{
    unsigned feedback = section_feedback(offer, media);
    for (const struct th_sdp_source *source = media->sources; source; source = source->next) {
        if (source->repairs)
            continue;
        /* Where nothing is sent, a=ssrc names the sender of the receiver reports. */
        if (!(media->direction & TH_SDP_SENDONLY)) {
            json_object_set_new(described, "rtcp_ssrc", json_integer(source->ssrc));
            continue;
        }
        json_t *stream = stream_of(offer->sdp, media, source, feedback);
        if (with_feedback)
            json_object_set_new(stream, "feedback", feedback_list(feedback));
        json_array_append_new(json_object_get(described, "publish"), stream);
    }
}

void th_offer_describe_streams(const struct th_offer *offer, json_t *peer)
{
    json_t *described = json_pack("{s[]}", "publish");
    /* The peer's feedback is for streams of no known section, so every sender must agree to it. */
    unsigned common = ALL_FEEDBACK;
    bool sends = false;
    int learned = 0;
    for (const struct th_sdp_media *media = offer->sdp->media; media; media = media->next) {
        if (!th_offer_serves(offer, media))
            continue;
        describe_sources(offer, media, !json_object_get(peer, "feedback"), described);
        if (media->direction & TH_SDP_RECVONLY)
            json_object_set_new(described, "subscribe", json_string("all"));
        if (media->direction & TH_SDP_SENDONLY) {
            sends = true;
            common &= section_feedback(offer, media);
            learned += media->sources ? 0 : LEARNED_PER_SECTION;
        }
    }
    json_object_set_new(described, "feedback", feedback_list(sends ? common : 0));
    if (learned > 0 && !offer->has_streams)
        json_object_set_new(described, "learn_ssrcs",
                            json_integer(MIN(learned, TH_LEARN_SSRCS_MAX)));
    json_object_update_missing(peer, described);
    json_decref(described);
}
