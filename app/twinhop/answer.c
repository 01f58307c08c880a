#include "answer.h"

#include <openssl/rand.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "text.h"

#define PAYLOAD_TYPES 128
#define BLANKS " \t\r\n"

struct answering {
    const struct th_offer *offer;
    struct th_sdp_writer *writer;
    uint16_t port;
    const char *tx_key; /* the peer's own, or NULL to use `fresh_key` */
    uint8_t fresh_key[TH_MASTER_MAX];
};

static void add_bundle(struct answering *answering)
{
    const struct th_sdp_media *first = answering->offer->transport;
    if (first->bundle != first)
        return;
    struct th_buffer mids = {0};
    th_buffer_append(&mids, first->mid, strlen(first->mid));
    for (const struct th_sdp_media *m = answering->offer->sdp->media; m; m = m->next) {
        if (m != first && m->bundle == first && th_offer_serves(answering->offer, m)) {
            th_buffer_append(&mids, " ", 1);
            th_buffer_append(&mids, m->mid, strlen(m->mid));
        }
    }
    th_sdp_add_attribute(answering->writer, "group:BUNDLE %s", mids.data);
    th_release(mids.data);
}

static void add_codecs(struct answering *answering, const struct th_sdp_media *media)
{
    uint8_t types[PAYLOAD_TYPES];
    size_t count = 0;
    for (const struct th_sdp_codec *c = media->codecs; c && count < PAYLOAD_TYPES; c = c->next)
        if (th_offer_serves_codec(answering->offer, media, c))
            types[count++] = c->payload_type;
    th_sdp_add_media(answering->writer, media->kind, answering->port, media->protocol, types,
                     count);
    for (const struct th_sdp_codec *c = media->codecs; c; c = c->next)
        if (c->name && th_offer_serves_codec(answering->offer, media, c))
            th_sdp_add_codec(answering->writer, c->payload_type, c->name, c->clock_rate,
                             c->channels, c->fmtp, th_offer_feedback(media, c));
}

static void add_crypto(struct answering *answering, const struct th_sdp_media *media)
{
    const struct th_sdp_crypto *offered = answering->offer->crypto;
    /* A section outside the BUNDLE group has the same key under a tag of its own. */
    if (media->bundle != answering->offer->transport)
        offered = th_offer_crypto(media);
    const char *key = answering->tx_key;
    if (!key) {
        th_sdp_add_crypto(answering->writer, offered->tag, offered->suite, answering->fresh_key,
                          offered->key_len);
        return;
    }
    key += strspn(key, BLANKS);
    key += strncasecmp(key, "inline:", 7) == 0 ? 7 : 0;
    size_t digits = strcspn(key, "=|" BLANKS);
    const char *parameters = key + strcspn(key, "|");
    th_sdp_add_attribute(answering->writer, "crypto:%u %s inline:%.*s%.*s%.*s", offered->tag,
                         th_suite_name(offered->suite), (int)digits, key, (int)(-digits % 4),
                         "===", (int)strcspn(parameters, BLANKS), parameters);
}

static void add_section(struct answering *answering, const struct th_sdp_media *media)
{
    struct th_sdp_writer *writer = answering->writer;
    add_codecs(answering, media);
    if (media->mid)
        th_sdp_add_attribute(writer, "mid:%s", media->mid);
    th_sdp_add_direction(writer, (media->direction & TH_SDP_SENDONLY ? TH_SDP_RECVONLY : 0) |
                                     (media->direction & TH_SDP_RECVONLY ? TH_SDP_SENDONLY : 0));
    /* The relay has one port, where a peer would otherwise send its RTCP to the next (RFC 3605). */
    if (media->rtcp_mux)
        th_sdp_add_attribute(writer, "rtcp-mux");
    else
        th_sdp_add_attribute(writer, "rtcp:%u", answering->port);
    if (media->rtcp_rsize)
        th_sdp_add_attribute(writer, "rtcp-rsize");
    add_crypto(answering, media);

    const char *uris[TH_SDP_LIST_MAX + 1] = {0};
    size_t count = 0;
    for (const struct th_sdp_extension *e = media->extensions; e && count < TH_SDP_LIST_MAX;
         e = e->next)
        uris[count++] = e->uri;
    th_sdp_answer_extensions(writer, answering->offer->sdp, media, uris,
                             TH_SDP_USE_CRYPTEX | TH_SDP_USE_ENCRYPTED | TH_SDP_USE_MIXED);
}

/* Splits "10.0.0.1:5004" or "[2001:db8::1]:5004", as the daemon writes them. */
static struct th_sdp_writer *new_writer(const char *relay, uint16_t *port)
{
    char ip[64];
    relay += *relay == '[';
    const char *colon = strrchr(relay, ':');
    if (!colon || colon == relay)
        return NULL;
    snprintf(ip, sizeof(ip), "%.*s", (int)(colon - relay - (colon[-1] == ']')), relay);
    *port = (uint16_t)strtoul(colon + 1, NULL, 10);
    uint64_t now = (uint64_t)time(NULL);
    return th_sdp_writer_new(ip, now, now);
}

static enum th_exit write_answer(struct answering *answering, const char *relay,
                                 struct th_sdp **answer)
{
    if (RAND_priv_bytes(answering->fresh_key, sizeof(answering->fresh_key)) != 1)
        return th_complain(TH_EXIT_FAILED, "no random bytes for a key");
    answering->writer = new_writer(relay, &answering->port);
    add_bundle(answering);
    for (const struct th_sdp_media *m = answering->offer->sdp->media; m; m = m->next) {
        if (th_offer_serves(answering->offer, m))
            add_section(answering, m);
        else
            th_sdp_reject_media(answering->writer, m);
    }
    struct th_sdp_error error;
    if (th_sdp_finish(answering->writer, answer, &error) != 0)
        return th_complain(TH_EXIT_FAILED, "cannot answer %s: %s", answering->offer->name,
                           error.message);
    return TH_EXIT_OK;
}

struct agreement {
    json_t *extensions;
    json_t *encrypted;
    const struct th_sdp_media *first;
    bool mixed;
};

/* The relay has one set of header rules per peer, where SDP has one per section. */
static bool agree_on_section(struct agreement *agreement, const struct th_sdp_media *media)
{
    if (!agreement->first)
        agreement->first = media;
    agreement->mixed = agreement->mixed && media->allow_mixed;
    for (const struct th_sdp_extension *e = media->extensions; e; e = e->next) {
        if (e->direction == TH_SDP_INACTIVE)
            continue;
        char id[12];
        snprintf(id, sizeof(id), "%u", e->id);
        const char *known = json_string_value(json_object_get(agreement->extensions, id));
        bool encrypted = false;
        for (size_t i = 0; i < json_array_size(agreement->encrypted); i++)
            encrypted |= json_integer_value(json_array_get(agreement->encrypted, i)) == e->id;
        if (known && (strcmp(known, e->uri) != 0 || encrypted != e->encrypted))
            return false;
        if (!known && e->encrypted)
            json_array_append_new(agreement->encrypted, json_integer(e->id));
        json_object_set_new(agreement->extensions, id, json_string(e->uri));
    }
    return media->cryptex == agreement->first->cryptex;
}

static enum th_exit adopt(const struct th_offer *offer, const struct agreement *agreement,
                          json_t *peer)
{
    const char *cryptex = agreement->first->cryptex ? "on" : "off";
    if (agreement->first->cryptex && strcmp(th_json_text(peer, "cryptex"), "required") == 0)
        cryptex = "required";
    if (th_offer_decide(offer, peer, "cryptex", json_string(cryptex)) ||
        th_offer_decide(offer, peer, "extensions", json_incref(agreement->extensions)) ||
        th_offer_decide(offer, peer, "encrypted_extensions", json_incref(agreement->encrypted)) ||
        th_offer_decide(offer, peer, "extmap_allow_mixed", json_boolean(agreement->mixed)))
        return TH_EXIT_FAILED;
    /* A tx_key that was given stays as it is, for the daemon to judge. */
    if (!json_object_get(peer, "tx_key"))
        json_object_set_new(peer, "tx_key", json_string(agreement->first->cryptos->key_base64));
    return TH_EXIT_OK;
}

enum th_exit th_offer_answer(const struct th_offer *offer, const char *relay, json_t *peer,
                             struct th_sdp **answer)
{
    struct answering answering = {.offer = offer,
                                  .tx_key = json_string_value(json_object_get(peer, "tx_key"))};
    enum th_exit status = write_answer(&answering, relay, answer);
    explicit_bzero(&answering, sizeof(answering));
    if (status != TH_EXIT_OK)
        return status;

    struct agreement agreement = {json_object(), json_array(), NULL, true};
    bool agreed = true;
    for (const struct th_sdp_media *media = (*answer)->media; media && agreed; media = media->next)
        agreed = media->rejected || agree_on_section(&agreement, media);
    if (agreed && agreement.first)
        status = adopt(offer, &agreement, peer);
    else
        status = th_complain(TH_EXIT_FAILED,
                             "%s: the sections differ in a=cryptex or in the meaning of an "
                             "a=extmap id; make them agree, or add each as a peer",
                             offer->name);
    json_decref(agreement.extensions);
    json_decref(agreement.encrypted);
    return status;
}
