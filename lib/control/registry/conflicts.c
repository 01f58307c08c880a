#include "control/registry/conflicts.h"

#include <stdio.h>
#include <stdlib.h>

#include "control/registry/keys.h"
#include "control/tables/rules.h"

#define BLOCK_RESOURCES 256
/* A peer with one stream has two keys, a route, and an SSRC that is PUBLISHED and MEDIA. */
#define RESOURCES_PER_PEER 5

enum resource_kind {
    MASTER_KEY,
    ROUTE,
    /* The rest are uses of an SSRC within a room. */
    PUBLISHED,  /* as media, RTX or FEC */
    MEDIA,      /* published as media */
    SUBSCRIBED, /* listed in a subscription */
    REPAIR,     /* the RTX or FEC SSRC of a subscription under `subscribe: all` */
};

struct resource_id {
    enum resource_kind kind;
    const char *room; /* empty for what all rooms share */
    uint64_t words[3];
};

/* Something that peers use, such as a route or an SSRC. */
struct resource {
    struct th_node node;
    struct resource_id id;
    struct th_declared_peer first_user;
    const struct th_peer_spec *last_user;
    unsigned users;
};

/* Resources are freed all together, so they are allocated many at a time. */
struct th_resource_block {
    struct th_resource_block *previous;
    size_t count;
    struct resource resources[BLOCK_RESOURCES];
};

/* The peer that is being added. Only its first fault is reported. */
struct peer_check {
    struct th_conflicts *conflicts;
    struct th_declared_peer peer;
    const struct th_address *address;
    bool accepted_already;
    char field[40];
    struct th_error *error;
    int result;
};

/* The uses of one SSRC in a room are looked up together, so they share a key and a cache miss. */
static uint64_t hash_id(const struct resource_id *id)
{
    if (id->kind >= PUBLISHED)
        return th_hash_text(th_hash_mix(id->words[0]), id->room);
    uint64_t hash = id->kind;
    for (size_t i = 0; i < sizeof(id->words) / sizeof(id->words[0]); i++)
        hash = th_hash_mix(hash + id->words[i]);
    return hash;
}

static struct resource *find(const struct peer_check *check, struct resource_id id)
{
    struct th_node *node = th_hash_find(&check->conflicts->resources, hash_id(&id));
    for (; node; node = th_hash_find_next(node)) {
        struct resource *resource = TH_CONTAINER(node, struct resource, node);
        if (resource->id.kind == id.kind && strcmp(resource->id.room, id.room) == 0 &&
            memcmp(resource->id.words, id.words, sizeof(id.words)) == 0)
            return resource;
    }
    return NULL;
}

static struct resource *new_resource(struct th_conflicts *conflicts)
{
    struct th_resource_block *block = conflicts->blocks;
    if (!block || block->count == BLOCK_RESOURCES) {
        block = malloc(sizeof(*block));
        if (!block)
            return NULL;
        block->previous = conflicts->blocks;
        block->count = 0;
        conflicts->blocks = block;
    }
    return &block->resources[block->count++];
}

/* Counts the peer as a user. If `limit` others came before it, returns the first; or else NULL. */
static const struct th_declared_peer *use(struct peer_check *check, struct resource_id id,
                                          unsigned limit)
{
    struct resource *resource = find(check, id);
    if (!resource) {
        resource = new_resource(check->conflicts);
        if (!resource) {
            check->result = check->result ?: th_fail_no_memory(check->error);
            return NULL;
        }
        *resource =
            (struct resource){.node.key = hash_id(&id), .id = id, .first_user = check->peer};
        th_hash_add(&check->conflicts->resources, &resource->node);
    }
    if (resource->last_user == check->peer.spec)
        return NULL;
    if (resource->users >= limit)
        return &resource->first_user;
    resource->last_user = check->peer.spec;
    resource->users++;
    return NULL;
}

/* Does nothing if `other` is NULL. */
static void conflict(struct peer_check *check, const struct th_declared_peer *other,
                     const char *code, const char *reason)
{
    if (other && !check->result && !check->accepted_already)
        check->result =
            th_fail(check->error, 409, code, check->field, "conflicts with peer %s in room %s: %s",
                    other->name, other->room, reason);
}

/* Subscribers on double and on single suites are kept separately, so that one of each is found. */
static struct resource_id in_room(const struct peer_check *check, enum resource_kind kind,
                                  uint32_t ssrc, bool double_subscriber)
{
    return (struct resource_id){kind, check->peer.room, {ssrc, double_subscriber}};
}

/* Checks a media stream against a subscriber that has its SSRC as SUBSCRIBED or as REPAIR. */
static void check_delivery(struct peer_check *check, const struct th_peer_spec *publisher,
                           const struct th_peer_spec *subscriber, struct resource_id id,
                           const struct th_declared_peer *other)
{
    uint32_t ssrc = (uint32_t)id.words[0];
    enum th_delivery delivery =
        th_delivery_of(subscriber, th_peer_spec_subscription(subscriber, ssrc), ssrc,
                       th_suite_is_double(publisher->suite), publisher == subscriber);
    if (delivery == TH_DELIVERY_OWN_STREAM)
        conflict(check, other, "invalid", "a peer's own stream is never sent back to it");
    else if (delivery == TH_DELIVERY_SUITE_MISMATCH)
        conflict(check, other, "suite_mismatch",
                 "a stream cannot pass between a double and a single suite");
    /* In the tables, the ledger refuses this: a key's mark for an SSRC has one holder. */
    else if (delivery == TH_DELIVERY_SENT && id.kind == REPAIR)
        conflict(check, other, "ssrc_in_use",
                 "one SSRC cannot bring a subscriber both media and RTX or FEC");
}

static const char *route_conflict(enum th_route_kind kind)
{
    if (kind == TH_ROUTE_EXACT)
        return "too many peers have this address and this SSRC";
    if (kind == TH_ROUTE_SSRC)
        return "too many peers with no fixed address have this SSRC; give each a random one";
    return "too many peers have neither a fixed address nor an SSRC; set rtcp_ssrc";
}

static void add_routes(struct peer_check *check, struct th_route_needs needs)
{
    for (const struct th_route_need *need = needs.items; need < needs.items + needs.count; need++) {
        /* An optional route cannot get its own peer refused, and is not counted here. */
        if (!need->required)
            continue;
        struct resource_id id = {.kind = ROUTE, .room = ""};
        memcpy(id.words, need->key.words, sizeof(id.words));
        conflict(check, use(check, id, th_route_limit(need->kind)), "ambiguous_peer",
                 route_conflict(need->kind));
    }
}

static void add_to_room(struct peer_check *check, uint32_t ssrc, unsigned stream, const char *key)
{
    snprintf(check->field, sizeof(check->field), "publish[%u].%s", stream, key);
    conflict(check,
             use(check, in_room(check, PUBLISHED, ssrc, false), th_route_limit(TH_ROUTE_ROOM)),
             "ssrc_in_use", "an SSRC is unique within a room");
}

static void add_published(struct peer_check *check, uint32_t ssrc, unsigned stream, const char *key)
{
    add_to_room(check, ssrc, stream, key);
    add_routes(check, th_routes_for_ssrc(check->peer.spec, check->address, ssrc, false));
}

static void check_subscribers(struct peer_check *check, enum resource_kind kind, uint32_t ssrc)
{
    for (int is_double = 0; is_double <= 1; is_double++) {
        const struct resource *found = find(check, in_room(check, kind, ssrc, is_double));
        if (found)
            check_delivery(check, check->peer.spec, found->first_user.spec, found->id,
                           &found->first_user);
    }
}

static void add_streams(struct peer_check *check)
{
    const struct th_peer_spec *spec = check->peer.spec;
    for (unsigned i = 0; i < spec->stream_count; i++) {
        const struct th_stream_spec *stream = &spec->streams[i];
        add_published(check, stream->ssrc, i, "ssrc");
        check_subscribers(check, SUBSCRIBED, stream->ssrc);
        check_subscribers(check, REPAIR, stream->ssrc);
        use(check, in_room(check, MEDIA, stream->ssrc, false), 1);
        if (stream->simulcast.mergeable) {
            add_to_room(check, stream->simulcast.merged_ssrc, i, "simulcast.merged_ssrc");
            check_subscribers(check, SUBSCRIBED, stream->simulcast.merged_ssrc);
            use(check, in_room(check, MEDIA, stream->simulcast.merged_ssrc, false), 1);
        }
        if (stream->rtx.present)
            add_published(check, stream->rtx.ssrc, i, "rtx.ssrc");
        if (stream->fec.present)
            add_published(check, stream->fec.ssrc, i, "fec.ssrc");
    }
    snprintf(check->field, sizeof(check->field), "rtcp_ssrc");
    if (spec->has_rtcp_ssrc)
        add_routes(check, th_routes_for_ssrc(spec, check->address, spec->rtcp_ssrc, false));
    add_routes(check, th_routes_for_undeclared(spec, check->address));
}

static void add_received(struct peer_check *check, enum resource_kind kind, uint32_t ssrc)
{
    const struct th_peer_spec *spec = check->peer.spec;
    struct resource_id id = in_room(check, kind, ssrc, th_suite_is_double(spec->suite));
    const struct resource *media = find(check, in_room(check, MEDIA, ssrc, false));
    if (media)
        check_delivery(check, media->first_user.spec, spec, id, &media->first_user);
    use(check, id, 1);
}

static void add_subscriptions(struct peer_check *check)
{
    const struct th_peer_spec *spec = check->peer.spec;
    snprintf(check->field, sizeof(check->field), spec->subscribe_all ? "overrides" : "subscribe");
    for (unsigned i = 0; i < spec->subscription_count; i++) {
        const struct th_subscription_spec *subscription = &spec->subscriptions[i];
        const struct th_subscription_options *options = subscription->options;
        if (subscription->excluded)
            continue;
        add_received(check, SUBSCRIBED, subscription->ssrc);
        if (spec->subscribe_all && options && options->rtx.present)
            add_received(check, REPAIR, options->rtx.ssrc);
        if (spec->subscribe_all && options && options->fec.present)
            add_received(check, REPAIR, options->fec.ssrc);
    }
}

static void add_keys(struct peer_check *check, const uint64_t fingerprints[TH_DIRECTIONS])
{
    for (unsigned i = 0; i < TH_DIRECTIONS; i++) {
        snprintf(check->field, sizeof(check->field), "%s", th_key_fields[i]);
        conflict(check, use(check, (struct resource_id){MASTER_KEY, "", {fingerprints[i]}}, 1),
                 "key_reused",
                 "a key serves one direction of one peer; make new keys with `twinhop keygen`");
    }
}

void th_conflicts_reserve(struct th_conflicts *conflicts, size_t peers)
{
    th_hash_reserve(&conflicts->resources, peers * RESOURCES_PER_PEER);
}

int th_conflicts_add(struct th_conflicts *conflicts, struct th_declared_peer peer,
                     const struct th_address *address, const uint64_t *fingerprints,
                     struct th_error *error)
{
    struct peer_check check = {.conflicts = conflicts,
                               .peer = peer,
                               .address = address,
                               .accepted_already = !fingerprints,
                               .error = error};
    if (fingerprints)
        add_keys(&check, fingerprints);
    add_streams(&check);
    add_subscriptions(&check);
    return check.result;
}

void th_conflicts_free(struct th_conflicts *conflicts)
{
    while (conflicts->blocks) {
        struct th_resource_block *block = conflicts->blocks;
        conflicts->blocks = block->previous;
        free(block);
    }
    th_hash_free(&conflicts->resources);
}
