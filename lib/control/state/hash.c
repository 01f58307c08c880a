#include "control/state/hash.h"

#include <stdlib.h>

#define FIRST_SIZE 64

static size_t index_of(const struct th_hash *hash, uint64_t key)
{
    return th_hash_mix(key) & (hash->size - 1);
}

static struct th_node **bucket(struct th_hash *hash, uint64_t key)
{
    return hash->buckets ? &hash->buckets[index_of(hash, key)] : &hash->only;
}

static void link_node(struct th_hash *hash, struct th_node *node)
{
    struct th_node **first = bucket(hash, node->key);
    node->next = *first;
    *first = node;
}

static void grow(struct th_hash *hash)
{
    struct th_hash larger = {.size = hash->size ? 2 * hash->size : FIRST_SIZE,
                             .count = hash->count};
    larger.buckets = calloc(larger.size, sizeof(struct th_node *));
    if (!larger.buckets)
        return;
    for (struct th_node *node = th_hash_walk(hash, NULL), *next; node; node = next) {
        next = th_hash_walk(hash, node);
        link_node(&larger, node);
    }
    free(hash->buckets);
    *hash = larger;
}

void th_hash_add(struct th_hash *hash, struct th_node *node)
{
    if (hash->count >= hash->size)
        grow(hash);
    link_node(hash, node);
    hash->count++;
}

void th_hash_remove(struct th_hash *hash, struct th_node *node)
{
    struct th_node **link = bucket(hash, node->key);
    while (*link != node)
        link = &(*link)->next;
    *link = node->next;
    hash->count--;
}

static struct th_node *first_with(struct th_node *node, uint64_t key)
{
    while (node && node->key != key)
        node = node->next;
    return node;
}

struct th_node *th_hash_find(const struct th_hash *hash, uint64_t key)
{
    return first_with(hash->buckets ? hash->buckets[index_of(hash, key)] : hash->only, key);
}

struct th_node *th_hash_find_next(const struct th_node *node)
{
    return first_with(node->next, node->key);
}

struct th_node *th_hash_walk(const struct th_hash *hash, const struct th_node *node)
{
    if (node && node->next)
        return node->next;
    if (!hash->buckets)
        return node ? NULL : hash->only;
    for (size_t i = node ? index_of(hash, node->key) + 1 : 0; i < hash->size; i++)
        if (hash->buckets[i])
            return hash->buckets[i];
    return NULL;
}

void th_hash_free(struct th_hash *hash)
{
    free(hash->buckets);
    *hash = (struct th_hash){0};
}

uint64_t th_hash_text(uint64_t hash, const char *text)
{
    for (; *text; text++)
        hash = th_hash_mix(hash + (uint8_t)*text);
    return hash + 1;
}
