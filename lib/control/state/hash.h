/* A chained hash table of nodes that their users embed and own. All zeros is an empty table. */
#pragma once

#include <stddef.h>
#include <stdint.h>

#define TH_CONTAINER(pointer, type, member) ((type *)((char *)(pointer)-offsetof(type, member)))

struct th_node {
    struct th_node *next;
    uint64_t key; /* several nodes may share one */
};

struct th_hash {
    struct th_node **buckets;
    size_t size;
    size_t count;
    struct th_node *only; /* the one bucket while there is no array */
};

/* Adding cannot fail. If there is no memory to grow the table, its chains get longer. */
void th_hash_add(struct th_hash *hash, struct th_node *node);
/* Grows the table at once for that many more nodes, so that adding them moves none. */
void th_hash_reserve(struct th_hash *hash, size_t more);
void th_hash_remove(struct th_hash *hash, struct th_node *node);

/* The first node with that key, and the one after `node` with the same key; or NULL. */
struct th_node *th_hash_find(const struct th_hash *hash, uint64_t key);
struct th_node *th_hash_find_next(const struct th_node *node);

/* Returns the node after `node`, or the first for NULL. The order holds until a node is added. */
struct th_node *th_hash_walk(const struct th_hash *hash, const struct th_node *node);

/* Frees the buckets, not the nodes. */
void th_hash_free(struct th_hash *hash);

/* Makes a key from a string. `hash` is 0, or an earlier result that is to be extended. */
uint64_t th_hash_text(uint64_t hash, const char *text);

/* Spreads every bit over the result. The state's format depends on it. */
static inline uint64_t th_hash_mix(uint64_t value)
{
    value = (value ^ value >> 32) * UINT64_C(0x9e3779b97f4a7c15);
    value = (value ^ value >> 29) * UINT64_C(0x9e3779b97f4a7c15);
    return value ^ value >> 32;
}
