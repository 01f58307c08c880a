/* The SDP answer to a WHIP or WHEP offer. */
#include <arpa/inet.h>
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "control/webrtc/common/random.h"
#include "control/webrtc/negotiation/extensions.h"
#include "control/webrtc/negotiation/negotiation.h"

#define HOST_PRIORITY 2130706431U /* RFC 8445 5.1.2.1, for component 1 */
#define LOCAL_PREFERENCE_STEP 256
#define HEADER_OPTIONS (TH_SDP_USE_CRYPTEX | TH_SDP_USE_ENCRYPTED | TH_SDP_USE_MIXED)

struct draft {
    struct th_sdp_writer *writer;
    const struct th_negotiation *negotiation;
    const struct th_sdp *offer;
    const struct th_local_side *local;
};

static const char *format_ip(const struct th_address *address, char text[INET6_ADDRSTRLEN])
{
    return inet_ntop(th_address_family(address) == TH_IPV4 ? AF_INET : AF_INET6,
                     th_address_ip(address), text, INET6_ADDRSTRLEN);
}

static const struct th_address *default_candidate(const struct th_local_side *local)
{
    return &local->candidates[th_address_is_set(&local->candidates[TH_IPV4]) ? TH_IPV4 : TH_IPV6];
}

/* Returns false without memory. */
static bool write_bundle(const struct draft *draft)
{
    const struct th_sdp_media *tagged = draft->negotiation->transport;
    if (!tagged->bundle)
        return true;
    /* The offer's length is enough, since it holds each mid with more than a space around it. */
    char *mids = malloc(draft->offer->len);
    if (!mids)
        return false;
    char *end = stpcpy(mids, tagged->mid);
    for (const struct th_sdp_media *media = draft->offer->media; media; media = media->next) {
        if (media != tagged && th_negotiation_accepts(draft->negotiation, media))
            end = stpcpy(stpcpy(end, " "), media->mid);
    }
    th_sdp_add_attribute(draft->writer, "group:BUNDLE %s", mids);
    free(mids);
    return true;
}

/* Clients look for these in different sections, and some even in a rejected one. */
static void write_credentials(const struct draft *draft)
{
    struct th_sdp_writer *writer = draft->writer;
    th_sdp_add_attribute(writer, "ice-ufrag:%s", draft->local->ufrag);
    th_sdp_add_attribute(writer, "ice-pwd:%s", draft->local->password);
    th_sdp_add_fingerprint(writer, "sha-256", draft->local->fingerprint, SHA256_DIGEST_LENGTH);
    th_sdp_add_attribute(writer, "setup:%s",
                         draft->negotiation->relay_is_dtls_client ? "active" : "passive");
}

static void write_candidates(struct th_sdp_writer *writer, const struct th_local_side *local)
{
    for (unsigned family = 0; family < TH_FAMILIES; family++) {
        const struct th_address *address = &local->candidates[family];
        char ip[INET6_ADDRSTRLEN];
        if (th_address_is_set(address))
            th_sdp_add_attribute(writer, "candidate:%u 1 udp %u %s %u typ host", family + 1,
                                 HOST_PRIORITY - family * LOCAL_PREFERENCE_STEP,
                                 format_ip(address, ip), address->port);
    }
    th_sdp_add_attribute(writer, "end-of-candidates");
}

/* What an active and an inactive section have in common. */
static void begin_section(const struct draft *draft, const struct th_sdp_media *offered,
                          const uint8_t *payload_types, size_t count,
                          enum th_sdp_direction direction)
{
    struct th_sdp_writer *writer = draft->writer;
    th_sdp_add_media(writer, offered->kind, default_candidate(draft->local)->port,
                     offered->protocol, payload_types, count);
    if (offered->mid)
        th_sdp_add_attribute(writer, "mid:%s", offered->mid);
    th_sdp_add_direction(writer, direction);
    write_credentials(draft);
    write_candidates(writer, draft->local);
    th_sdp_add_attribute(writer, "rtcp-mux");
    th_sdp_add_attribute(writer, "rtcp-mux-only");
    if (offered->rtcp_rsize)
        th_sdp_add_attribute(writer, "rtcp-rsize");
}

/* The client's own parameters are repeated, since it knows its codec by them. */
static void write_codec(struct th_sdp_writer *writer, const struct th_sdp_codec *codec,
                        unsigned feedback)
{
    th_sdp_add_codec(writer, codec->payload_type, codec->name, codec->clock_rate, codec->channels,
                     codec->fmtp, feedback);
}

static void write_sources(struct th_sdp_writer *writer, const struct th_negotiation *negotiation,
                          const struct th_negotiated_track *track, const char *kind)
{
    th_sdp_add_attribute(writer, "msid:twinhop %s", kind);
    if (track->has_rtx)
        th_sdp_add_source_group(writer, "FID", (uint32_t[]){track->ssrc, track->rtx_ssrc}, 2);
    th_sdp_add_source(writer, track->ssrc, negotiation->cname);
    if (track->has_rtx)
        th_sdp_add_source(writer, track->rtx_ssrc, negotiation->cname);
}

static void write_track(const struct draft *draft, const struct th_negotiated_track *track,
                        const struct th_sdp_media *offered)
{
    struct th_sdp_writer *writer = draft->writer;
    const struct th_sdp_codec *codec = offered->codecs;
    while (codec->payload_type != track->payload_type)
        codec = codec->next;
    begin_section(draft, offered, (uint8_t[]){track->payload_type, track->rtx_payload_type},
                  1 + track->has_rtx,
                  draft->negotiation->publishes ? TH_SDP_RECVONLY : TH_SDP_SENDONLY);
    const char *uris[TH_ANSWERED_URIS_MAX + 1];
    th_extensions_choose(uris, draft->negotiation, draft->offer, track->kind);
    th_sdp_answer_extensions(writer, draft->offer, offered, uris, HEADER_OPTIONS);
    write_codec(writer, codec, track->feedback);
    /* REMB stands in for transport-wide feedback, which tells the relay more. */
    if (!draft->negotiation->publishes && !(track->feedback & TH_SDP_FEEDBACK_TWCC) &&
        th_codec_offers_remb(offered, codec))
        th_sdp_add_attribute(writer, "rtcp-fb:%u goog-remb", codec->payload_type);
    if (track->has_rtx)
        th_sdp_add_rtx(writer, track->rtx_payload_type, codec->payload_type, codec->clock_rate);
    struct th_simulcast simulcast;
    if (track->layers[0].rid[0] && !th_simulcast_read(&simulcast, offered, track->payload_type))
        th_simulcast_answer(writer, &simulcast, track->payload_type);
    if (!draft->negotiation->publishes)
        write_sources(writer, draft->negotiation, track, offered->kind);
}

static void write_omitted(const struct draft *draft, const struct th_sdp_media *offered,
                          const char *cause)
{
    if (th_negotiation_accepts(draft->negotiation, offered)) {
        const struct th_sdp_codec *codec = th_codec_any(offered);
        begin_section(draft, offered, &codec->payload_type, 1, TH_SDP_INACTIVE);
        th_sdp_answer_extensions(draft->writer, draft->offer, offered, (const char *[]){NULL},
                                 HEADER_OPTIONS);
        write_codec(draft->writer, codec, 0);
    } else {
        th_sdp_reject_media(draft->writer, offered);
        write_credentials(draft);
    }
    th_sdp_add_attribute(draft->writer, "twinhop-omitted:%s", cause);
}

int th_negotiation_answer(struct th_sdp **answer, const struct th_negotiation *negotiation,
                          const struct th_sdp *offer, const struct th_local_side *local,
                          struct th_error *error)
{
    char ip[INET6_ADDRSTRLEN];
    uint64_t id = 0;
    RAND_bytes((uint8_t *)&id, sizeof(id));
    struct th_sdp_writer *writer =
        th_sdp_writer_new(format_ip(default_candidate(local), ip), id >> 2, 1);
    struct draft draft = {
        .writer = writer, .negotiation = negotiation, .offer = offer, .local = local};
    th_sdp_add_attribute(writer, "ice-lite");
    th_sdp_add_attribute(writer, "ice-options:ice2"); /* RFC 8445 10 */
    bool complete = write_bundle(&draft);

    unsigned section = 0;
    for (const struct th_sdp_media *media = offer->media; media; media = media->next, section++) {
        const struct th_negotiated_track *track = th_negotiation_track(negotiation, section);
        if (track)
            write_track(&draft, track, media);
        else
            write_omitted(&draft, media, negotiation->omissions[section]);
    }
    struct th_sdp_error fault;
    int result = th_sdp_finish(writer, answer, &fault);
    if (result == -ENOMEM || !complete) {
        th_sdp_free(*answer);
        *answer = NULL;
        return th_fail_no_memory(error);
    }
    return result ? th_refuse_offer(error, "its answer would be invalid: %s", fault.message) : 0;
}
