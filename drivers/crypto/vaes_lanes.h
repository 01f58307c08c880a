/*
 * The kernel for fan-outs. Each lane works for another subscriber, so a vector holds the same slot
 * of several copies. It reads lane keys only.
 */
#pragma once

#include "crypto/vaes_keys.h"

/* With fewer copies than this, too many lanes would idle, and jobs are faster. */
#define MIN_GROUP (LANES / 2 + 1)

/* Copies of one fan-out that are sealed together. Spare lanes repeat the last one. */
struct group {
    /* The zero slots after a message's end meet the round keys that follow, to no effect. */
    vector powers[CHUNK];
    vector round_keys[MAX_ROUND_KEYS];
    vector iv;
    uint8_t *text[LANES]; /* where the ciphertext goes */
    const struct th_gcm_fanout *fanout;
    size_t scheduled; /* the last round whose key has been derived */
};

static inline bool takes_lane_keys(const struct th_gcm_fanout *fanout)
{
    const uint32_t max_len = LANE_MAX_LEN;

    return fanout->count >= MIN_GROUP && fanout->len <= max_len;
}

/* How many of a fan-out's copies, from the first on, are sealed in lanes. */
static inline size_t copies_in_lanes(const struct th_gcm_fanout *fanout)
{
    size_t rest = fanout->count % LANES;

    if (!takes_lane_keys(fanout))
        return 0;
    return rest < MIN_GROUP ? fanout->count - rest : fanout->count;
}

/* The place of the next group among the fan-outs of a call. */
struct walk {
    const struct th_gcm_fanout *fanout;
    const struct th_gcm_fanout *end;
    size_t copy;
};

INLINE vector gather(const uint8_t *const from[LANES], ptrdiff_t offset)
{
    __m128i blocks[LANES];

    UNROLL
    for (size_t lane = 0; lane < LANES; lane++)
        blocks[lane] = load_block(from[lane] + offset);
    return join(blocks);
}

INLINE void scatter(uint8_t *const to[LANES], size_t offset, vector blocks)
{
    UNROLL
    for (size_t lane = 0; lane < LANES; lane++)
        store_lane(to[lane] + offset, blocks, lane);
}

/* Takes the next group, with its raw keys. False if there is none. */
INLINE bool load_group(struct group *group, struct walk *walk)
{
    for (; walk->fanout < walk->end && walk->copy >= copies_in_lanes(walk->fanout); walk->fanout++)
        walk->copy = 0;
    if (walk->fanout == walk->end)
        return false;

    const struct th_gcm_fanout *fanout = walk->fanout;
    const uint8_t *keys[LANES], *ivs[LANES];
    UNROLL
    for (size_t lane = 0; lane < LANES; lane++) {
        bool spare = lane >= MIN_GROUP && walk->copy + lane >= fanout->count;
        const struct th_gcm_copy *copy = &fanout->copies[walk->copy + lane - spare];

        keys[lane] = copy->lane_key->bytes;
        ivs[lane] = copy->iv;
        group->text[lane] = copy->packet + fanout->aad_len;
    }
    walk->copy += LANES;
    group->fanout = fanout;
    group->iv = gather(ivs, 0);
    UNROLL
    for (size_t i = 0; i < CHUNK; i++)
        group->powers[i] = gather(keys, offsetof(struct lane_key, powers) + i * BLOCK);

    const size_t raw = offsetof(struct lane_key, raw);
    group->round_keys[0] = gather(keys, raw);
    if (fanout->key_len != 16)
        group->round_keys[1] = gather(keys, raw + BLOCK);
    group->scheduled = 0;
    return true;
}

/* Derives two more of a group's round keys. False if it has them all. */
INLINE bool schedule_more(struct group *group)
{
    const size_t key_len = group->fanout->key_len, round = group->scheduled;

    if (round == th_aes_rounds(key_len))
        return false;
    schedule_two(group->round_keys, false, key_len, round);
    group->scheduled = round + 2;
    return true;
}

/* Slots 0 and 1: the last two blocks of the AAD, with the hash of any earlier ones added. */
INLINE void load_aad(const struct group *group, struct pending *pending)
{
    const uint8_t *const *text = (const uint8_t *const *)group->text;
    ptrdiff_t left = group->fanout->aad_len;
    vector hash = {0};

    if (left > (ptrdiff_t)BLOCK) {
        hash = reverse(gather(text, -left));
        for (left -= BLOCK; left > (ptrdiff_t)BLOCK; left -= BLOCK)
            hash = multiply(hash, group->powers[CHUNK - 1]) ^ reverse(gather(text, -left));
    }
    pending->slots[0] = hash;
    /* A packet has room for a tag after the AAD, so a whole block is within bounds. */
    pending->slots[1] = reverse(gather(text, -left) & broadcast(first_bytes(left)));
}

/* What stays the same while a group is sealed. */
struct message {
    const uint8_t *plaintext;
    size_t len;
    uint8_t *text[LANES];
    const struct group *next;
    size_t next_len;
};

INLINE vector seal_slot(const struct message *message, size_t offset, vector stream)
{
    vector ciphertext = stream ^ broadcast(load_block(message->plaintext + offset));

    scatter(message->text, offset, ciphertext);
    return reverse(ciphertext);
}

/* A whole chunk is turned so that each copy gets whole vectors, which takes fewer stores. */
INLINE void seal_chunk(const struct message *message, size_t offset, vector stream[CHUNK],
                       struct pending *pending)
{
    UNROLL
    for (size_t i = 0; i < CHUNK; i++) {
        stream[i] ^= broadcast(load_block(message->plaintext + offset + i * BLOCK));
        pending->slots[i] = reverse(stream[i]);
    }
    UNROLL
    for (size_t i = 0; i < CHUNK; i += LANES) {
        transpose(stream + i);
        UNROLL
        for (size_t lane = 0; lane < LANES; lane++)
            store_vector(message->text[lane] + offset + i * BLOCK, stream[i + lane]);
    }
}

/*
 * Applies the keystream of the chunk that starts at slot `first`, in which the message may end,
 * from vector `from` on. Returns how many of the message's slots remain from `first` on.
 */
INLINE size_t seal_edge(const struct group *group, const struct message *message, size_t first,
                        size_t from, const vector stream[CHUNK], struct pending *pending)
{
    const size_t len = message->len;

    UNROLL
    for (size_t i = from; i < CHUNK; i++) {
        const size_t offset = (first + i - AAD_SLOTS) * BLOCK;

        if (offset + BLOCK <= len) {
            pending->slots[i] = seal_slot(message, offset, stream[i]);
        } else if (offset < len) {
            vector ciphertext = stream[i] ^ broadcast(load_last_block(message->plaintext, len));

            /* The bytes past the end land where the tag will be written. */
            ciphertext &= broadcast(first_bytes(len - offset));
            scatter(message->text, offset, ciphertext);
            pending->slots[i] = reverse(ciphertext);
        } else if (offset < len + BLOCK) {
            pending->slots[i] = broadcast(lengths_block(group->fanout->aad_len, len));
        } else {
            pending->slots[i] = (vector){0};
        }
    }
    return AAD_SLOTS + (len + BLOCK - 1) / BLOCK + 1 - first;
}

/* A chunk is a cache line of each copy, so each step fetches a line of each copy to come. */
INLINE void prefetch_next_group(const struct message *message, size_t first)
{
    size_t offset = first * BLOCK < message->next_len ? first * BLOCK : message->next_len;

    UNROLL
    for (size_t lane = 0; lane < LANES; lane++)
        __builtin_prefetch(message->next->text[lane] + offset);
}

/*
 * Seals a group but for its tags, and meanwhile prepares the next. Returns the number of slots in
 * its last chunk.
 */
INLINE size_t seal_text(struct group *group, struct group *next, struct counter_mode *aes,
                        vector stream[CHUNK], struct pending *pending)
{
    struct message message = {.plaintext = group->fanout->text,
                              .len = group->fanout->len,
                              .next = next,
                              .next_len = next->fanout->len + TH_GCM_TAG_LEN - 1};
    size_t first = CHUNK;

    UNROLL
    for (size_t lane = 0; lane < LANES; lane++)
        message.text[lane] = group->text[lane];
    prefetch_next_group(&message, 0);
    schedule_more(next);
    load_aad(group, pending);

    size_t slots = seal_edge(group, &message, 0, AAD_SLOTS, stream, pending);
    const struct factors powers = load_factors(group->powers);
    for (; slots > CHUNK; first += CHUNK) {
        vector hash = step(aes, 0, stream, pending, powers);

        prefetch_next_group(&message, first);
        if ((first + CHUNK - AAD_SLOTS) * BLOCK <= message.len) {
            seal_chunk(&message, (first - AAD_SLOTS) * BLOCK, stream, pending);
            slots -= CHUNK;
        } else {
            slots = seal_edge(group, &message, first, 0, stream, pending);
        }
        pending->slots[0] ^= hash;
        schedule_more(next);
    }
    return slots;
}

INLINE void finish_group(const struct group *group, vector hash, vector tag_mask)
{
    scatter(group->text, group->fanout->len, reverse(hash) ^ tag_mask);
}

/* Seals the copies that copies_in_lanes() counts. False if there are none. */
KERNEL bool seal_lanes(const struct th_gcm_fanout *fanouts, unsigned count)
{
    struct walk walk = {.fanout = fanouts, .end = fanouts + count};
    struct group groups[2];
    struct group *group = &groups[0], *other = &groups[1];
    struct pending pending = {0}; /* The first step hashes this, and the result is dropped. */
    const vector *powers = group->powers;
    vector tag_mask = {0};

    if (!load_group(group, &walk))
        return false;
    for (bool more = true, started = false; more; started = true) {
        while (schedule_more(group))
            continue;

        struct counter_mode aes =
            start_counter_mode(group->round_keys, false, group->fanout->key_len, group->iv);
        vector stream[CHUNK];
        vector hash = step(&aes, 1, stream, &pending, load_factors(powers));

        if (started)
            finish_group(other, hash, tag_mask);
        tag_mask = stream[1];
        more = load_group(other, &walk);
        powers =
            group->powers + CHUNK - seal_text(group, more ? other : group, &aes, stream, &pending);

        struct group *sealed = group;
        group = other;
        other = sealed;
    }
    finish_group(other, hash_chunk(&pending, load_factors(powers)), tag_mask);
    return true;
}
