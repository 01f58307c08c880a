/*
 * Packs objects of one size on huge pages, because with many peers TLB misses cost as much as cache
 * misses.
 */
#pragma once

#include <stddef.h>

/* Start with {.size = sizeof(the object)}, a multiple of 64. */
struct th_slab {
    size_t size;
    void *freed;  /* a list, through the objects' first words */
    void *areas;  /* a list, through the areas' first words */
    char *unused; /* the rest of the newest area */
    size_t unused_len;
};

/* Returns a zeroed object, or NULL if there is no memory. */
void *th_slab_alloc(struct th_slab *slab);
/* Wipes the object. Its memory serves later ones, and goes back to the system with the slab. */
void th_slab_free(struct th_slab *slab, void *object);
void th_slab_destroy(struct th_slab *slab);
