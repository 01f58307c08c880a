/*
 * An index finds objects by a key that they embed. It is a balanced tree and not a hash table,
 * since remote clients choose some of the keys. An empty index holds no memory.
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

/* Returns the stored key that equals `key`, from which TH_CONTAINER gives the object, or NULL. */
static inline void *th_index_find(const struct th_index *index, const void *key)
{
    void *const *node = tfind(key, &index->root, index->compare);
    return node ? *node : NULL;
}

/* Returns false if an equal key is there or memory ran out. The key must stay where it is. */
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
