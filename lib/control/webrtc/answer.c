/* The SDP answer to a WHIP or WHEP offer. */
#include <arpa/inet.h>
#include <errno.h>

#include "control/webrtc/random.h"
#include "control/webrtc/terms.h"
#include "rtp/elements.h"

#define HOST_PRIORITY 2130706431U /* RFC 8445 5.1.2.1, for component 1 */
#define LOCAL_PREFERENCE_STEP 256

static const char *format_ip(const struct th_address *address, char text[INET6_ADDRSTRLEN])
{
    return inet_ntop(th_address_family(address) == TH_IPV4 ? AF_INET : AF_INET6,
                     th_address_ip(address), text, INET6_ADDRSTRLEN);
}

static const struct th_address *default_candidate(const struct th_local_side *local)
{
    return &local->candidates[th_address_is_set(&local->candidates[TH_IPV4]) ? TH_IPV4 : TH_IPV6];
}

static void write_bundle(struct th_sdp_writer *writer, const struct th_terms *terms,
                         const struct th_sdp *offer)
{
    if (!terms->transport->bundle)
        return;
    const struct th_sdp_media *other =
        offer->media == terms->transport ? offer->media->next : offer->media;
    th_sdp_add_attribute(writer, "group:BUNDLE %s%s%s", terms->transport->mid, other ? " " : "",
                         other ? other->mid : "");
}

/* Clients look for these in different sections, so each has them all. */
static void write_transport(struct th_sdp_writer *writer, const struct th_terms *terms,
                            const struct th_local_side *local)
{
    th_sdp_add_attribute(writer, "ice-ufrag:%s", local->ufrag);
    th_sdp_add_attribute(writer, "ice-pwd:%s", local->password);
    th_sdp_add_fingerprint(writer, "sha-256", local->fingerprint, SHA256_DIGEST_LENGTH);
    th_sdp_add_attribute(writer, "setup:%s", terms->relay_is_dtls_client ? "active" : "passive");
    for (unsigned family = 0; family < TH_FAMILIES; family++) {
        const struct th_address *address = &local->candidates[family];
        char ip[INET6_ADDRSTRLEN];
        if (th_address_is_set(address))
            th_sdp_add_attribute(writer, "candidate:%u 1 udp %u %s %u typ host", family + 1,
                                 HOST_PRIORITY - family * LOCAL_PREFERENCE_STEP,
                                 format_ip(address, ip), address->port);
    }
    th_sdp_add_attribute(writer, "end-of-candidates");
    th_sdp_add_attribute(writer, "rtcp-mux");
    th_sdp_add_attribute(writer, "rtcp-mux-only");
}

static void write_codecs(struct th_sdp_writer *writer, const struct th_track *track,
                         const struct th_sdp_media *offered)
{
    const struct th_sdp_codec *codec = offered->codecs;
    while (codec->payload_type != track->payload_type)
        codec = codec->next;
    bool repaired = track->kind == TH_KIND_VIDEO || track->has_rtx;
    th_sdp_add_codec(writer, codec->payload_type, codec->name, codec->clock_rate, codec->channels,
                     codec->fmtp, codec->feedback & (repaired ? ~0U : TH_SDP_FEEDBACK_TWCC));
    if (track->has_rtx)
        th_sdp_add_rtx(writer, track->rtx_payload_type, codec->payload_type, codec->clock_rate);
}

static void write_sources(struct th_sdp_writer *writer, const struct th_terms *terms,
                          const struct th_track *track, const char *kind)
{
    th_sdp_add_attribute(writer, "msid:twinhop %s", kind);
    if (track->has_rtx)
        th_sdp_add_source_group(writer, "FID", (uint32_t[]){track->ssrc, track->rtx_ssrc}, 2);
    th_sdp_add_source(writer, track->ssrc, terms->cname);
    if (track->has_rtx)
        th_sdp_add_source(writer, track->rtx_ssrc, terms->cname);
}

static enum th_sdp_direction direction_of(const struct th_terms *terms,
                                          const struct th_track *track)
{
    if (!track->active)
        return TH_SDP_INACTIVE;
    return terms->publishes ? TH_SDP_RECVONLY : TH_SDP_SENDONLY;
}

int th_terms_answer(struct th_sdp **answer, const struct th_terms *terms,
                    const struct th_sdp *offer, const struct th_local_side *local,
                    struct th_error *error)
{
    /* Others would describe the picture in ways that a viewer may not have negotiated. */
    static const char *const uris[] = {TH_URI_MID, TH_URI_TWCC, TH_URI_AUDIO_LEVEL, NULL};
    const struct th_address *address = default_candidate(local);
    char ip[INET6_ADDRSTRLEN];
    uint64_t id = 0;
    RAND_bytes((uint8_t *)&id, sizeof(id));
    struct th_sdp_writer *writer = th_sdp_writer_new(format_ip(address, ip), id >> 2, 1);
    th_sdp_add_attribute(writer, "ice-lite");
    th_sdp_add_attribute(writer, "ice-options:ice2"); /* RFC 8445 10 */
    write_bundle(writer, terms, offer);

    const struct th_track *track = terms->tracks;
    for (const struct th_sdp_media *media = offer->media; media; media = media->next, track++) {
        th_sdp_add_media(writer, media->kind, address->port, media->protocol,
                         (uint8_t[]){track->payload_type, track->rtx_payload_type},
                         1 + track->has_rtx);
        th_sdp_add_attribute(writer, "mid:%s", track->mid);
        th_sdp_add_direction(writer, direction_of(terms, track));
        write_transport(writer, terms, local);
        if (media->rtcp_rsize)
            th_sdp_add_attribute(writer, "rtcp-rsize");
        th_sdp_answer_extensions(writer, offer, media, uris,
                                 TH_SDP_USE_CRYPTEX | TH_SDP_USE_ENCRYPTED | TH_SDP_USE_MIXED);
        write_codecs(writer, track, media);
        if (!terms->publishes && track->active)
            write_sources(writer, terms, track, media->kind);
    }
    struct th_sdp_error fault;
    int result = th_sdp_finish(writer, answer, &fault);
    if (result == -ENOMEM)
        return th_fail(error, 503, "no_memory", NULL, "the relay is out of memory");
    return result ? th_unservable(error, "its answer would be invalid: %s", fault.message) : 0;
}
