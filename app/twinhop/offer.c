#include "offer.h"

#include <openssl/crypto.h>
#include <string.h>

#include "input.h"

#define DISCARD_PORT 9

static enum th_exit refuse(const struct th_offer *offer, unsigned line, const char *reason)
{
    return th_complain(TH_EXIT_FAILED, "%s: line %u: %s", offer->name, line, reason);
}

static enum th_exit select_transport(struct th_offer *offer)
{
    const struct th_sdp_media *media = offer->sdp->media;
    while (media && !th_offer_accepts(media))
        media = media->next;
    if (!media)
        return th_complain(TH_EXIT_FAILED, "%s has no RTP section", offer->name);
    offer->transport = media->bundle && th_offer_accepts(media->bundle) ? media->bundle : media;
    if (!offer->transport->cryptos && offer->transport->fingerprints)
        return refuse(offer, offer->transport->line,
                      "this offer is for DTLS-SRTP and has no a=crypto; send it by WHIP or WHEP");
    struct th_sdp_error error;
    if (th_sdp_select_crypto(offer->transport, &offer->crypto, &error) != 0)
        return th_complain(TH_EXIT_FAILED, "%s: %s", offer->name, error.message);
    if (offer->crypto->key_len != th_suite_master_len(offer->crypto->suite))
        return refuse(offer, offer->crypto->line,
                      "a=crypto holds a whole double key. The relay must never hold an inner key, "
                      "so give it the outer half alone; and make a new inner key");
    return TH_EXIT_OK;
}

enum th_exit th_offer_read(struct th_offer *offer, const char *path)
{
    *offer = (struct th_offer){.name = th_input_name(path)};
    struct th_buffer text = {0};
    struct th_sdp_error error;
    enum th_exit status = th_input_read(path, &text);
    if (status == TH_EXIT_OK)
        status = th_input_expect(path, &text, TH_INPUT_SDP);
    if (status == TH_EXIT_OK && th_sdp_parse(&offer->sdp, text.data, text.len, &error) != 0)
        status = th_complain(TH_EXIT_FAILED, "%s: %s", offer->name, error.message);
    th_release(text.data);
    return status == TH_EXIT_OK ? select_transport(offer) : status;
}

enum th_exit th_offer_decide(const struct th_offer *offer, json_t *peer, const char *key,
                             json_t *value)
{
    const json_t *given = json_object_get(peer, key);
    bool conflict = given && !json_equal(given, value);
    json_object_set_new(peer, key, value);
    if (conflict)
        return th_complain(TH_EXIT_FAILED, "%s: --file disagrees with %s; leave it out of the file",
                           key, offer->name);
    return TH_EXIT_OK;
}

static bool same_destination(const struct th_sdp_media *a, const struct th_sdp_media *b)
{
    return a->port == b->port && a->address && b->address && strcmp(a->address, b->address) == 0;
}

/* A bundled section has the transport of its group's first, whatever it says. */
static enum th_exit check_section(const struct th_offer *offer, const struct th_sdp_media *media,
                                  bool has_address)
{
    if (media == offer->transport || media->bundle == offer->transport)
        return TH_EXIT_OK;
    const struct th_sdp_crypto *crypto;
    bool same_key = th_sdp_select_crypto(media, &crypto, NULL) == 0 &&
                    crypto->suite == offer->crypto->suite &&
                    crypto->key_len == offer->crypto->key_len &&
                    CRYPTO_memcmp(crypto->key, offer->crypto->key, crypto->key_len) == 0;
    if (same_key && (has_address || same_destination(media, offer->transport)))
        return TH_EXIT_OK;
    return refuse(offer, media->line,
                  "a peer has one address and one key, and this section has its own; BUNDLE the "
                  "sections, or add each as a peer");
}

/* NULL for the placeholders of an author that does not know its address; it is then learned. */
static json_t *address_of(const struct th_sdp_media *media)
{
    const char *ip = media->address;
    if (!ip || strcmp(ip, "0.0.0.0") == 0 || strcmp(ip, "::") == 0 || media->port == 0 ||
        media->port == DISCARD_PORT)
        return NULL;
    return json_sprintf(strchr(ip, ':') ? "[%s]:%u" : "%s:%u", ip, media->port);
}

static json_t *rtx_of(const struct th_sdp_media *media, const struct th_sdp_source *source)
{
    json_t *types = json_object();
    for (const struct th_sdp_codec *codec = media->codecs; codec; codec = codec->next) {
        char key[12];
        snprintf(key, sizeof(key), "%d", codec->apt);
        if (codec->apt >= 0)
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
        if (source->fec && codec->name && strcasecmp(codec->name, "flexfec") == 0)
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
                         const struct th_sdp_source *source)
{
    uint32_t clock_rate = 0;
    bool nack = false;
    for (const struct th_sdp_codec *codec = media->codecs; codec; codec = codec->next) {
        clock_rate = clock_rate ? clock_rate : codec->clock_rate;
        nack = nack || codec->feedback & TH_SDP_FEEDBACK_NACK;
    }
    bool known_kind = strcmp(media->kind, "audio") == 0 || strcmp(media->kind, "video") == 0;
    json_t *rtx = rtx_of(media, source);
    return json_pack("{sI ss* so* sb so* so* so*}", "ssrc", (json_int_t)source->ssrc, "kind",
                     known_kind ? media->kind : NULL, "clock_rate",
                     clock_rate ? json_integer(clock_rate) : NULL, "nack", nack || rtx, "rtx", rtx,
                     "fec", fec_of(media, source), "simulcast", simulcast_of(sdp, source->ssrc));
}

static void describe_section(const struct th_sdp *sdp, const struct th_sdp_media *media,
                             json_t *described)
{
    if (media->direction & TH_SDP_RECVONLY)
        json_object_set_new(described, "subscribe", json_string("all"));
    for (const struct th_sdp_source *source = media->sources; source; source = source->next) {
        if (source->repairs)
            continue;
        /* Where nothing is sent, a=ssrc names the sender of the receiver reports. */
        if (media->direction & TH_SDP_SENDONLY)
            json_array_append_new(json_object_get(described, "publish"),
                                  stream_of(sdp, media, source));
        else
            json_object_set_new(described, "rtcp_ssrc", json_integer(source->ssrc));
    }
}

enum th_exit th_offer_describe(const struct th_offer *offer, json_t *peer)
{
    json_t *described = json_pack("{so*s[]}", "address", address_of(offer->transport), "publish");
    enum th_exit status = TH_EXIT_OK;
    for (const struct th_sdp_media *media = offer->sdp->media; media && !status;
         media = media->next) {
        if (!th_offer_accepts(media))
            continue;
        status = check_section(offer, media, json_object_get(peer, "address") != NULL);
        describe_section(offer->sdp, media, described);
        if (!status && media->direction & TH_SDP_SENDONLY && !media->sources &&
            !json_object_get(peer, "publish"))
            refuse(offer, media->line,
                   "warning: no a=ssrc, so what this section sends will be dropped; name its "
                   "streams with --publish");
    }
    json_object_update_missing(peer, described);
    json_decref(described);
    if (status == TH_EXIT_OK)
        status =
            th_offer_decide(offer, peer, "suite", json_string(th_suite_name(offer->crypto->suite)));
    if (status == TH_EXIT_OK)
        status = th_offer_decide(offer, peer, "rx_key", json_string(offer->crypto->key_base64));
    return status;
}
