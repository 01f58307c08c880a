/* An offer's transport: its key, its address, and the sections and codecs that can use them. */
#include "offer.h"

#include <arpa/inet.h>
#include <inttypes.h>
#include <netdb.h>
#include <openssl/crypto.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "input.h"
#include "text/kind.h"

#define DISCARD_PORT 9
#define URI_TRANSPORT_CC "http://www.ietf.org/id/draft-holmer-rmcat-transport-wide-cc-extensions-01"

bool th_offer_codec_is_named(const struct th_sdp_codec *codec, const char *name)
{
    return codec->name && strcasecmp(codec->name, name) == 0;
}

/* Types 64 to 95 cannot be told from RTCP (RFC 5761 4). Flex FEC's draft has another header. */
bool th_offer_codec_is_carried(const struct th_sdp_codec *codec)
{
    return (codec->payload_type < 64 || codec->payload_type > 95) &&
           !th_offer_codec_is_named(codec, "flexfec-03");
}

bool th_offer_serves_codec(const struct th_offer *offer, const struct th_sdp_media *media,
                           const struct th_sdp_codec *codec)
{
    /* Where no a=ssrc tells them apart, a repair stream would be learned and sent on as media. */
    bool repair = codec->apt >= 0 || th_offer_codec_is_named(codec, "flexfec");
    bool unnamed = media->direction & TH_SDP_SENDONLY && !media->sources && !offer->has_streams;
    return th_offer_codec_is_carried(codec) && !(repair && unnamed);
}

unsigned th_offer_feedback(const struct th_sdp_media *media, const struct th_sdp_codec *codec)
{
    /* a=rtcp-fb means nothing outside the feedback profiles (RFC 4585 4.2). */
    if (!strstr(media->protocol, "AVPF"))
        return 0;
    bool numbered = th_sdp_find_extension(media, URI_TRANSPORT_CC) != NULL;
    return numbered ? codec->feedback : codec->feedback & ~(unsigned)TH_SDP_FEEDBACK_TWCC;
}

static enum th_exit refuse(const struct th_offer *offer, unsigned line, const char *reason)
{
    return th_complain(TH_EXIT_FAILED, "%s: line %u: %s", offer->name, line, reason);
}

/* Whether a section is RTP over UDP, is in use, and has a format that the relay can carry. */
static bool is_candidate(const struct th_offer *offer, const struct th_sdp_media *media)
{
    if (!media->rtp || media->rejected || strncmp(media->protocol, "TCP/", 4) == 0)
        return false;
    const struct th_sdp_codec *codec = media->codecs;
    while (codec && !th_offer_serves_codec(offer, media, codec))
        codec = codec->next;
    return codec != NULL;
}

const struct th_sdp_crypto *th_offer_crypto(const struct th_sdp_media *media)
{
    const struct th_sdp_crypto *crypto;
    struct th_sdes_mki mki;
    return th_sdes_select(media, &crypto, &mki, NULL) == 0 ? crypto : NULL;
}

/*
 * Chooses the first section with a usable key, since a phone may offer its audio both in the clear
 * and under SRTP. Failing that, it chooses the section whose refusal will explain most.
 */
static const struct th_sdp_media *find_transport(const struct th_offer *offer)
{
    const struct th_sdp_media *best = NULL;
    for (const struct th_sdp_media *m = offer->sdp->media; m; m = m->next) {
        if (!is_candidate(offer, m))
            continue;
        const struct th_sdp_media *head =
            m->bundle && is_candidate(offer, m->bundle) ? m->bundle : m;
        if (th_offer_crypto(head))
            return head;
        if (!best || (head->cryptos && !best->cryptos))
            best = head;
    }
    return best;
}

static enum th_exit select_transport(struct th_offer *offer)
{
    offer->transport = find_transport(offer);
    if (!offer->transport)
        return th_complain(TH_EXIT_FAILED,
                           "%s has no RTP section over UDP with a port and a payload type that "
                           "the relay can carry",
                           offer->name);
    if (!offer->transport->cryptos)
        return refuse(
            offer, offer->transport->line,
            offer->transport->fingerprints
                ? "this offer is for DTLS-SRTP and has no a=crypto; send it by WHIP or WHEP"
                : "the section has no a=crypto line; turn on SRTP with SDES keys at the peer");
    struct th_sdp_error error;
    if (th_sdes_select(offer->transport, &offer->crypto, &offer->mki, &error) != 0)
        return th_complain(TH_EXIT_FAILED, "%s: %s", offer->name, error.message);
    if (offer->crypto->key_len != th_suite_master_len(offer->crypto->suite))
        return refuse(offer, offer->crypto->line,
                      "a=crypto holds a whole double key. The relay must never hold an inner key, "
                      "so give it the outer half alone; and make a new inner key");
    return TH_EXIT_OK;
}

enum th_exit th_offer_read(struct th_offer *offer, const char *path, const json_t *peer)
{
    *offer = (struct th_offer){.name = th_input_name(path),
                               .has_address = json_object_get(peer, "address") != NULL,
                               .has_streams = json_object_get(peer, "publish") != NULL};
    struct th_buffer text = {0};
    struct th_sdp_error error;
    enum th_exit status = th_input_read(path, &text);
    if (status == TH_EXIT_OK)
        status = th_text_expect(offer->name, &text, TH_TEXT_SDP);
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

static bool same_key(const struct th_offer *offer, const struct th_sdp_media *media)
{
    const struct th_sdp_crypto *crypto;
    struct th_sdes_mki mki;
    return th_sdes_select(media, &crypto, &mki, NULL) == 0 &&
           crypto->suite == offer->crypto->suite && crypto->key_len == offer->crypto->key_len &&
           CRYPTO_memcmp(crypto->key, offer->crypto->key, crypto->key_len) == 0 &&
           mki.len == offer->mki.len && mki.value == offer->mki.value;
}

bool th_offer_serves(const struct th_offer *offer, const struct th_sdp_media *media)
{
    if (!is_candidate(offer, media))
        return false;
    /*
     * A bundled section uses the transport of its group's first section, whatever its own lines
     * say.
     */
    return media == offer->transport || media->bundle == offer->transport ||
           (same_key(offer, media) &&
            (offer->has_address || same_destination(media, offer->transport)));
}

/* Only an answer can tell the peer not to send a section that it has a key for. */
static enum th_exit check_sections(const struct th_offer *offer, bool answered)
{
    for (const struct th_sdp_media *media = offer->sdp->media; media; media = media->next) {
        if (!media->rtp || media->rejected || th_offer_serves(offer, media))
            continue;
        bool separate = is_candidate(offer, media) && th_offer_crypto(media);
        const char *reason = separate ? "a peer has one address and one key, and this section has "
                                        "its own; BUNDLE the sections, or add each as a peer"
                                      : "it has no key, transport or payload type that the relay "
                                        "can use";
        if (separate && !answered)
            return refuse(offer, media->line, reason);
        th_complain(TH_EXIT_OK, "warning: %s: line %u: the section is turned down: %s", offer->name,
                    media->line, reason);
    }
    return TH_EXIT_OK;
}

/* Returns the key with its lifetime and MKI, as the a=crypto line has them. */
static json_t *rx_key_of(const struct th_offer *offer)
{
    char lifetime[24] = "";
    char mki[48] = "";
    if (offer->crypto->lifetime)
        snprintf(lifetime, sizeof(lifetime), "|%" PRIu64, offer->crypto->lifetime);
    if (offer->mki.len)
        snprintf(mki, sizeof(mki), "|%" PRIu64 ":%zu", offer->mki.value, offer->mki.len);
    return json_sprintf("%s%s%s", offer->crypto->key_base64, lifetime, mki);
}

enum th_exit th_offer_describe_key(const struct th_offer *offer, bool answered, json_t *peer)
{
    const char *suite = th_suite_name(offer->crypto->suite);
    const char *given = json_string_value(json_object_get(peer, "rx_key"));
    /* --file may give the offer's key without its lifetime and MKI. */
    if (given && strcmp(given, offer->crypto->key_base64) == 0)
        json_object_del(peer, "rx_key");
    if (check_sections(offer, answered) ||
        th_offer_decide(offer, peer, "suite", json_string(suite)) ||
        th_offer_decide(offer, peer, "rx_key", rx_key_of(offer)))
        return TH_EXIT_FAILED;
    return TH_EXIT_OK;
}

/* c= may hold a name (RFC 8866 5.7). */
static enum th_exit set_address(const struct th_offer *offer, int family, json_t *peer)
{
    const struct th_sdp_media *media = offer->transport;
    char ip[NI_MAXHOST];
    snprintf(ip, sizeof(ip), "%s", media->address);
    if (!strchr(ip, ':') && inet_pton(AF_INET, ip, &(struct in_addr){0}) != 1) {
        struct addrinfo *found = NULL;
        int error = getaddrinfo(
            ip, NULL, &(struct addrinfo){.ai_family = family, .ai_socktype = SOCK_DGRAM}, &found);
        if (error)
            return th_complain(TH_EXIT_FAILED,
                               "%s: cannot find %s, the host in c=: %s; give --address",
                               offer->name, ip, gai_strerror(error));
        getnameinfo(found->ai_addr, found->ai_addrlen, ip, sizeof(ip), NULL, 0, NI_NUMERICHOST);
        freeaddrinfo(found);
    }
    json_object_set_new(peer, "address",
                        json_sprintf(strchr(ip, ':') ? "[%s]:%u" : "%s:%u", ip, media->port));
    return TH_EXIT_OK;
}

/* Without a=rtcp-mux, RTCP has the port of a=rtcp (RFC 3605), or else the next (RFC 3550 11). */
static void set_rtcp_port(const struct th_sdp_media *media, json_t *peer)
{
    const char *address = json_string_value(json_object_get(peer, "address"));
    const char *colon = address ? strrchr(address, ':') : NULL;
    unsigned long rtp = colon ? strtoul(colon + 1, NULL, 10) : media->port;
    const char *named = th_sdp_find_attribute(media->attributes, "rtcp");
    unsigned long rtcp = named && rtp == media->port ? strtoul(named, NULL, 10) : rtp + 1;
    if (rtp != DISCARD_PORT && rtp != 0 && rtcp != rtp && rtcp != 0 && rtcp <= UINT16_MAX)
        json_object_set_new(peer, "rtcp_port", json_integer((json_int_t)rtcp));
}

enum th_exit th_offer_locate(const struct th_offer *offer, int family, json_t *peer)
{
    const struct th_sdp_media *media = offer->transport;
    const char *host = media->address;
    /* An author that does not know its address writes a placeholder, and it is then learned. */
    bool known = host && strcmp(host, "0.0.0.0") != 0 && strcmp(host, "::") != 0 &&
                 media->port != 0 && media->port != DISCARD_PORT;
    if (known && !offer->has_address && set_address(offer, family, peer))
        return TH_EXIT_FAILED;
    if (!media->rtcp_mux && !json_object_get(peer, "rtcp_port"))
        set_rtcp_port(media, peer);
    return TH_EXIT_OK;
}
