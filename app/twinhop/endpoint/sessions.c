/* From the key file to its state and to libtwinhop's sessions. */
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "participant.h"
#include "scan.h"

#define GCM_128_MASTER_LEN 28

static bool make_sessions(struct th_participant *self, const struct th_keyfile *keys)
{
    const struct th_endpoint_options *options = &self->options;
    self->suite = keys->suite;
    self->ekt = keys->ekt.len > 0;
    uint16_t epoch = 0;
    if (self->ekt && !th_take_epoch(&self->state.file, &self->state.keys[TH_ROLE_INNER_KEY].marks,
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
                                       .ekt_params = self->ekt ? &ekt : NULL,
                                       .max_streams = TH_SOURCES_MAX,
                                       .crypto_driver = options->crypto};
    const char *why = NULL;
    self->sender = th_sender_new(&config, &why);
    config.max_streams = 2 * TH_SOURCES_MAX; /* streams with keys of their own stay there */
    config.key = keys->receive.bytes;
    if (!self->sender || !(self->receiver = th_receiver_new(&config, &why)))
        return th_refuse("%s", why);

    for (size_t i = 0; i < options->stream_count; i++)
        for (unsigned counter = TH_COUNTER_HOP; counter <= TH_COUNTER_INNER; counter++)
            th_receiver_set_roc(self->receiver, options->streams[i].ssrc, counter,
                                options->streams[i].roc[counter]);
    for (size_t i = 0; i < keys->stream_count; i++) {
        const struct th_file_key *key = &keys->streams[i].key;
        if (th_receiver_set_stream_key(self->receiver, keys->streams[i].ssrc, key->bytes, key->len))
            return th_refuse("out of memory");
    }
    return true;
}

struct th_keyfile *th_sessions_read(const struct th_participant *self, char resolved[PATH_MAX])
{
    const char *name = self->options.keys;
    bool running = self->keys != NULL;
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

bool th_sessions_open_state(struct th_participant *self, const struct th_keyfile *keys,
                            const char *resolved, struct th_state *next)
{
    if (!self->options.state && !*resolved)
        return th_refuse("these keys are in no ordinary file, so they need --state FILE");
    char beside[PATH_MAX + sizeof(".state")];
    snprintf(beside, sizeof(beside), "%s.state", resolved);
    struct th_state_request request = {.state_path =
                                           self->options.state ? self->options.state : beside,
                                       .keys_path = *resolved ? self->options.keys : NULL};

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
    return th_state_prepare(&self->state, &request, next);
}

bool th_sessions_start(struct th_participant *self)
{
    char resolved[PATH_MAX];
    struct th_state next = {0};
    self->keys = th_sessions_read(self, resolved);
    bool ok = self->keys && th_sessions_open_state(self, self->keys, resolved, &next);
    th_state_commit(&self->state, &next);
    return ok && th_reload_remember(self, self->keys) && make_sessions(self, self->keys);
}

void th_sessions_clear(struct th_participant *self)
{
    th_sender_free(self->sender);
    th_receiver_free(self->receiver);
    th_keyfile_free(self->keys);
    free(self->past_keys);
    th_state_close(&self->state);
}
