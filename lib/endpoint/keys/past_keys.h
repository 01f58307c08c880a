/*
 * The keys that this run has had, so that a reload cannot bring back one that was replaced. In each
 * call `current` is the key file in use, and `keys` is the one that is to follow it.
 */
#pragma once

#include "endpoint/keys/keyfile.h"

/* Zeroed, the list is empty. The owner frees `items`. */
struct th_past_keys {
    struct th_past_key *items;
    size_t count;
};

/* Whether each key that changes is new. Prints which one is not. */
bool th_past_keys_allow(const struct th_past_keys *list, const struct th_keyfile *current,
                        const struct th_keyfile *keys);
/* Adds each key that changes, or all of them if `keys` is `current`. */
bool th_past_keys_add(struct th_past_keys *list, const struct th_keyfile *current,
                      const struct th_keyfile *keys);
/* Forgets the key of current->streams[stream], so that it may be given again. */
void th_past_keys_forget_stream(struct th_past_keys *list, const struct th_keyfile *current,
                                size_t stream);
