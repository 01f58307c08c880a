#include "control/webrtc/ice/ice.h"

#include <stdio.h>

#include "control/webrtc/common/random.h"

static int compare_addresses(const void *a, const void *b)
{
    return memcmp(a, b, sizeof(struct th_address));
}

void th_ice_directory_init(struct th_ice_directory *directory)
{
    *directory = (struct th_ice_directory){.ufrags.compare = th_compare_text,
                                           .paths.compare = compare_addresses};
}

bool th_ice_open(struct th_ice *ice, struct th_ice_directory *directory, const char *remote_ufrag,
                 uint64_t now_us)
{
    ice->heard_us = now_us;
    ice->directory = directory;
    snprintf(ice->remote_ufrag, sizeof(ice->remote_ufrag), "%s", remote_ufrag);
    return th_random_text(ice->ufrag, sizeof(ice->ufrag)) &&
           th_random_text(ice->password, sizeof(ice->password)) &&
           th_index_add(&directory->ufrags, ice->ufrag);
}

static void forget_path(struct th_ice_directory *directory, struct th_ice_path *path)
{
    th_index_remove(&directory->paths, &path->address);
    *path = (struct th_ice_path){0};
}

void th_ice_close(struct th_ice *ice)
{
    if (!ice->directory)
        return;
    th_index_remove(&ice->directory->ufrags, ice->ufrag);
    for (size_t i = 0; i < TH_ICE_PATHS; i++)
        forget_path(ice->directory, &ice->paths[i]);
    th_ice_history_free(&ice->history);
    explicit_bzero(ice, sizeof(*ice));
}

static struct th_ice_path *find_path(const struct th_ice_directory *directory,
                                     const struct th_address *address)
{
    struct th_address *key = th_index_find(&directory->paths, address);
    return key ? TH_CONTAINER(key, struct th_ice_path, address) : NULL;
}

struct th_ice *th_ice_at(const struct th_ice_directory *directory, const struct th_address *address)
{
    const struct th_ice_path *path = find_path(directory, address);
    return path ? path->ice : NULL;
}

/* Returns the path that was checked longest ago, but never the one in use. */
static struct th_ice_path *path_to_reuse(struct th_ice *ice)
{
    struct th_ice_path *oldest = NULL;
    for (struct th_ice_path *path = ice->paths; path < ice->paths + TH_ICE_PATHS; path++) {
        bool in_use = path->ice && th_address_equal(&path->address, &ice->selected);
        if (!in_use && (!oldest || path->last_us < oldest->last_us))
            oldest = path;
    }
    return oldest;
}

static void keep_path(struct th_ice *ice, const struct th_address *address, uint64_t now_us)
{
    struct th_ice_path *path = find_path(ice->directory, address);
    if (!path || path->ice != ice) {
        if (path)
            forget_path(ice->directory, path);
        path = path_to_reuse(ice);
        forget_path(ice->directory, path);
        path->address = *address;
        path->ice = ice;
        path->first_us = now_us;
        /* Without memory the next check tries again. */
        th_index_add(&ice->directory->paths, &path->address);
    }
    path->last_us = now_us;
}

/*
 * USERNAME is the relay's ufrag, a colon and the client's (RFC 8445 7.2.2). Both must match here,
 * although 7.3 would accept any text for the client's.
 */
static struct th_ice *find_agent(const struct th_ice_directory *directory,
                                 const struct th_stun *request)
{
    const size_t prefix_len = TH_ICE_UFRAG_LEN + 1;
    if (request->username_len < prefix_len || request->username[TH_ICE_UFRAG_LEN] != ':')
        return NULL;
    char ufrag[TH_ICE_UFRAG_LEN + 1] = "";
    memcpy(ufrag, request->username, TH_ICE_UFRAG_LEN);
    char *key = th_index_find(&directory->ufrags, ufrag);
    if (!key)
        return NULL;
    struct th_ice *ice = TH_CONTAINER(key, struct th_ice, ufrag);
    size_t len = request->username_len - prefix_len;
    bool same = len == strlen(ice->remote_ufrag) &&
                memcmp(request->username + prefix_len, ice->remote_ufrag, len) == 0;
    return same ? ice : NULL;
}

/* A check does not sign its source, so a copy sent from elsewhere would move the peer there. */
static enum th_ice_freshness record_check(struct th_ice *ice, const struct th_stun *request,
                                          const struct th_address *source, uint64_t now_us)
{
    struct th_ice_check *earlier = th_ice_history_recent(&ice->history, request->id);
    if (!earlier)
        return th_ice_history_add(
            &ice->history, request->id,
            (struct th_ice_check){.source = *source, .selected = ice->selected, .time_us = now_us});
    if (th_address_equal(&earlier->source, source))
        return TH_ICE_REPEATED;
    if (!th_ice_note_original(ice, source, earlier, now_us))
        return TH_ICE_REPLAYED;
    struct th_ice_path *copier = find_path(ice->directory, &earlier->source);
    if (copier && copier->ice == ice && copier->first_us == earlier->time_us)
        forget_path(ice->directory, copier);
    /* The record's time is left at 0, so that no later copy can pass for the original. */
    *earlier = (struct th_ice_check){.id = earlier->id, .source = *source};
    return TH_ICE_FRESH;
}

static enum th_stun_outcome choose_outcome(const struct th_stun *request)
{
    if (request->unknown_count)
        return TH_STUN_UNKNOWN_ATTRIBUTE;
    /* RFC 8445 6.1.1: towards a lite agent, the full one controls. */
    return request->controlled ? TH_STUN_ROLE_CONFLICT : TH_STUN_SUCCESS;
}

enum th_webrtc_drop th_ice_receive(struct th_ice_directory *directory, const uint8_t *data,
                                   size_t len, const struct th_address *source, uint64_t now_us,
                                   struct th_ice_result *result)
{
    result->ice = NULL;
    result->len = 0;
    struct th_stun request;
    if (!th_stun_parse(&request, data, len) || !request.has_fingerprint || source->port == 0)
        return TH_WEBRTC_DROP_BAD_STUN;
    /* A keep-alive (RFC 8445 11), which proves nothing. */
    if (request.type == TH_STUN_BINDING_INDICATION)
        return TH_WEBRTC_ACCEPTED;
    if (request.type != TH_STUN_BINDING_REQUEST)
        return TH_WEBRTC_DROP_BAD_STUN;
    /* No error response is sent, against RFC 8489 9.1.3, because the source may be forged. */
    struct th_ice *ice = find_agent(directory, &request);
    if (!ice)
        return TH_WEBRTC_DROP_UNKNOWN_UFRAG;
    if (!th_stun_authentic(&request, ice->password, TH_ICE_PASSWORD_LEN))
        return TH_WEBRTC_DROP_STUN_AUTH;
    enum th_ice_freshness freshness = record_check(ice, &request, source, now_us);
    /* What may be a replay can keep the path in use alive, but can open no other. */
    if (freshness == TH_ICE_UNRECORDED)
        freshness = th_address_equal(source, &ice->selected) ? TH_ICE_FRESH : TH_ICE_REPLAYED;
    if (freshness == TH_ICE_REPLAYED)
        return TH_WEBRTC_DROP_STUN_REPLAY;

    enum th_stun_outcome outcome = choose_outcome(&request);
    result->len = th_stun_respond(result->response, &request, outcome, source, ice->password,
                                  TH_ICE_PASSWORD_LEN);
    if (outcome != TH_STUN_SUCCESS)
        return TH_WEBRTC_DROP_STUN_REFUSED;
    if (freshness == TH_ICE_FRESH) {
        keep_path(ice, source, now_us);
        th_ice_note_check(ice, source, request.use_candidate, now_us);
        result->ice = ice;
    }
    return TH_WEBRTC_ACCEPTED;
}
