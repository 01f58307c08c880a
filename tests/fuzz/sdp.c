/* A session description: read, answered by the library, and taken as a WHIP and a WHEP offer. */
#include <stdio.h>
#include <string.h>
#include <twinhop/sdp.h>

#include "control/webrtc/negotiation/negotiation.h"
#include "host.h"
#include "rtp/elements.h"

static const char *const uris[] = {TH_URI_AUDIO_LEVEL, TH_URI_MID, TH_URI_TWCC, NULL};

static void check_error(const struct th_sdp_error *error)
{
    REQUIRE(error->message[0] && memchr(error->message, 0, sizeof(error->message)));
    for (const char *p = error->message; *p; p++)
        REQUIRE((unsigned char)*p >= ' ');
}

static void check_media(const struct th_sdp_media *media)
{
    REQUIRE(media->kind && media->protocol && media->formats);
    for (const struct th_sdp_codec *codec = media->codecs; codec; codec = codec->next)
        REQUIRE(codec->payload_type < 128 && codec->apt < 128);
    for (const struct th_sdp_source *source = media->sources; source; source = source->next) {
        REQUIRE(!source->rtx || source->rtx->repairs == source);
        REQUIRE(!source->fec || source->fec->repairs == source);
    }
    for (const char *const *uri = uris; *uri; uri++) {
        const struct th_sdp_extension *extension = th_sdp_find_extension(media, *uri);
        REQUIRE(!extension || (extension->id >= 1 && extension->id <= 255));
    }
}

static void answer_media(struct th_sdp_writer *writer, const struct th_sdp *offer,
                         const struct th_sdp_media *media, unsigned options)
{
    const struct th_sdp_codec *codec = media->codecs;
    if (media->rejected || !codec || !codec->name) {
        th_sdp_reject_media(writer, media);
        return;
    }
    th_sdp_add_media(writer, media->kind, 9, media->protocol, &codec->payload_type, 1);
    if (media->mid)
        th_sdp_add_attribute(writer, "mid:%s", media->mid);
    th_sdp_add_codec(writer, codec->payload_type, codec->name, codec->clock_rate, codec->channels,
                     codec->fmtp, codec->feedback);
    th_sdp_answer_extensions(writer, offer, media, uris, options);
    for (const struct th_sdp_fingerprint *print = media->fingerprints; print; print = print->next)
        th_sdp_add_fingerprint(writer, print->algorithm, print->digest, print->len);

    const struct th_sdp_crypto *crypto;
    struct th_sdp_error error;
    if (th_sdp_select_crypto(media, &crypto, &error) == 0)
        th_sdp_add_crypto(writer, crypto->tag, crypto->suite, crypto->key, crypto->key_len);
    else
        check_error(&error);
}

/* An answer promises nothing that its offer lacks. */
static void check_relay_answer(const struct th_sdp *offer, const struct th_sdp *answer)
{
    REQUIRE(th_sdp_check_answer(offer, answer, NULL) == 0);
    const struct th_sdp_media *offered = offer->media;
    for (const struct th_sdp_media *m = answer->media; m; m = m->next, offered = offered->next) {
        REQUIRE(offered && m->rtcp_rsize <= offered->rtcp_rsize && m->cryptex <= offered->cryptex);
        for (const struct th_sdp_codec *codec = m->codecs; codec; codec = codec->next) {
            const struct th_sdp_codec *same = offered->codecs;
            while (same && same->payload_type != codec->payload_type)
                same = same->next;
            REQUIRE(same && !(codec->feedback & ~same->feedback));
        }
    }
}

static void learn(struct th_negotiation *negotiation, json_t *peer, uint32_t ssrc,
                  struct th_packet_labels labels, bool expected)
{
    struct th_error error;
    REQUIRE((th_negotiation_learn(negotiation, peer, ssrc, &labels, &error) == 0) == expected);
}

/* The answer names each layer's rid, and each layer takes its two SSRCs once. */
static void check_layers(struct th_negotiation *negotiation, const struct th_sdp *answer,
                         json_t *peer)
{
    const struct th_negotiated_track *video = th_negotiation_track_of(negotiation, TH_KIND_VIDEO);
    if (!video || !video->layers[0].rid[0] || negotiation->track_count > 1)
        return;
    for (uint32_t i = 0; i < video->layer_count; i++) {
        char line[sizeof("a=rid: recv") + TH_LABEL_MAX];
        snprintf(line, sizeof(line), "a=rid:%s recv", video->layers[i].rid);
        REQUIRE(video->layers[i].rid[0] && strstr(answer->text, line));
        struct th_packet_labels media = {.payload_type = video->payload_type};
        struct th_packet_labels rtx = {.payload_type = video->rtx_payload_type};
        memcpy(media.rid, video->layers[i].rid, sizeof(media.rid));
        memcpy(rtx.repaired_rid, media.rid, sizeof(media.rid));
        if (video->has_rtx && rtx.payload_type != media.payload_type)
            learn(negotiation, peer, 100 + i, rtx, true);
        learn(negotiation, peer, 200 + i, media, true);
        learn(negotiation, peer, 300 + i, media, false);
    }
    REQUIRE(json_array_size(json_object_get(peer, "publish")) == video->layer_count);
}

/* Returns whether the relay would serve the offer. */
static bool agree(struct th_negotiation *negotiation, const struct th_sdp *offer,
                  const struct th_negotiation *watched)
{
    static const uint8_t fingerprint[32];
    struct th_local host = fuzz_local(0, 1500);
    struct th_local_side local = {host.address, "ufrag", "a+password+of+22+bytes", fingerprint};
    struct th_error error;
    struct th_sdp *answer = NULL;
    json_t *peer = NULL;
    bool served = th_negotiate(negotiation, offer, watched, &error) == 0 &&
                  th_negotiation_answer(&answer, negotiation, offer, &local, &error) == 0 &&
                  th_negotiation_peer(&peer, negotiation, answer, &error) == 0;
    REQUIRE(served || (error.status >= 400 && error.status < 500));
    if (served) {
        check_relay_answer(offer, answer);
        check_layers(negotiation, answer, peer);
    }
    json_decref(peer);
    th_sdp_free(answer);
    return served;
}

static void check_as_offer(const struct th_sdp *offer)
{
    struct th_negotiation publisher;
    struct th_negotiation viewer;
    if (agree(&publisher, offer, NULL))
        agree(&viewer, offer, &publisher);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t len)
{
    struct th_sdp *offer;
    struct th_sdp_error error;
    bool faultless = th_sdp_parse_strict(&offer, (const char *)data, len, &error) == 0;
    if (!faultless)
        check_error(&error);
    th_sdp_free(offer);
    if (th_sdp_parse(&offer, (const char *)data, len, &error)) {
        REQUIRE(!faultless);
        check_error(&error);
        return 0;
    }
    if (th_sdp_check_answer(offer, offer, &error))
        check_error(&error);

    unsigned options = len % 8;
    struct th_sdp_writer *writer = th_sdp_writer_new("192.0.2.1", 1, 1);
    for (const struct th_sdp_media *media = offer->media; media; media = media->next) {
        check_media(media);
        REQUIRE(!(th_sdp_send_privacy(media, options) & ~options));
        answer_media(writer, offer, media, options);
    }
    struct th_sdp *answer;
    if (th_sdp_finish(writer, &answer, &error) == 0) {
        REQUIRE(th_sdp_check_answer(offer, answer, &error) == 0);
        th_sdp_free(answer);
    } else {
        check_error(&error);
    }
    check_as_offer(offer);
    th_sdp_free(offer);
    return 0;
}
