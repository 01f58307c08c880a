/* SIGHUP. Everything that can refuse the new keys is asked before any key changes. */
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

#include "participant.h"
#include "scan.h"

enum role {
    SEND,
    RECEIVE,
    INNER,
    EKT,
    STREAM,
};

static const char *const names[] = {"send_key", "receive_key", "inner_key", "ekt_key",
                                    "an inner_key.SSRC"};

/* A file's keys are numbered by role, with the streams' from STREAM on. False if it has none. */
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

static bool is_current(const struct th_participant *self, const struct th_past_key *key)
{
    struct th_past_key current = *key;
    if (key->role == STREAM) {
        const struct th_file_key *own = th_keyfile_stream_key(self->keys, key->number);
        if (!own)
            return false;
        current.id = th_file_key_id(own);
    } else {
        key_at(self->keys, key->role, &current);
    }
    return memcmp(&current, key, sizeof(current)) == 0;
}

/* Only an inner key may open several streams, or be both ours and a stream's. */
static bool clash(const struct th_participant *self, const struct th_past_key *past,
                  const struct th_past_key *key)
{
    if (past->role == EKT || key->role == EKT)
        return past->role == key->role && past->number == key->number;
    bool hop = past->role <= RECEIVE || key->role <= RECEIVE;
    return th_key_id_equal(&past->id, &key->id) &&
           (hop || (past->role == key->role && past->number == key->number) ||
            (past->role == INNER && !is_current(self, past)));
}

static bool is_new(const struct th_participant *self, const struct th_past_key *key)
{
    for (size_t i = 0; i < self->past_key_count; i++) {
        if (!clash(self, &self->past_keys[i], key))
            continue;
        if (key->role == EKT)
            return th_refuse("ekt_spi is refused: %u was used before, and a changed ekt_key or "
                             "ekt_salt needs a new one",
                             key->number);
        return th_refuse("%s is refused: it was used before", names[key->role]);
    }
    return true;
}

bool th_reload_remember(struct th_participant *self, const struct th_keyfile *keys)
{
    struct th_past_key *past = reallocarray(
        self->past_keys, self->past_key_count + STREAM + keys->stream_count, sizeof(*past));
    if (!past)
        return th_refuse("out of memory");
    self->past_keys = past;
    struct th_past_key key;
    for (size_t at = 0; at < STREAM + keys->stream_count; at++)
        if (key_at(keys, at, &key) && (keys == self->keys || !is_current(self, &key)))
            self->past_keys[self->past_key_count++] = key;
    return true;
}

static bool fits_this_run(const struct th_participant *self, const struct th_keyfile *keys)
{
    if (keys->suite != self->suite || (keys->ekt.len > 0) != self->ekt)
        return th_refuse("the suite and the use of EKT cannot change while the endpoint runs");
    if (self->keys->inner.len && !keys->inner.len)
        return th_refuse("inner_key cannot be removed while the endpoint runs");
    struct th_past_key key;
    for (size_t at = 0; at < STREAM + keys->stream_count; at++)
        if (key_at(keys, at, &key) && !is_current(self, &key) && !is_new(self, &key))
            return false;
    return true;
}

/* The relay refuses such a key, or else expects other indexes than the streams now have. */
static bool send_key_is_unused(const struct th_participant *self, const struct th_state *next)
{
    const struct th_ledger_entry *send = &next->keys[TH_ROLE_SEND_KEY];
    const struct th_marks *file = next->file.path ? &next->file : &self->state.file;
    return !send->open || !th_marks_sent_under(file, &send->key) ||
           th_refuse("send_key is refused: it was used before");
}

/*
 * The epoch belongs to the new EKT key, so it is recorded in the files that will be current. That
 * the receiver takes one more set of parameters changes no key in use.
 */
static bool prepare_ekt(struct th_participant *self, struct th_state *next,
                        const struct th_keyfile *keys, struct th_ekt_params *ekt)
{
    struct th_marks *file = next->file.path ? &next->file : &self->state.file;
    struct th_state *holder = next->keys[TH_ROLE_INNER_KEY].open ? next : &self->state;
    struct th_marks *ledger = &holder->keys[TH_ROLE_INNER_KEY].marks;
    uint16_t epoch = 0;
    bool ok = th_take_epoch(file, ledger, th_file_key_id(&keys->ekt), &epoch);
    *ekt = th_keyfile_ekt_params(keys, epoch);
    int error = ok ? th_receiver_add_ekt(self->receiver, ekt) : 0;
    return ok && (!error || th_refuse("ekt_key is refused: %s",
                                      error == -EEXIST ? "it was used before" : strerror(-error)));
}

/* The key was not replaced, so it may come back with its sender. */
static void remove_stream_key(struct th_participant *self, size_t stream)
{
    struct th_past_key key;
    key_at(self->keys, STREAM + stream, &key);
    th_receiver_forget(self->receiver, key.number);
    for (size_t i = self->past_key_count; i-- > 0;)
        if (memcmp(&self->past_keys[i], &key, sizeof(key)) == 0)
            self->past_keys[i] = self->past_keys[--self->past_key_count];
}

static int change_stream_keys(struct th_participant *self, const struct th_keyfile *keys)
{
    for (size_t i = 0; i < self->keys->stream_count; i++)
        if (!th_keyfile_stream_key(keys, self->keys->streams[i].ssrc))
            remove_stream_key(self, i);
    int error = 0;
    for (size_t i = 0; i < keys->stream_count && !error; i++) {
        const struct th_file_key *key = &keys->streams[i].key;
        error =
            th_receiver_set_stream_key(self->receiver, keys->streams[i].ssrc, key->bytes, key->len);
    }
    return error;
}

/* To give a session the key that it has changes nothing. */
static int change_keys(struct th_participant *self, const struct th_keyfile *keys,
                       const struct th_ekt_params *ekt)
{
    const struct th_file_key *inner = &keys->inner;
    int error = th_sender_rekey(self->sender, keys->send.bytes, keys->send.len, false);
    if (!error)
        error = th_receiver_rekey(self->receiver, keys->receive.bytes, keys->receive.len);
    if (!error && inner->len)
        error = th_sender_rekey_inner(self->sender, inner->bytes, inner->len, NULL);
    if (!error && inner->len)
        error = th_receiver_rekey_inner(self->receiver, inner->bytes, inner->len);
    if (!error && self->ekt)
        error = th_sender_rekey_inner(self->sender, NULL, 0, ekt);
    return error ? error : change_stream_keys(self, keys);
}

static void settle_marks(struct th_participant *self)
{
    for (size_t i = 0; i < self->outbound.count; i++) {
        struct th_outbound *stream = self->outbound.slots[i].record;
        for (size_t counter = 0; counter <= TH_COUNTER_RTCP; counter++)
            th_mark_settle(&self->state, &stream->source.marks[counter]);
    }
}

void th_reload(struct th_participant *self)
{
    settle_marks(self);
    struct th_state next = {0};
    struct th_ekt_params ekt = {0};
    char resolved[PATH_MAX];
    struct th_keyfile *keys = th_sessions_read(self, resolved);
    if (!keys || !fits_this_run(self, keys) ||
        !th_sessions_open_state(self, keys, resolved, &next) || !send_key_is_unused(self, &next) ||
        (self->ekt && !prepare_ekt(self, &next, keys, &ekt)) || !th_reload_remember(self, keys)) {
        th_state_close(&next);
        th_keyfile_free(keys);
        fputs("twinhop endpoint: reload failed; every key is unchanged\n", stderr);
        return;
    }

    /* Only a lack of memory or randomness is left. Half a change could part marks from keys. */
    int error = change_keys(self, keys, &ekt);
    self->failed |= error != 0;
    self->warned_of_limit = false;
    th_state_commit(&self->state, &next);
    th_keyfile_free(self->keys);
    self->keys = keys;
    th_feedback_name(self);
    if (error)
        fprintf(stderr, "twinhop endpoint: reload failed (%s); stopping\n", strerror(-error));
    else
        fputs("twinhop endpoint: keys reloaded\n", stderr);
}
