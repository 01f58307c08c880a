/* Bearer tokens (RFC 6750), kept only as digests. */
#pragma once

#include <openssl/sha.h>
#include <stdbool.h>
#include <stdint.h>

#include "control/error.h"

#define TH_TOKEN_MIN 16
#define TH_TOKEN_MAX 1024

struct th_token {
    uint8_t digest[SHA256_DIGEST_LENGTH];
};

void th_token_init(struct th_token *token, const char *text);
/* The file holds the token alone, maybe with blanks around it. Returns 0 or a negative errno. */
int th_token_load(struct th_token *token, const char *path, struct th_error *error);
/* Compares in constant time. A NULL `text` never matches. */
bool th_token_matches(const struct th_token *token, const char *text);
