/* A session description: read, answered by the library, and taken as a WHIP and a WHEP offer. */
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
    if (served)
        check_relay_answer(offer, answer);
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
