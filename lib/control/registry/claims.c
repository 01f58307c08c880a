#include "control/registry/claims.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>

#include "control/registry/keys.h"
#include "datapath/tables/route.h"

#define TEXT_SIZE (2 * TH_NAME_MAX + 64)

/* One peer's turn. The first fault sticks. */
struct turn {
    const struct th_claimant *claimant;
    json_t *name;
    char field[TEXT_SIZE];
    int result;
};

/* What a peer does with an SSRC in its room. */
enum use {
    PUBLISHES,    /* as media, RTX or FEC */
    SENDS_MEDIA,  /* this and the next two are kept apart for double and single suites */
    SUBSCRIBES,   /* by name */
    REPAIRS_WITH, /* under `subscribe: all` */
};

static void conflict(struct turn *turn, const json_t *holder, const char *code, const char *why)
{
    if (!turn->result && turn->claimant->fingerprints)
        turn->result = th_fail(turn->claimant->error, 409, code, turn->field,
                               "conflicts with %s: %s", json_string_value(holder), why);
}

/* Each thing has a list of its holders, of which `limit` are allowed. */
static void take(struct turn *turn, const char *thing, size_t limit, const char *code,
                 const char *why)
{
    json_t *holders = json_object_get(turn->claimant->claims, thing);
    size_t count = json_array_size(holders);
    if (json_array_get(holders, count - 1) == turn->name)
        return;
    if (count >= limit) {
        if (code)
            conflict(turn, json_array_get(holders, 0), code, why);
        return;
    }
    int failed = holders ? json_array_append(holders, turn->name)
                         : json_object_set_new_nocheck(turn->claimant->claims, thing,
                                                       json_pack("[O]", turn->name));
    if (failed && !turn->result)
        turn->result = th_fail_no_memory(turn->claimant->error);
}

static const char *in_room(char thing[TEXT_SIZE], const struct turn *turn, enum use use,
                           bool is_double, uint32_t ssrc)
{
    snprintf(thing, TEXT_SIZE, "%d %d %u %s", use, is_double, ssrc, turn->claimant->room);
    return thing;
}

static const json_t *holder_in_room(const struct turn *turn, enum use use, bool is_double,
                                    uint32_t ssrc)
{
    char thing[TEXT_SIZE];
    return json_array_get(
        json_object_get(turn->claimant->claims, in_room(thing, turn, use, is_double, ssrc)), 0);
}

/* Notes `use`. It conflicts with another peer's `rival`, on the same kind of suite or the other. */
static void note_use(struct turn *turn, enum use use, enum use rival, uint32_t ssrc)
{
    char thing[TEXT_SIZE];
    bool is_double = th_suite_is_double(turn->claimant->spec->suite);
    bool across = use == SUBSCRIBES || rival == SUBSCRIBES;
    const json_t *holder = holder_in_room(turn, rival, is_double != across, ssrc);
    if (holder && across)
        conflict(turn, holder, "suite_mismatch",
                 "a stream cannot pass between a double and a single suite");
    else if (holder && holder != turn->name)
        conflict(turn, holder, "ssrc_in_use",
                 "one SSRC cannot bring a subscriber both media and RTX or FEC");
    take(turn, in_room(thing, turn, use, is_double, ssrc), 1, NULL, NULL);
}

static bool roams(const struct th_claimant *claimant)
{
    return claimant->spec->roaming || !th_address_is_set(claimant->address);
}

/* The ways by which a packet with this SSRC finds the peer. */
static void claim_source(struct turn *turn, uint32_t ssrc)
{
    char thing[TEXT_SIZE];
    char text[TH_ADDRESS_TEXT_SIZE];
    if (th_address_is_set(turn->claimant->address)) {
        snprintf(thing, sizeof(thing), "from %s %u",
                 th_address_format(turn->claimant->address, text), ssrc);
        take(turn, thing, TH_ROUTE_SHARE, "ambiguous_peer",
             "too many peers have this address and this SSRC");
    }
    if (roams(turn->claimant)) {
        snprintf(thing, sizeof(thing), "roaming %u", ssrc);
        take(turn, thing, TH_ROUTE_SHARE, "ambiguous_peer",
             "too many peers with no fixed address have this SSRC; give each a random one");
    }
}

static void claim_published(struct turn *turn, uint32_t ssrc, unsigned stream, const char *member)
{
    char thing[TEXT_SIZE];
    snprintf(turn->field, sizeof(turn->field), "publish[%u].%s", stream, member);
    take(turn, in_room(thing, turn, PUBLISHES, false, ssrc), 1, "ssrc_in_use",
         "an SSRC is unique within a room");
    claim_source(turn, ssrc);
}

static void claim_streams(struct turn *turn)
{
    const struct th_peer_spec *spec = turn->claimant->spec;
    for (unsigned i = 0; i < spec->stream_count; i++) {
        const struct th_stream_spec *stream = &spec->streams[i];
        claim_published(turn, stream->ssrc, i, "ssrc");
        note_use(turn, SENDS_MEDIA, SUBSCRIBES, stream->ssrc);
        note_use(turn, SENDS_MEDIA, REPAIRS_WITH, stream->ssrc);
        if (stream->rtx.present)
            claim_published(turn, stream->rtx.ssrc, i, "rtx.ssrc");
        if (stream->fec.present)
            claim_published(turn, stream->fec.ssrc, i, "fec.ssrc");
    }
    snprintf(turn->field, sizeof(turn->field), "rtcp_ssrc");
    if (spec->has_rtcp_ssrc)
        claim_source(turn, spec->rtcp_ssrc);
    else if (!spec->stream_count && roams(turn->claimant))
        take(turn, "anonymous", TH_ROUTE_SHARE, "ambiguous_peer",
             "too many peers have neither a fixed address nor an SSRC; set rtcp_ssrc");
}

static void claim_subscriptions(struct turn *turn)
{
    const struct th_peer_spec *spec = turn->claimant->spec;
    bool is_double = th_suite_is_double(spec->suite);
    snprintf(turn->field, sizeof(turn->field), spec->subscribe_all ? "overrides" : "subscribe");
    for (unsigned i = 0; i < spec->subscription_count; i++) {
        const struct th_subscription_spec *subscription = &spec->subscriptions[i];
        const struct th_subscription_options *options = subscription->options;
        if (subscription->excluded)
            continue;
        if (holder_in_room(turn, SENDS_MEDIA, is_double, subscription->ssrc) == turn->name)
            conflict(turn, turn->name, "invalid", "a peer's own stream is never sent back to it");
        note_use(turn, SUBSCRIBES, SENDS_MEDIA, subscription->ssrc);
        if (spec->subscribe_all && options && options->rtx.present)
            note_use(turn, REPAIRS_WITH, SENDS_MEDIA, options->rtx.ssrc);
        if (spec->subscribe_all && options && options->fec.present)
            note_use(turn, REPAIRS_WITH, SENDS_MEDIA, options->fec.ssrc);
    }
}

static void claim_keys(struct turn *turn)
{
    for (unsigned i = 0; turn->claimant->fingerprints && i < TH_DIRECTIONS; i++) {
        char thing[TEXT_SIZE];
        snprintf(thing, sizeof(thing), "key %" PRIx64, turn->claimant->fingerprints[i]);
        snprintf(turn->field, sizeof(turn->field), "%s", th_key_fields[i]);
        take(turn, thing, 1, "key_reused",
             "a key serves one direction of one peer; make new keys with `twinhop keygen`");
    }
}

int th_claim(const struct th_claimant *claimant)
{
    struct turn turn = {.claimant = claimant,
                        .name = json_sprintf("peer %s in room %s", claimant->peer, claimant->room)};
    if (!turn.name)
        return th_fail_no_memory(claimant->error);
    claim_keys(&turn);
    claim_streams(&turn);
    claim_subscriptions(&turn);
    json_decref(turn.name);
    return turn.result;
}
