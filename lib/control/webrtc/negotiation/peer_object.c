/* The peer object that an answer stands for. */
#include <stdio.h>

#include "control/webrtc/negotiation/negotiation.h"

#define ID_TEXT_SIZE 12

static json_t *type_map(uint8_t from, uint8_t to)
{
    char key[ID_TEXT_SIZE];
    snprintf(key, sizeof(key), "%u", from);
    return json_pack("{si}", key, to);
}

/* The names of the peer object for th_sdp_feedback bits. */
static json_t *feedback_list(unsigned feedback)
{
    static const char *const names[] = {"nack", "pli", "fir", "transport-cc"};
    json_t *list = json_array();
    for (size_t bit = 0; bit < sizeof(names) / sizeof(names[0]); bit++) {
        if (feedback >> bit & 1 && json_array_append_new(list, json_string(names[bit]))) {
            json_decref(list);
            return NULL;
        }
    }
    return list;
}

/* `nack` keeps a history for the viewers, whether or not the publisher takes NACKs itself. */
static json_t *describe_stream(const struct th_negotiated_track *track, unsigned feedback)
{
    return json_pack("{sI ss sb so}", "ssrc", (json_int_t)track->ssrc, "kind",
                     track->kind == TH_KIND_AUDIO ? "audio" : "video", "nack", true, "feedback",
                     feedback_list(feedback));
}

static json_t *describe_subscription(const struct th_negotiated_track *track)
{
    return json_pack("{sI ss* so}", "ssrc", (json_int_t)track->ssrc, "mid",
                     track->mid[0] ? track->mid : NULL, "payload_types",
                     type_map(track->source_payload_type, track->payload_type));
}

static bool add_track(json_t *list, const struct th_negotiation *negotiation,
                      const struct th_negotiated_track *track, unsigned feedback)
{
    json_t *json =
        negotiation->publishes ? describe_stream(track, feedback) : describe_subscription(track);
    if (json_array_append_new(list, json))
        return false;
    return !track->has_rtx ||
           json_object_set_new(
               json, "rtx",
               json_pack("{sI so}", "ssrc", (json_int_t)track->rtx_ssrc, "payload_types",
                         type_map(track->payload_type, track->rtx_payload_type))) == 0;
}

/* The answer gives an id the same meaning in every section. */
static bool add_extensions(json_t *peer, const struct th_sdp_media *media)
{
    json_t *extensions = json_object_get(peer, "extensions");
    for (const struct th_sdp_extension *e = media->extensions; e; e = e->next) {
        char key[ID_TEXT_SIZE];
        snprintf(key, sizeof(key), "%u", e->id);
        if (e->direction == TH_SDP_INACTIVE || json_object_get(extensions, key))
            continue;
        if (json_object_set_new(extensions, key, json_string(e->uri)) ||
            (e->encrypted && json_array_append_new(json_object_get(peer, "encrypted_extensions"),
                                                   json_integer(e->id))))
            return false;
    }
    return true;
}

static bool describe_peer(json_t *peer, const struct th_negotiation *negotiation,
                          const struct th_sdp *answer)
{
    json_t *list = json_array();
    if (json_object_set_new(peer, negotiation->publishes ? "publish" : "subscribe", list))
        return false;
    bool cryptex = true;
    bool allow_mixed = true;
    unsigned feedback = 0;
    unsigned section = 0;
    for (const struct th_sdp_media *media = answer->media; media; media = media->next) {
        const struct th_negotiated_track *track = th_negotiation_track(negotiation, section++);
        if (!track)
            continue;
        if (!add_track(list, negotiation, track, media->codecs->feedback) ||
            !add_extensions(peer, media))
            return false;
        cryptex &= media->cryptex;
        allow_mixed &= media->allow_mixed;
        feedback |= media->codecs->feedback;
    }
    return json_object_set_new(peer, "cryptex", json_string(cryptex ? "on" : "off")) == 0 &&
           json_object_set_new(peer, "extmap_allow_mixed", json_boolean(allow_mixed)) == 0 &&
           json_object_set_new(peer, "feedback", feedback_list(feedback)) == 0;
}

int th_negotiation_peer(json_t **out, const struct th_negotiation *negotiation,
                        const struct th_sdp *answer, struct th_error *error)
{
    json_t *peer =
        json_pack("{sb s{} s[]}", "roaming", false, "extensions", "encrypted_extensions");
    if (!peer || !describe_peer(peer, negotiation, answer)) {
        json_decref(peer);
        return th_fail_no_memory(error);
    }
    *out = peer;
    return 0;
}
