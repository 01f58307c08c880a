#include "srtp/session.h"

#include <errno.h>

#include "srtp/ekt.h"

static const char *check_keys(const struct th_session_config *config)
{
    size_t len = th_suite_master_len(config->suite);
    bool is_double = th_suite_is_double(config->suite);
    if (len == 0)
        return "unknown suite";
    if (is_double && config->key_len == 2 * len)
        return "key is a whole double key: give its outer half, and the inner half as inner_key";
    if (!config->key || config->key_len != len)
        return "key is not as long as the suite's master key and salt";
    if (!is_double && (config->inner_key || config->ekt_params))
        return "inner_key and ekt_params need a double suite";
    if (config->inner_key && config->inner_key_len != len)
        return "inner_key is not as long as the suite's master key and salt";
    if (config->ekt_params && !th_ekt_params_valid(config->ekt_params))
        return "ekt_params need a salt, and a key of 16 or 32 bytes";
    return NULL;
}

static const char *take_privacy(struct th_srtp_session *session,
                                const struct th_session_config *config)
{
    if ((unsigned)config->cryptex > TH_CRYPTEX_MODE_REQUIRED)
        return "unknown cryptex mode";
    session->cryptex = config->cryptex;
    for (size_t i = 0; i < config->encrypted_id_count; i++) {
        if (!config->encrypted_ids || config->encrypted_ids[i] == 0)
            return "encrypted_ids must be from 1 to 255";
        th_id_set_add(&session->encrypted_ids, config->encrypted_ids[i]);
    }
    return NULL;
}

const char *th_srtp_session_init(struct th_srtp_session *session,
                                 const struct th_session_config *config,
                                 const struct th_stream_kind *kind)
{
    const char *problem = check_keys(config);
    if (!problem)
        problem = take_privacy(session, config);
    if (problem)
        return problem;
    if (config->max_streams > TH_STREAMS_MAX)
        return "max_streams is above 65536";
    session->crypto = th_crypto_new(config->crypto_driver, &problem);
    if (!session->crypto)
        return problem;

    session->suite = config->suite;
    session->is_double = th_suite_is_double(config->suite);
    session->ekt = config->ekt || config->ekt_params;
    session->kind = kind;
    session->silence_ms = TH_STREAM_SILENCE_MS;
    session->watermarks.max = TH_WATERMARKS_MAX;
    session->streams.record_size = kind->size;
    session->streams.max = config->max_streams ? config->max_streams : TH_STREAMS_DEFAULT;
    th_batch_init(&session->batch, session->crypto);
    if (th_srtp_session_install(session, &session->hop, config->key, config->key_len, 0) < 0)
        return "out of memory";
    return NULL;
}

void th_srtp_session_clear(struct th_srtp_session *session)
{
    th_keyring_clear(&session->hop);
    th_keyring_clear(&session->inner);
    th_streams_clear(&session->streams);
    th_watermarks_clear(&session->watermarks);
    if (session->crypto)
        th_crypto_free(session->crypto);
}

int th_srtp_session_install(struct th_srtp_session *session, struct th_keyring *ring,
                            const uint8_t *key, size_t len, unsigned overlap_ms)
{
    bool hop = ring == &session->hop;
    if (!key || len != th_suite_master_len(session->suite) || (!hop && !session->is_double))
        return -EINVAL;
    /* The two layers form the same nonces, so under one key the second would undo the first. */
    struct th_key_id id = th_key_id(key, len);
    if (th_keyring_has_had(hop ? &session->inner : &session->hop, &id))
        return -EEXIST;
    int error = th_keyring_install(ring, session->crypto, session->suite, key, overlap_ms);
    if (!error && hop) {
        th_layer_set_privacy(&ring->current->layer, session->cryptex, &session->encrypted_ids);
        th_layer_set_mki(&ring->current->layer, session->mki, session->mki_len);
    }
    return error;
}

bool th_srtp_session_has_key(const struct th_srtp_session *session, uint64_t id)
{
    const struct th_master *keys[] = {session->hop.current, session->hop.previous,
                                      session->inner.current, session->inner.previous};
    for (size_t i = 0; i < sizeof(keys) / sizeof(keys[0]); i++)
        if (keys[i] && th_key_id_short(&keys[i]->id) == id)
            return true;
    return false;
}

int th_srtp_session_set_mki(struct th_srtp_session *session, const uint8_t *mki, size_t len)
{
    /* RFC 8870 forbids an MKI beside EKT, which also keeps a packet within TH_PROTECT_GROWTH. */
    if (len > TH_MKI_MAX || (len > 0 && (!mki || session->ekt)))
        return -EINVAL;
    if (len > 0)
        memcpy(session->mki, mki, len);
    session->mki_len = len;
    th_layer_set_mki(&session->hop.current->layer, mki, len);
    return 0;
}
