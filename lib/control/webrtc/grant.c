#include "control/webrtc/grant.h"

#include <errno.h>
#include <event2/event.h>
#include <stdlib.h>
#include <time.h>

#include "control/config/sections.h"
#include "control/webrtc/random.h"

#define TOKEN_LEN 64
#define TTL_DEFAULT_S 3600
#define TTL_MAX_S (30 * 86400)
#define SESSIONS_DEFAULT 100

static const char *const roles[] = {
    [TH_WEBRTC_PUBLISH] = "publish", [TH_WEBRTC_WATCH] = "watch", NULL};

void th_grants_init(struct th_grants *grants, struct event_base *base)
{
    *grants = (struct th_grants){.base = base, .ids.compare = th_compare_text};
}

static void destroy(struct th_grant *grant)
{
    th_index_remove(&grant->grants->ids, grant->id);
    LIST_REMOVE(grant, link);
    grant->grants->count--;
    if (grant->expiry)
        event_free(grant->expiry);
    free(grant);
}

void th_grants_free(struct th_grants *grants)
{
    for (struct th_grant *grant = LIST_FIRST(&grants->all), *next; grant; grant = next) {
        next = LIST_NEXT(grant, link);
        destroy(grant);
    }
}

void th_grant_hold(struct th_grant *grant)
{
    grant->sessions++;
}

void th_grant_release(struct th_grant *grant)
{
    if (--grant->sessions == 0 && grant->lapsed)
        destroy(grant);
}

void th_grant_lapse(struct th_grant *grant)
{
    grant->lapsed = true;
    if (grant->sessions == 0)
        destroy(grant);
}

static void on_expiry(evutil_socket_t fd, short what, void *grant)
{
    (void)fd;
    (void)what;
    th_grant_lapse(grant);
}

static json_t *issue(struct th_grant *grant, unsigned ttl)
{
    char token[TOKEN_LEN + 1];
    if (!th_random_text(token, sizeof(token)))
        return NULL;
    th_token_init(&grant->token, token);
    th_hex_text(grant->id, sizeof(grant->id), grant->token.digest);
    grant->expiry = evtimer_new(grant->grants->base, on_expiry, grant);
    json_t *answer = NULL;
    if (grant->expiry && evtimer_add(grant->expiry, &(struct timeval){.tv_sec = ttl}) == 0 &&
        th_index_add(&grant->grants->ids, grant->id))
        answer = json_pack("{ss ss ss ss si sI}", "id", grant->id, "token", token, "room",
                           grant->room, "role", roles[grant->role], "max_sessions",
                           grant->max_sessions, "expires", (json_int_t)time(NULL) + ttl);
    explicit_bzero(token, sizeof(token));
    return answer;
}

json_t *th_grant_mint(struct th_grants *grants, const char *room, const json_t *request,
                      struct th_error *error)
{
    struct th_check check = {.error = error};
    struct th_value root = th_value_root(&check, request);
    th_value_object(root, TH_NAMES("role", "ttl_s", "max_sessions"));
    struct th_grant draft = {.grants = grants};
    snprintf(draft.room, sizeof(draft.room), "%s", room);
    draft.role = th_value_choice(th_value_required(&root, "role"), roles, TH_WEBRTC_WATCH);
    draft.max_sessions = th_value_number(th_value_member(&root, "max_sessions"), 1,
                                         TH_WEBRTC_SESSIONS_MAX, SESSIONS_DEFAULT);
    unsigned ttl = th_value_number(th_value_member(&root, "ttl_s"), 1, TTL_MAX_S, TTL_DEFAULT_S);
    if (check.result)
        return NULL;
    if (grants->count == TH_GRANTS_MAX) {
        th_fail(error, 409, "too_many_tokens", NULL, "the limit of %d live tokens is reached",
                TH_GRANTS_MAX);
        return NULL;
    }

    json_t *answer = NULL;
    struct th_grant *grant = malloc(sizeof(*grant));
    if (grant) {
        *grant = draft;
        LIST_INSERT_HEAD(&grants->all, grant, link);
        grants->count++;
        answer = issue(grant, ttl);
        if (!answer)
            destroy(grant);
    }
    if (!answer)
        th_fail_no_memory(error);
    return answer;
}

struct th_grant *th_grant_by_id(const struct th_grants *grants, const char *id)
{
    char *key = th_index_find(&grants->ids, id);
    return key ? TH_CONTAINER(key, struct th_grant, id) : NULL;
}

/* The search depends on the digest alone, so its timing says nothing about a token. */
struct th_grant *th_grant_by_token(const struct th_grants *grants, const char *token)
{
    if (!token)
        return NULL;
    struct th_token given;
    char id[TH_GRANT_ID_LEN + 1];
    th_token_init(&given, token);
    th_hex_text(id, sizeof(id), given.digest);
    struct th_grant *grant = th_grant_by_id(grants, id);
    return grant && th_token_matches(&grant->token, token) ? grant : NULL;
}
