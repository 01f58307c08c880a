/* Carries out what the configuration file asks. */
#include <errno.h>
#include <stdlib.h>

#include "control/config/value.h"
#include "control/registry/change.h"
#include "control/registry/plan.h"
#include "control/registry/stored.h"
#include "control/tables/rules.h"
#include "log/log.h"

/* The keys of the whole file are noted with one sync, before any of them is used. */
static int note_configured_keys(struct th_state *state, const struct th_plan *plan,
                                struct th_error *error)
{
    uint64_t(*fingerprints)[TH_DIRECTIONS] = calloc(plan->count + 1, sizeof(*fingerprints));
    if (!fingerprints)
        return th_fail_no_memory(error);
    for (size_t i = 0; i < plan->count; i++)
        memcpy(fingerprints[i], plan->steps[i].fingerprints, sizeof(*fingerprints));
    int result =
        th_state_note_configured_keys(state, *fingerprints, plan->count * TH_DIRECTIONS, error);
    free(fingerprints);
    return result;
}

static int drop_peers(struct th_registry *registry, const json_t *rooms, struct th_error *error)
{
    struct th_named_room *room;
    TAILQ_FOREACH (room, &registry->rooms, link) {
        for (struct th_named_peer *peer = TAILQ_FIRST(&room->peers), *next; peer; peer = next) {
            next = TAILQ_NEXT(peer, link);
            if (th_plan_drops(rooms, peer) &&
                th_change_peer(peer, &(struct th_peer_version){.reason = "left_file"}, error))
                return -EINVAL;
        }
    }
    return 0;
}

/* The tables cannot turn a peer from a double suite to a single one or back, so it joins anew. */
static int remove_incompatible_peers(struct th_registry *registry, const struct th_plan *plan,
                                     struct th_error *error)
{
    for (const struct th_step *step = plan->steps; step < plan->steps + plan->count; step++) {
        struct th_named_peer *peer = th_find_peer(registry, step->room, step->peer);
        if (peer && peer->handle && !th_can_change_suite(peer->spec->suite, step->spec->suite) &&
            th_remove_peer(peer, "left_file", error))
            return th_error_within(error, step->room, step->peer);
    }
    return 0;
}

static int set_room(struct th_named_room *room, const json_t *json, struct th_error *error)
{
    const json_t *last_n = json_object_get(json, "last_n");
    struct th_room_spec spec = {0};
    uint64_t file_digest = 0;
    if (last_n) {
        file_digest = th_json_digest(room->registry->config.state, last_n);
        int result =
            file_digest ? th_room_spec_parse(&spec, json, error) : th_fail_no_memory(error);
        if (result)
            return result;
    }
    return file_digest == room->file_digest ? 0 : th_change_room(room, &spec, file_digest, error);
}

static int set_rooms(struct th_registry *registry, const json_t *rooms, struct th_error *error)
{
    const char *name;
    json_t *json;
    json_object_foreach ((json_t *)rooms, name, json)
        if (!th_ensure_room(registry, name))
            return th_fail_no_memory(error);
    struct th_named_room *room;
    TAILQ_FOREACH (room, &registry->rooms, link)
        if (set_room(room, json_object_get(rooms, room->name), error))
            return th_error_within(error, room->name, NULL);
    return 0;
}

static int apply_step(struct th_registry *registry, struct th_step *step, struct th_error *error)
{
    int result = step->spec ? 0 : th_peer_spec_parse(&step->spec, step->json, error);
    if (result)
        return result;
    struct th_named_peer *peer =
        th_ensure_peer(th_find_room(registry, step->room), step->peer, NULL);
    if (!peer)
        return th_fail_no_memory(error);
    struct th_peer_version next = {.refusal = step->refusal, .reason = "refused"};
    if (!step->refusal) {
        next = th_peer_version_with(peer, step->spec);
        step->spec = NULL;
    }
    bool logged = peer->refusal;
    next.file_digest = step->file_digest;
    next.transient = false;
    result = th_change_peer(peer, &next, error);
    if (!result && step->refusal && !logged)
        th_log_error("room %s, peer %s is refused: %s", step->room, step->peer,
                     th_refusal_text(peer));
    step->done = !result;
    return result;
}

/* A conflict does not end the pass: another step may yet free what this one needs. */
static int apply_steps(struct th_registry *registry, struct th_plan *plan, struct th_error *error)
{
    int result = 0;
    for (struct th_step *step = plan->steps; step < plan->steps + plan->count; step++) {
        struct th_error fault;
        if (step->done || apply_step(registry, step, &fault) == 0)
            continue;
        *error = fault;
        result = th_error_within(error, step->room, step->peer);
        if (fault.status != 409)
            break;
    }
    return result;
}

/* Has a running peer give up its SSRCs for a moment, as when two peers trade theirs. */
static int release_ssrcs(struct th_named_peer *peer, struct th_error *error)
{
    json_t *json = th_peer_spec_to_json(peer->spec, true);
    if (!json)
        return th_fail_no_memory(error);
    for (const char *const *key =
             TH_NAMES("publish", "rtcp_ssrc", "subscribe", "overrides", "exclude");
         *key; key++)
        json_object_del(json, *key);
    struct th_peer_spec *spec;
    int result = th_peer_spec_parse(&spec, json, error);
    json_decref(json);
    if (result)
        return result;
    struct th_peer_version next = th_peer_version_with(peer, spec);
    next.file_digest = ~peer->file_digest; /* After a crash, this makes any file apply again. */
    return th_change_peer(peer, &next, error);
}

static int put_peers(struct th_registry *registry, struct th_plan *plan, struct th_error *error)
{
    int result = apply_steps(registry, plan, error);
    if (result && error->status == 409)
        result = apply_steps(registry, plan, error);
    if (!result || error->status != 409)
        return result;
    for (const struct th_step *step = plan->steps; step < plan->steps + plan->count; step++) {
        struct th_named_peer *peer = th_find_peer(registry, step->room, step->peer);
        if (!step->done && peer && peer->handle && release_ssrcs(peer, error))
            return th_error_within(error, step->room, step->peer);
    }
    return apply_steps(registry, plan, error);
}

static int apply_plan(struct th_registry *registry, struct th_plan *plan, const json_t *rooms,
                      struct th_error *error)
{
    int result = note_configured_keys(registry->config.state, plan, error);
    if (result)
        return result;
    /* Once workers run, no core is idle. */
    th_tables_expect(registry->tables, registry->file_applied ? 0 : plan->count);
    result = drop_peers(registry, rooms, error);
    if (!result)
        result = remove_incompatible_peers(registry, plan, error);
    if (!result)
        result = set_rooms(registry, rooms, error);
    if (!result)
        result = put_peers(registry, plan, error);
    th_tables_expect(registry->tables, 0);
    th_prune_rooms(registry);
    if (result)
        th_log_error("the file may have been applied in part; the next reload does the rest");
    return result;
}

int th_registry_apply_file(struct th_registry *registry, const json_t *rooms,
                           struct th_error *error)
{
    struct th_plan plan;
    int result = th_plan_make(&plan, registry, rooms, error);
    if (!result)
        result = apply_plan(registry, &plan, rooms, error);
    th_plan_free(&plan);
    registry->file_applied |= !result;
    return result;
}

int th_registry_check_file(const json_t *rooms, struct th_error *error)
{
    struct th_plan plan;
    int result = th_plan_make(&plan, NULL, rooms, error);
    th_plan_free(&plan);
    return result;
}
