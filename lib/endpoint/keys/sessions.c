#include "endpoint/keys/sessions.h"

#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "endpoint/state/mark.h"
#include "text/message.h"

#define GCM_128_MASTER_LEN 28

static bool make_sessions(struct th_sessions *sessions, const struct th_keyfile *keys)
{
    const struct th_endpoint_options *options = sessions->options;
    sessions->suite = keys->suite;
    sessions->ekt = keys->ekt.len > 0;
    uint16_t epoch = 0;
    if (sessions->ekt && !th_key_mark_take_epoch(&sessions->state.file,
                                                 &sessions->state.keys[TH_ROLE_INNER_KEY].marks,
                                                 th_file_key_id(&keys->ekt), &epoch))
        return false;
    struct th_ekt_params ekt = th_keyfile_ekt_params(keys, epoch);

    struct th_session_config config = {.suite = keys->suite,
                                       .key = keys->send.bytes,
                                       .key_len = keys->send.len,
                                       .inner_key = keys->inner.len ? keys->inner.bytes : NULL,
                                       .inner_key_len = keys->inner.len,
                                       .cryptex = options->cryptex,
                                       .encrypted_ids = options->encrypted_ids,
                                       .encrypted_id_count = options->encrypted_id_count,
                                       .ekt_params = sessions->ekt ? &ekt : NULL,
                                       .max_streams = TH_SOURCES_MAX,
                                       .crypto_driver = options->crypto};
    const char *reason = NULL;
    sessions->sender = th_sender_new(&config, &reason);
    config.max_streams = 2 * TH_SOURCES_MAX; /* streams with their own keys are never evicted */
    config.key = keys->receive.bytes;
    if (!sessions->sender || !(sessions->receiver = th_receiver_new(&config, &reason)))
        return th_refuse("%s", reason);

    for (size_t i = 0; i < options->stream_count; i++)
        for (unsigned counter = TH_COUNTER_HOP; counter <= TH_COUNTER_INNER; counter++)
            th_receiver_set_roc(sessions->receiver, options->streams[i].ssrc, counter,
                                options->streams[i].roc[counter]);
    for (size_t i = 0; i < keys->stream_count; i++) {
        const struct th_file_key *key = &keys->streams[i].key;
        if (th_receiver_set_stream_key(sessions->receiver, keys->streams[i].ssrc, key->bytes,
                                       key->len))
            return th_refuse("out of memory");
    }
    return true;
}

struct th_keyfile *th_sessions_read(const struct th_sessions *sessions, char resolved[PATH_MAX])
{
    const char *name = sessions->options->keys;
    bool running = sessions->keys != NULL;
    *resolved = '\0';
    if (strcmp(name, "-") == 0 && running) {
        warnx("keys from standard input cannot be read again");
        return NULL;
    }
    if (strcmp(name, "-") == 0)
        return th_keyfile_read(STDIN_FILENO, "standard input");

    /* Links are resolved once, so that one that moves meanwhile cannot part keys from state. */
    if (!realpath(name, resolved))
        *resolved = '\0';
    /* A named pipe that nobody writes must not stall a running call. */
    int fd = open(*resolved ? resolved : name, O_RDONLY | O_CLOEXEC | (running ? O_NONBLOCK : 0));
    if (fd < 0) {
        warn("%s", name);
        return NULL;
    }
    fcntl(fd, F_SETFL, 0);
    struct th_keyfile *keys = th_keyfile_read(fd, name);
    close(fd);
    return keys;
}

bool th_sessions_open_state(struct th_sessions *sessions, const struct th_keyfile *keys,
                            const char *resolved, struct th_key_state *next)
{
    if (!sessions->options->state && !*resolved)
        return th_refuse("these keys are in no ordinary file, so they need --state FILE");
    char beside[PATH_MAX + sizeof(".state")];
    snprintf(beside, sizeof(beside), "%s.state", resolved);
    struct th_key_state_request request = {
        .state_path = sessions->options->state ? sessions->options->state : beside,
        .keys_path = *resolved ? sessions->options->keys : NULL};

    const struct th_file_key *used[TH_KEY_ROLES] = {[TH_ROLE_SEND_KEY] = &keys->send,
                                                    [TH_ROLE_INNER_KEY] =
                                                        keys->ekt.len ? &keys->ekt : &keys->inner,
                                                    [TH_ROLE_RECEIVE_KEY] = &keys->receive};
    struct th_key_id ids[TH_KEY_ROLES][2];
    for (size_t role = 0; role < TH_KEY_ROLES; role++) {
        const struct th_file_key *key = used[role];
        /* A GCM key with two zeros added is an AES-CM key with the same session keys. */
        bool padded =
            key->len == GCM_128_MASTER_LEN + 2 && th_load16(key->bytes + GCM_128_MASTER_LEN) == 0;
        ids[role][0] = th_key_id(key->bytes, padded ? GCM_128_MASTER_LEN : key->len);
        ids[role][1] = th_file_key_id(key);
        request.keys[role] = key->len ? &ids[role][0] : NULL;
        request.aliases[role] = padded ? &ids[role][1] : NULL;
    }
    return th_key_state_prepare(&sessions->state, &request, next);
}

bool th_sessions_start(struct th_sessions *sessions, const struct th_endpoint_options *options)
{
    *sessions = (struct th_sessions){.options = options};
    char resolved[PATH_MAX];
    struct th_key_state next = {0};
    sessions->keys = th_sessions_read(sessions, resolved);
    bool ok = sessions->keys && th_sessions_open_state(sessions, sessions->keys, resolved, &next);
    th_key_state_commit(&sessions->state, &next);
    return ok && th_past_keys_add(&sessions->past_keys, sessions->keys, sessions->keys) &&
           make_sessions(sessions, sessions->keys);
}

void th_sessions_clear(struct th_sessions *sessions)
{
    th_sender_free(sessions->sender);
    th_receiver_free(sessions->receiver);
    th_keyfile_free(sessions->keys);
    free(sessions->past_keys.items);
    th_key_state_close(&sessions->state);
}
