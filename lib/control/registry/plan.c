#include "control/registry/plan.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

#include "control/registry/change.h"
#include "control/registry/conflicts.h"
#include "control/registry/keys.h"
#include "control/registry/stored.h"
#include "control/state/set.h"
#include "control/tables/rules.h"
#include "datapath/worker/worker.h"

int th_error_within(struct th_error *error, const char *room, const char *peer)
{
    char path[2 * TH_NAME_MAX + 2 * sizeof(error->field)];
    snprintf(path, sizeof(path), "rooms.%s%s%s%s%s", room, peer ? ".peers." : "", peer ? peer : "",
             error->field[0] ? "." : "", error->field);
    snprintf(error->field, sizeof(error->field), "%.*s", (int)sizeof(error->field) - 1, path);
    return -EINVAL;
}

bool th_plan_drops(const json_t *rooms, const struct th_named_peer *peer)
{
    const json_t *peers = json_object_get(json_object_get(rooms, peer->room->name), "peers");
    return peer->file_digest && !json_object_get(peers, peer->name);
}

/*
 * At start-up a retired key keeps only its own peer out, since a power loss or damage may have
 * retired it. But if the peer has sound keys to run on, then it is the file that is wrong.
 */
static enum th_refusal refusal_for(const struct th_registry *registry,
                                   const struct th_named_peer *peer, const struct th_step *step)
{
    const struct th_state *state = registry->config.state;
    if (th_state_lost_records(state))
        return TH_REFUSAL_JOURNAL;
    if (registry->file_applied || (peer && peer->entry->marks[TH_RX]))
        return TH_REFUSAL_NONE;
    for (unsigned i = 0; i < TH_DIRECTIONS; i++)
        if (th_state_key_status(state, step->fingerprints[i]) == TH_KEY_RETIRED)
            return peer && peer->refusal ? peer->refusal : TH_REFUSAL_RETIRED;
    return TH_REFUSAL_NONE;
}

static int plan_peer(struct th_plan *plan, const struct th_registry *registry, struct th_step step,
                     struct th_error *error)
{
    const struct th_state *state = registry ? registry->config.state : NULL;
    const struct th_named_peer *peer =
        registry ? th_find_peer(registry, step.room, step.peer) : NULL;
    step.file_digest = state ? th_json_digest(state, step.json) : 0;
    if (state && !step.file_digest)
        return th_fail_no_memory(error);
    if (peer && peer->file_digest == step.file_digest && !th_state_lost_records(state))
        return 0;

    int result = th_name_check("peer", step.peer, error);
    if (!result)
        result = th_peer_spec_parse(&step.spec, step.json, error);
    if (result)
        return result;
    th_spec_fingerprints(state, step.spec, step.fingerprints);
    step.refusal = registry ? refusal_for(registry, peer, &step) : TH_REFUSAL_NONE;
    plan->steps[plan->count++] = step;
    return step.refusal ? 0
                        : th_check_keys(state, peer, step.spec->suite, step.fingerprints, error);
}

static int plan_room(struct th_plan *plan, const struct th_registry *registry, const char *name,
                     const json_t *room, struct th_error *error)
{
    struct th_room_spec spec;
    if (th_name_check("room", name, error) ||
        (!json_is_null(room) && th_room_spec_parse(&spec, room, error)))
        return th_error_within(error, name, NULL);
    struct th_step step = {.room = name};
    json_t *json;
    json_object_foreach (json_object_get(room, "peers"), step.peer, json) {
        step.json = json;
        if (plan_peer(plan, registry, step, error))
            return th_error_within(error, name, step.peer);
    }
    return 0;
}

/* Adds the running peers that the file leaves as they are, and counts them. */
static int add_unchanged_peers(struct th_conflicts *conflicts, const struct th_plan *plan,
                               const struct th_registry *registry, const json_t *rooms,
                               unsigned *count, struct th_error *error)
{
    struct th_set replaced = {0};
    if (th_set_reserve(&replaced, plan->count))
        return th_fail_no_memory(error);
    for (const struct th_step *step = plan->steps; step < plan->steps + plan->count; step++)
        th_set_add(&replaced, (uintptr_t)th_find_peer(registry, step->room, step->peer));

    int result = 0;
    for (struct th_node *node = NULL;
         !result && (node = th_hash_walk(&registry->peer_index, node));) {
        const struct th_named_peer *peer = TH_CONTAINER(node, struct th_named_peer, node);
        if (!peer->handle || th_set_has(&replaced, (uintptr_t)peer) || th_plan_drops(rooms, peer))
            continue;
        const struct th_address *address = th_address_in_use(peer->spec, &peer->learned);
        result = th_conflicts_add(
            conflicts, (struct th_declared_peer){peer->room->name, peer->name, peer->spec}, address,
            NULL, error);
        ++*count;
    }
    th_set_free(&replaced);
    return result;
}

static int check_family(const struct th_registry *registry, const struct th_address *address,
                        struct th_error *error)
{
    if (th_can_reach(&registry->config.datapath->port->local, address))
        return 0;
    return th_fail(error, 400, "invalid", "address",
                   "is IPv%d, but port.listen has no such address",
                   th_address_family(address) == TH_IPV4 ? 4 : 6);
}

static int check_step(struct th_conflicts *conflicts, const struct th_step *step,
                      const struct th_registry *registry, unsigned count, struct th_error *error)
{
    const struct th_named_peer *peer =
        registry ? th_find_peer(registry, step->room, step->peer) : NULL;
    struct th_peer_version next =
        peer ? th_peer_version_with(peer, step->spec) : (struct th_peer_version){0};
    const struct th_address *address = th_address_in_use(step->spec, &next.learned);
    int result =
        th_conflicts_add(conflicts, (struct th_declared_peer){step->room, step->peer, step->spec},
                         address, step->fingerprints, error);
    if (!result && registry)
        result = check_family(registry, address, error);
    if (!result && registry && !(peer && peer->handle))
        result = th_admit(registry, step->room, count, error);
    return result ? th_error_within(error, step->room, step->peer) : 0;
}

static int check_together(const struct th_plan *plan, const struct th_registry *registry,
                          const json_t *rooms, struct th_error *error)
{
    struct th_conflicts conflicts = {0};
    th_conflicts_reserve(&conflicts, plan->count + (registry ? registry->totals.peers : 0));
    unsigned count = 0;
    int result =
        registry ? add_unchanged_peers(&conflicts, plan, registry, rooms, &count, error) : 0;
    for (size_t i = 0; i < plan->count; i++)
        count += !plan->steps[i].refusal;
    for (size_t i = 0; i < plan->count && !result; i++)
        if (!plan->steps[i].refusal)
            result = check_step(&conflicts, &plan->steps[i], registry, count, error);
    th_conflicts_free(&conflicts);
    return result;
}

int th_plan_make(struct th_plan *plan, const struct th_registry *registry, const json_t *rooms,
                 struct th_error *error)
{
    const char *name;
    json_t *room;
    size_t peers = 0;
    json_object_foreach ((json_t *)rooms, name, room)
        peers += json_object_size(json_object_get(room, "peers"));
    *plan = (struct th_plan){.steps = calloc(peers + 1, sizeof(*plan->steps))};
    if (!plan->steps)
        return th_fail_no_memory(error);
    json_object_foreach ((json_t *)rooms, name, room) {
        int result = plan_room(plan, registry, name, room, error);
        if (result)
            return result;
    }
    return plan->count ? check_together(plan, registry, rooms, error) : 0;
}

void th_plan_free(struct th_plan *plan)
{
    for (size_t i = 0; i < plan->count; i++)
        if (plan->steps[i].spec)
            th_peer_spec_free(plan->steps[i].spec);
    free(plan->steps);
}
