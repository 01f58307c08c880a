#include "control/webrtc/session/access_token.h"

#include <event2/event.h>
#include <stdlib.h>
#include <time.h>

#include "control/config/sections.h"
#include "control/webrtc/common/random.h"

#define TOKEN_LEN 64
#define TTL_DEFAULT_S 3600
#define TTL_MAX_S (30 * 86400)
#define SESSIONS_DEFAULT 100

static const char *const roles[] = {
    [TH_WEBRTC_PUBLISH] = "publish", [TH_WEBRTC_WATCH] = "watch", NULL};

void th_access_tokens_init(struct th_access_tokens *tokens, struct event_base *base)
{
    *tokens = (struct th_access_tokens){.base = base, .ids.compare = th_compare_text};
}

static void destroy(struct th_access_token *token)
{
    th_index_remove(&token->tokens->ids, token->id);
    LIST_REMOVE(token, link);
    token->tokens->count--;
    if (token->expiry)
        event_free(token->expiry);
    free(token);
}

void th_access_tokens_free(struct th_access_tokens *tokens)
{
    for (struct th_access_token *token = LIST_FIRST(&tokens->all), *next; token; token = next) {
        next = LIST_NEXT(token, link);
        destroy(token);
    }
}

void th_access_token_ref(struct th_access_token *token)
{
    token->sessions++;
}

void th_access_token_unref(struct th_access_token *token)
{
    if (--token->sessions == 0 && token->invalid)
        destroy(token);
}

void th_access_token_invalidate(struct th_access_token *token)
{
    token->invalid = true;
    if (token->sessions == 0)
        destroy(token);
}

static void on_expiry(evutil_socket_t fd, short what, void *token)
{
    (void)fd;
    (void)what;
    th_access_token_invalidate(token);
}

static json_t *issue(struct th_access_token *token, unsigned ttl)
{
    char text[TOKEN_LEN + 1];
    if (!th_random_text(text, sizeof(text)))
        return NULL;
    th_token_init(&token->bearer, text);
    th_hex_text(token->id, sizeof(token->id), token->bearer.digest);
    token->expiry = evtimer_new(token->tokens->base, on_expiry, token);
    json_t *answer = NULL;
    if (token->expiry && evtimer_add(token->expiry, &(struct timeval){.tv_sec = ttl}) == 0 &&
        th_index_add(&token->tokens->ids, token->id))
        answer = json_pack("{ss ss ss ss si sI}", "id", token->id, "token", text, "room",
                           token->room, "role", roles[token->role], "max_sessions",
                           token->max_sessions, "expires", (json_int_t)time(NULL) + ttl);
    explicit_bzero(text, sizeof(text));
    return answer;
}

json_t *th_access_token_mint(struct th_access_tokens *tokens, const char *room,
                             const json_t *request, struct th_error *error)
{
    struct th_check check = {.error = error};
    struct th_value root = th_value_root(&check, request);
    th_value_object(root, TH_NAMES("role", "ttl_s", "max_sessions"));
    struct th_access_token draft = {.tokens = tokens};
    snprintf(draft.room, sizeof(draft.room), "%s", room);
    draft.role = th_value_choice(th_value_required(&root, "role"), roles, TH_WEBRTC_WATCH);
    draft.max_sessions = th_value_number(th_value_member(&root, "max_sessions"), 1,
                                         TH_WEBRTC_SESSIONS_MAX, SESSIONS_DEFAULT);
    unsigned ttl = th_value_number(th_value_member(&root, "ttl_s"), 1, TTL_MAX_S, TTL_DEFAULT_S);
    if (check.result)
        return NULL;
    if (tokens->count == TH_ACCESS_TOKENS_MAX) {
        th_fail(error, 409, "too_many_tokens", NULL, "the limit of %d live tokens is reached",
                TH_ACCESS_TOKENS_MAX);
        return NULL;
    }

    json_t *answer = NULL;
    struct th_access_token *token = malloc(sizeof(*token));
    if (token) {
        *token = draft;
        LIST_INSERT_HEAD(&tokens->all, token, link);
        tokens->count++;
        answer = issue(token, ttl);
        if (!answer)
            destroy(token);
    }
    if (!answer)
        th_fail_no_memory(error);
    return answer;
}

struct th_access_token *th_access_token_by_id(const struct th_access_tokens *tokens, const char *id)
{
    char *key = th_index_find(&tokens->ids, id);
    return key ? TH_CONTAINER(key, struct th_access_token, id) : NULL;
}

/* The search depends on the digest alone, so its timing says nothing about a token. */
struct th_access_token *th_access_token_by_text(const struct th_access_tokens *tokens,
                                                const char *text)
{
    if (!text)
        return NULL;
    struct th_token given;
    char id[TH_ACCESS_TOKEN_ID_LEN + 1];
    th_token_init(&given, text);
    th_hex_text(id, sizeof(id), given.digest);
    struct th_access_token *token = th_access_token_by_id(tokens, id);
    return token && th_token_matches(&token->bearer, text) ? token : NULL;
}
