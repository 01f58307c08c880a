#include "srtp/watermarks.h"

#include <openssl/rand.h>
#include <stdlib.h>

#define CAPACITY_MIN 16

/* The slot that holds the name, or else the free one where it belongs. */
static struct th_watermark *locate(const struct th_watermarks *marks, struct th_watermark_name name)
{
    uint64_t hash = (name.key ^ ((uint64_t)name.ssrc << 2 | name.counter)) * marks->multiplier;
    /* One product alone leaves consecutive SSRCs in long runs under some multipliers. */
    hash = (hash ^ hash >> 32) * marks->multiplier;
    for (size_t at = hash >> 32;; at++) {
        struct th_watermark *mark = &marks->slots[at & (marks->capacity - 1)];
        if (!mark->occupied ||
            (mark->key == name.key && mark->ssrc == name.ssrc && mark->counter == name.counter))
            return mark;
    }
}

struct th_watermark *th_watermarks_find(const struct th_watermarks *marks,
                                        struct th_watermark_name name)
{
    struct th_watermark *mark = marks->count ? locate(marks, name) : NULL;
    return mark && mark->occupied ? mark : NULL;
}

uint64_t th_watermarks_next(const struct th_watermarks *marks, struct th_watermark_name name)
{
    const struct th_watermark *mark = th_watermarks_find(marks, name);
    return mark ? mark->next : 0;
}

static size_t room_in(size_t capacity)
{
    return capacity / 4 * 3;
}

/* Moves the marks that are `needed`, or all if that is NULL, to a table with room for `count`. */
static bool rebuild(struct th_watermarks *marks, size_t count, th_watermark_test *needed,
                    const void *context)
{
    struct th_watermarks next = {.max = marks->max, .capacity = CAPACITY_MIN};
    while (room_in(next.capacity) < count)
        next.capacity *= 2;
    if (RAND_bytes((uint8_t *)&next.multiplier, sizeof(next.multiplier)) != 1)
        return false;
    next.multiplier |= 1;
    next.slots = calloc(next.capacity, sizeof(*next.slots));
    if (!next.slots)
        return false;
    for (size_t i = 0; i < marks->capacity; i++) {
        const struct th_watermark *mark = &marks->slots[i];
        if (mark->occupied && (!needed || needed(mark, context))) {
            *locate(&next, (struct th_watermark_name){mark->key, mark->ssrc, mark->counter}) =
                *mark;
            next.count++;
        }
    }
    free(marks->slots);
    *marks = next;
    return true;
}

bool th_watermarks_reserve(struct th_watermarks *marks, size_t more)
{
    size_t count = marks->count + more;
    return count <= marks->max &&
           (count <= room_in(marks->capacity) || rebuild(marks, count, NULL, NULL));
}

struct th_watermark *th_watermarks_raise(struct th_watermarks *marks, struct th_watermark_name name,
                                         uint64_t next)
{
    struct th_watermark *mark = th_watermarks_find(marks, name);
    if (!mark) {
        if (!th_watermarks_reserve(marks, 1))
            return NULL;
        mark = locate(marks, name);
        *mark = (struct th_watermark){
            .key = name.key, .ssrc = name.ssrc, .counter = name.counter, .occupied = true};
        marks->count++;
    }
    if (next > mark->next)
        mark->next = next;
    return mark;
}

void th_watermarks_prune(struct th_watermarks *marks, th_watermark_test *needed,
                         const void *context)
{
    size_t count = 0;
    for (size_t i = 0; i < marks->capacity; i++)
        count += marks->slots[i].occupied && needed(&marks->slots[i], context);
    if (count < marks->count)
        rebuild(marks, count, needed, context);
}

void th_watermarks_clear(struct th_watermarks *marks)
{
    free(marks->slots);
    *marks = (struct th_watermarks){.max = marks->max};
}
