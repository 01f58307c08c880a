/*
 * Finds objects by a key that they embed. It is a balanced tree, since strangers choose some of the
 * keys. An empty index holds no memory.
 */
#pragma once

#include <search.h>
#include <stdbool.h>
#include <stddef.h>
#include <string.h>

#include "control/state/hash.h"

struct th_index {
    int (*compare)(const void *a, const void *b);
    void *root;
};

static inline int th_compare_text(const void *a, const void *b)
{
    return strcmp(a, b);
}

/* The key that was added, for TH_CONTAINER; or NULL. */
static inline void *th_index_find(const struct th_index *index, const void *key)
{
    void *const *node = tfind(key, &index->root, index->compare);
    return node ? *node : NULL;
}

/* False if an equal key is there, or without memory. The key must stay where it is. */
static inline bool th_index_add(struct th_index *index, const void *key)
{
    void *const *node = tsearch(key, &index->root, index->compare);
    return node && *node == key;
}

/* Does nothing unless this very key was added. */
static inline void th_index_remove(struct th_index *index, const void *key)
{
    if (th_index_find(index, key) == key)
        tdelete(key, &index->root, index->compare);
}
