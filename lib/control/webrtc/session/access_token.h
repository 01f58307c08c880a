/*
 * The bearer tokens of WHIP and WHEP clients. Each admits to one room in one role. Only their
 * digests are kept, and only in memory.
 */
#pragma once

#include <sys/queue.h>

#include "control/config/spec.h"
#include "control/http/token.h"
#include "control/webrtc/common/index.h"

#define TH_ACCESS_TOKENS_MAX 100000
#define TH_ACCESS_TOKEN_ID_LEN 16

struct event;
struct event_base;

enum th_webrtc_role {
    TH_WEBRTC_PUBLISH,
    TH_WEBRTC_WATCH,
};

struct th_access_tokens {
    struct event_base *base;
    struct th_index ids;
    LIST_HEAD(, th_access_token) all;
    unsigned count;
};

/*
 * A token that has expired or was revoked is invalid. It then opens no new session, and is freed
 * with the last of its sessions.
 */
struct th_access_token {
    struct th_access_tokens *tokens;
    LIST_ENTRY(th_access_token) link;
    char id[TH_ACCESS_TOKEN_ID_LEN + 1]; /* the start of the digest */
    struct th_token bearer;
    char room[TH_NAME_MAX + 1];
    enum th_webrtc_role role;
    unsigned max_sessions;
    unsigned sessions;
    bool invalid;
    struct event *expiry;
};

void th_access_tokens_init(struct th_access_tokens *tokens, struct event_base *base);
/* Call this after every reference has been dropped. */
void th_access_tokens_free(struct th_access_tokens *tokens);

/*
 * Mints a token from {role, ttl_s?, max_sessions?}. Returns the API's answer, which holds the only
 * copy of the token's text, or NULL with `error`.
 */
json_t *th_access_token_mint(struct th_access_tokens *tokens, const char *room,
                             const json_t *request, struct th_error *error);

/* Both also find a token that is invalid. `text` may be NULL. */
struct th_access_token *th_access_token_by_id(const struct th_access_tokens *tokens,
                                              const char *id);
struct th_access_token *th_access_token_by_text(const struct th_access_tokens *tokens,
                                                const char *text);

void th_access_token_ref(struct th_access_token *token);
/* These two may free the token. */
void th_access_token_unref(struct th_access_token *token);
void th_access_token_invalidate(struct th_access_token *token);
