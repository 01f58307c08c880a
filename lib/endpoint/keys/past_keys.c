#include "endpoint/keys/past_keys.h"

#include <stdlib.h>

#include "text/message.h"

/* A key that this run has had, and what for. */
struct th_past_key {
    struct th_key_id id;
    uint32_t role;
    uint32_t number; /* the SSRC of a stream's key, or the SPI of an EKT key */
};

enum role {
    SEND,
    RECEIVE,
    INNER,
    EKT,
    STREAM,
};

static const char *const names[] = {"send_key", "receive_key", "inner_key", "ekt_key",
                                    "an inner_key.SSRC"};

/*
 * Describes a file's key number `at`, or returns false if the file has no such key. Keys are
 * numbered by enum role, and the streams' keys follow from STREAM on.
 */
static bool key_at(const struct th_keyfile *keys, size_t at, struct th_past_key *found)
{
    const struct th_file_key *own[] = {&keys->send, &keys->receive, &keys->inner, &keys->ekt};
    const struct th_file_key *key = at < STREAM ? own[at] : &keys->streams[at - STREAM].key;
    *found = (struct th_past_key){.id = th_file_key_id(key), .role = at < STREAM ? at : STREAM};
    if (at >= STREAM)
        found->number = keys->streams[at - STREAM].ssrc;
    if (at == EKT) {
        struct th_key_id parts[] = {found->id, th_file_key_id(&keys->ekt_salt)};
        found->id = th_key_id((const uint8_t *)parts, sizeof(parts));
        found->number = keys->ekt_spi;
    }
    return key->len > 0;
}

static bool is_current(const struct th_keyfile *current, const struct th_past_key *key)
{
    struct th_past_key in_use = *key;
    if (key->role == STREAM) {
        const struct th_file_key *own = th_keyfile_stream_key(current, key->number);
        if (!own)
            return false;
        in_use.id = th_file_key_id(own);
    } else {
        key_at(current, key->role, &in_use);
    }
    return memcmp(&in_use, key, sizeof(in_use)) == 0;
}

/* Only an inner key may open several streams, or be both ours and a stream's. */
static bool clash(const struct th_keyfile *current, const struct th_past_key *past,
                  const struct th_past_key *key)
{
    if (past->role == EKT || key->role == EKT)
        return past->role == key->role && past->number == key->number;
    bool hop = past->role <= RECEIVE || key->role <= RECEIVE;
    return th_key_id_equal(&past->id, &key->id) &&
           (hop || (past->role == key->role && past->number == key->number) ||
            (past->role == INNER && !is_current(current, past)));
}

static bool is_new(const struct th_past_keys *list, const struct th_keyfile *current,
                   const struct th_past_key *key)
{
    for (size_t i = 0; i < list->count; i++) {
        if (!clash(current, &list->items[i], key))
            continue;
        if (key->role == EKT)
            return th_refuse("ekt_spi is refused: %u was used before, and a changed ekt_key or "
                             "ekt_salt needs a new one",
                             key->number);
        return th_refuse("%s is refused: it was used before", names[key->role]);
    }
    return true;
}

bool th_past_keys_add(struct th_past_keys *list, const struct th_keyfile *current,
                      const struct th_keyfile *keys)
{
    struct th_past_key *past =
        reallocarray(list->items, list->count + STREAM + keys->stream_count, sizeof(*past));
    if (!past)
        return th_refuse("out of memory");
    list->items = past;
    struct th_past_key key;
    for (size_t at = 0; at < STREAM + keys->stream_count; at++)
        if (key_at(keys, at, &key) && (keys == current || !is_current(current, &key)))
            list->items[list->count++] = key;
    return true;
}

bool th_past_keys_allow(const struct th_past_keys *list, const struct th_keyfile *current,
                        const struct th_keyfile *keys)
{
    struct th_past_key key;
    for (size_t at = 0; at < STREAM + keys->stream_count; at++)
        if (key_at(keys, at, &key) && !is_current(current, &key) && !is_new(list, current, &key))
            return false;
    return true;
}

void th_past_keys_forget_stream(struct th_past_keys *list, const struct th_keyfile *current,
                                size_t stream)
{
    struct th_past_key key;
    key_at(current, STREAM + stream, &key);
    for (size_t i = list->count; i-- > 0;)
        if (memcmp(&list->items[i], &key, sizeof(key)) == 0)
            list->items[i] = list->items[--list->count];
}
