#include "endpoint/keys/reload.h"

#include <errno.h>

#include "endpoint/state/mark.h"
#include "text/message.h"

static bool fits_this_run(const struct th_sessions *sessions, const struct th_keyfile *keys)
{
    if (keys->suite != sessions->suite || (keys->ekt.len > 0) != sessions->ekt)
        return th_refuse("the suite and the use of EKT cannot change while the endpoint runs");
    if (sessions->keys->inner.len && !keys->inner.len)
        return th_refuse("inner_key cannot be removed while the endpoint runs");
    return th_past_keys_allow(&sessions->past_keys, sessions->keys, keys);
}

/*
 * The relay refuses a send key that was used before, or else expects other indexes under it than
 * the streams now have.
 */
static bool send_key_is_unused(const struct th_sessions *sessions, const struct th_key_state *next)
{
    const struct th_ledger_file *send = &next->keys[TH_ROLE_SEND_KEY];
    const struct th_mark_file *file = next->file.path ? &next->file : &sessions->state.file;
    return !send->open || !th_mark_file_sent_under(file, &send->key) ||
           th_refuse("send_key is refused: it was used before");
}

/*
 * The epoch belongs to the new EKT key, so it is recorded in the files that will be current. Giving
 * the receiver one more set of EKT parameters changes no key that is in use.
 */
static bool prepare_ekt(struct th_sessions *sessions, struct th_key_state *next,
                        const struct th_keyfile *keys, struct th_ekt_params *ekt)
{
    struct th_mark_file *file = next->file.path ? &next->file : &sessions->state.file;
    struct th_key_state *holder = next->keys[TH_ROLE_INNER_KEY].open ? next : &sessions->state;
    struct th_mark_file *ledger = &holder->keys[TH_ROLE_INNER_KEY].marks;
    uint16_t epoch = 0;
    bool ok = th_key_mark_take_epoch(file, ledger, th_file_key_id(&keys->ekt), &epoch);
    *ekt = th_keyfile_ekt_params(keys, epoch);
    int error = ok ? th_receiver_add_ekt(sessions->receiver, ekt) : 0;
    return ok && (!error || th_refuse("ekt_key is refused: %s",
                                      error == -EEXIST ? "it was used before" : strerror(-error)));
}

/* The key was not replaced, so it may come back with its sender. */
static void remove_stream_key(struct th_sessions *sessions, size_t stream)
{
    th_receiver_forget(sessions->receiver, sessions->keys->streams[stream].ssrc);
    th_past_keys_forget_stream(&sessions->past_keys, sessions->keys, stream);
}

static int change_stream_keys(struct th_sessions *sessions, const struct th_keyfile *keys)
{
    for (size_t i = 0; i < sessions->keys->stream_count; i++)
        if (!th_keyfile_stream_key(keys, sessions->keys->streams[i].ssrc))
            remove_stream_key(sessions, i);
    int error = 0;
    for (size_t i = 0; i < keys->stream_count && !error; i++) {
        const struct th_file_key *key = &keys->streams[i].key;
        error = th_receiver_set_stream_key(sessions->receiver, keys->streams[i].ssrc, key->bytes,
                                           key->len);
    }
    return error;
}

/* Giving a session the key that it already has changes nothing. */
static int change_keys(struct th_sessions *sessions, const struct th_keyfile *keys,
                       const struct th_ekt_params *ekt)
{
    const struct th_file_key *inner = &keys->inner;
    int error = th_sender_rekey(sessions->sender, keys->send.bytes, keys->send.len, false);
    if (!error)
        error = th_receiver_rekey(sessions->receiver, keys->receive.bytes, keys->receive.len);
    if (!error && inner->len)
        error = th_sender_rekey_inner(sessions->sender, inner->bytes, inner->len, NULL);
    if (!error && inner->len)
        error = th_receiver_rekey_inner(sessions->receiver, inner->bytes, inner->len);
    if (!error && sessions->ekt)
        error = th_sender_rekey_inner(sessions->sender, NULL, 0, ekt);
    return error ? error : change_stream_keys(sessions, keys);
}

int th_sessions_reload(struct th_sessions *sessions)
{
    struct th_key_state next = {0};
    struct th_ekt_params ekt = {0};
    char resolved[PATH_MAX];
    struct th_keyfile *keys = th_sessions_read(sessions, resolved);
    if (!keys || !fits_this_run(sessions, keys) ||
        !th_sessions_open_state(sessions, keys, resolved, &next) ||
        !send_key_is_unused(sessions, &next) ||
        (sessions->ekt && !prepare_ekt(sessions, &next, keys, &ekt)) ||
        !th_past_keys_add(&sessions->past_keys, sessions->keys, keys)) {
        th_key_state_close(&next);
        th_keyfile_free(keys);
        return -ECANCELED;
    }

    /* Only a lack of memory or randomness can fail from here on. */
    int error = change_keys(sessions, keys, &ekt);
    th_key_state_commit(&sessions->state, &next);
    th_keyfile_free(sessions->keys);
    sessions->keys = keys;
    return error;
}
