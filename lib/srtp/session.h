/* The part of a session that both directions have. */
#pragma once

#include <twinhop/session.h>

#include "srtp/batch.h"
#include "srtp/keyring.h"
#include "srtp/streams.h"

struct th_session {
    struct th_crypto *crypto;
    enum th_suite suite;
    bool is_double;
    bool ekt;
    enum th_cryptex cryptex;
    struct th_id_set encrypted_ids;
    uint8_t mki[TH_MKI_MAX];
    size_t mki_len;
    struct th_keyring hop;
    struct th_keyring inner;
    struct th_streams streams;
    struct th_batch batch;
};

/* Checks the settings and installs the hop key. Returns NULL, or what is wrong. */
const char *th_session_init(struct th_session *session, const struct th_session_config *config,
                            size_t stream_size);
/* Also after a failed th_session_init() of zeroed memory. */
void th_session_clear(struct th_session *session);

/*
 * Installs a key in `ring`: the hop's, or any that holds inner keys. Returns as
 * th_keyring_install(), or -EINVAL. A key of the other layer counts as used.
 */
int th_session_install(struct th_session *session, struct th_keyring *ring, const uint8_t *key,
                       size_t len, unsigned overlap_ms);

int th_session_set_mki(struct th_session *session, const uint8_t *mki, size_t len);

/* The master key alone, without its salt. */
static inline size_t th_session_key_len(const struct th_session *session)
{
    return session->hop.current->layer.key_len;
}
