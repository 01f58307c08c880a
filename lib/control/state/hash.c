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

static void move_chain(struct th_hash *to, struct th_node *node)
{
    for (struct th_node *next; node; node = next) {
        next = node->next;
        link_node(to, node);
    }
}

void th_hash_reserve(struct th_hash *hash, size_t more)
{
    struct th_hash larger = {.size = hash->size ? hash->size : FIRST_SIZE, .count = hash->count};
    while (larger.size < hash->count + more)
        larger.size *= 2;
    if (larger.size == hash->size)
        return;
    larger.buckets = calloc(larger.size, sizeof(struct th_node *));
    if (!larger.buckets)
        return;
    /* Unlike a walk, this needs no node to find the next bucket, so the cache misses overlap. */
    move_chain(&larger, hash->only);
    for (size_t i = 0; i < hash->size; i++)
        move_chain(&larger, hash->buckets[i]);
    free(hash->buckets);
    *hash = larger;
}

void th_hash_add(struct th_hash *hash, struct th_node *node)
{
    th_hash_reserve(hash, 1);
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
