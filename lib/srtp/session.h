/* The part of a session that both directions have. */
#pragma once

#include <twinhop/session.h>

#include "srtp/batch.h"
#include "srtp/keyring.h"
#include "srtp/streams.h"
#include "srtp/watermarks.h"

/* The first member of every stream's record. */
struct th_activity {
    uint64_t live_until_ms; /* from then on another stream may take its place */
};

struct th_srtp_session;

/* What the streams of the two directions do differently. Each call returns false without room. */
struct th_stream_kind {
    size_t size;
    /* Fills a zeroed record from what the SSRC left when it last ended. */
    bool (*begin)(struct th_srtp_session *, uint32_t ssrc, void *record);
    /* Leaves the stream's watermarks, and frees what its record holds. */
    bool (*end)(struct th_srtp_session *, uint32_t ssrc, void *record);
};

struct th_srtp_session {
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
    const struct th_stream_kind *kind;
    struct th_streams streams;
    struct th_watermarks watermarks;
    uint64_t now_ms;            /* as of the start of the call */
    uint64_t all_live_until_ms; /* no stream falls silent before then */
    unsigned silence_ms;        /* above 0, so that no stream ends while a burst refers to it */
    struct th_batch batch;
};

/* Checks the settings and installs the hop key. Returns NULL, or what is wrong. */
const char *th_srtp_session_init(struct th_srtp_session *session,
                                 const struct th_session_config *config,
                                 const struct th_stream_kind *kind);
/* This is also safe after th_srtp_session_init() has failed on zeroed memory. */
void th_srtp_session_clear(struct th_srtp_session *session);

/*
 * Installs a key in `ring`: the session's `hop` or `inner`. Returns as
 * th_keyring_install(), or -EINVAL. A key of the other layer counts as used.
 */
int th_srtp_session_install(struct th_srtp_session *session, struct th_keyring *ring,
                            const uint8_t *key, size_t len, unsigned overlap_ms);

int th_srtp_session_set_mki(struct th_srtp_session *session, const uint8_t *mki, size_t len);

/* Whether th_key_id_short() of a hop key or a shared inner key that is still in use is `id`. */
bool th_srtp_session_has_key(const struct th_srtp_session *session, uint64_t id);

static inline void th_srtp_session_tick(struct th_srtp_session *session)
{
    session->now_ms = th_monotonic_ms();
}

static inline void th_srtp_session_keep_alive(const struct th_srtp_session *session,
                                              struct th_activity *activity)
{
    activity->live_until_ms = session->now_ms + session->silence_ms;
}

/*
 * Finds or begins a stream, and keeps it alive. At the cap it ends those that are silent or have
 * said BYE, and returns NULL if there are none.
 */
void *th_srtp_session_stream(struct th_srtp_session *session, uint32_t ssrc);
void th_srtp_session_end_stream(struct th_srtp_session *session, uint32_t ssrc);
/* Lets the streams that say BYE give up their places. The compound must be plain and authentic. */
void th_srtp_session_note_byes(struct th_srtp_session *session, const uint8_t *compound,
                               size_t len);

/* Returns the length of the master key alone, without its salt. */
static inline size_t th_srtp_session_key_len(const struct th_srtp_session *session)
{
    return session->hop.current->layer.key_len;
}
