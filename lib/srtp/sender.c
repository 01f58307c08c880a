/* Setting up and rekeying a sending session. */
#include "srtp/sender.h"

#include <errno.h>
#include <openssl/crypto.h>
#include <openssl/rand.h>
#include <stdlib.h>

#define ANNOUNCE_MS 250 /* RFC 8870 4.3.1 */
#define RELAYED_INDEX (TH_COUNTER_RTCP + 1)

/* A sender's indexes go on across its keys, so its marks name none. */
static struct th_watermark_name mark_of(uint32_t ssrc, unsigned counter)
{
    return (struct th_watermark_name){.ssrc = ssrc, .counter = counter};
}

static void resume(struct th_sealed *sealed, const struct th_watermark *mark)
{
    if (!mark)
        return;
    th_replay_resume(&sealed->used, mark->next);
    sealed->running = mark->running;
}

static bool begin_stream(struct th_srtp_session *session, uint32_t ssrc, void *record)
{
    const struct th_watermarks *marks = &session->watermarks;
    struct th_send_stream *stream = record;
    resume(&stream->hop, th_watermarks_find(marks, mark_of(ssrc, TH_COUNTER_HOP)));
    resume(&stream->inner, th_watermarks_find(marks, mark_of(ssrc, TH_COUNTER_INNER)));
    stream->rtcp_next = th_watermarks_next(marks, mark_of(ssrc, TH_COUNTER_RTCP));
    stream->relayed_index = th_watermarks_next(marks, mark_of(ssrc, RELAYED_INDEX));
    return true;
}

static bool save(struct th_srtp_session *session, struct th_watermark_name name, uint64_t next,
                 bool running)
{
    if (next == 0)
        return true;
    struct th_watermark *mark = th_watermarks_raise(&session->watermarks, name, next);
    if (mark)
        mark->running = running;
    return mark;
}

static bool end_stream(struct th_srtp_session *session, uint32_t ssrc, void *record)
{
    const struct th_send_stream *stream = record;
    const struct th_sealed *hop = &stream->hop;
    const struct th_sealed *inner = &stream->inner;
    return save(session, mark_of(ssrc, TH_COUNTER_HOP), hop->used.next, hop->running) &&
           save(session, mark_of(ssrc, TH_COUNTER_INNER), inner->used.next, inner->running) &&
           save(session, mark_of(ssrc, TH_COUNTER_RTCP), stream->rtcp_next, false) &&
           save(session, mark_of(ssrc, RELAYED_INDEX), stream->relayed_index, false);
}

static const char *set_up(struct th_sender *sender, const struct th_session_config *config)
{
    static const struct th_stream_kind kind = {sizeof(struct th_send_stream), begin_stream,
                                               end_stream};
    const char *problem = th_srtp_session_init(&sender->session, config, &kind);
    if (problem || (!config->inner_key && !config->ekt_params))
        return problem;
    switch (th_sender_rekey_inner(sender, config->inner_key, config->inner_key_len,
                                  config->ekt_params)) {
    case 0:
        return NULL;
    case -EEXIST:
        return "key and inner_key are the same";
    case -EINVAL:
        return "the salt of inner_key is not that of ekt_params";
    default:
        return "out of memory or randomness";
    }
}

struct th_sender *th_sender_new(const struct th_session_config *config, const char **error)
{
    struct th_sender *sender = calloc(1, sizeof(*sender));
    const char *problem = sender ? set_up(sender, config) : "out of memory";
    if (!problem)
        return sender;
    if (error)
        *error = problem;
    th_sender_free(sender);
    return NULL;
}

void th_sender_free(struct th_sender *sender)
{
    if (!sender)
        return;
    th_srtp_session_clear(&sender->session);
    th_ekt_set_clear(&sender->ekt);
    explicit_bzero(sender, sizeof(*sender));
    free(sender);
}

int th_sender_skip_to(struct th_sender *sender, uint32_t ssrc, enum th_counter counter,
                      uint64_t index)
{
    if ((unsigned)counter > TH_COUNTER_RTCP ||
        index > (counter == TH_COUNTER_RTCP ? TH_SRTCP_LIMIT : TH_SRTP_LIMIT))
        return -EINVAL;
    th_srtp_session_tick(&sender->session);
    struct th_send_stream *stream = th_srtp_session_stream(&sender->session, ssrc);
    if (!stream)
        return -ENOSPC;
    if (counter == TH_COUNTER_RTCP) {
        if (index < stream->rtcp_next)
            return -ERANGE;
        stream->rtcp_next = index;
        return 0;
    }
    struct th_sealed *sealed = counter == TH_COUNTER_HOP ? &stream->hop : &stream->inner;
    if (index < sealed->used.next)
        return -ERANGE;
    th_replay_resume(&sealed->used, index);
    sealed->running = false;
    return 0;
}

int th_sender_set_roc(struct th_sender *sender, uint32_t ssrc, enum th_counter counter,
                      uint32_t roc)
{
    if (counter == TH_COUNTER_RTCP)
        return -EINVAL;
    return th_sender_skip_to(sender, ssrc, counter, (uint64_t)roc << 16);
}

void th_sender_forget(struct th_sender *sender, uint32_t ssrc)
{
    th_srtp_session_end_stream(&sender->session, ssrc);
}

static bool is_inner(const struct th_watermark *mark, const void *context)
{
    (void)context;
    return mark->counter == TH_COUNTER_INNER;
}

int th_sender_rekey(struct th_sender *sender, const uint8_t *key, size_t len, bool restart)
{
    struct th_srtp_session *session = &sender->session;
    int error = th_srtp_session_install(session, &session->hop, key, len, 0);
    if (error)
        return error == -EALREADY ? 0 : error;
    for (size_t i = 0; restart && i < session->streams.count; i++) {
        struct th_send_stream *stream = session->streams.slots[i].record;
        stream->hop = (struct th_sealed){0};
        stream->rtcp_next = 0;
    }
    if (restart)
        th_watermarks_prune(&session->watermarks, is_inner, NULL);
    return 0;
}

int th_sender_set_mki(struct th_sender *sender, const uint8_t *mki, size_t len)
{
    return th_srtp_session_set_mki(&sender->session, mki, len);
}

/* Receivers join the announced key to the set's salt, so no other salt can work. */
static int choose_key(const struct th_srtp_session *session, const struct th_ekt_set *set,
                      const uint8_t *key, size_t len, uint8_t *master)
{
    size_t key_len = th_srtp_session_key_len(session);
    if (!key) {
        memcpy(master + key_len, set->salt, TH_EKT_SALT_LEN);
        return RAND_priv_bytes(master, (int)key_len) == 1 ? 0 : -EIO;
    }
    if (len != key_len + TH_EKT_SALT_LEN ||
        CRYPTO_memcmp(key + key_len, set->salt, TH_EKT_SALT_LEN) != 0)
        return -EINVAL;
    memcpy(master, key, len);
    return 0;
}

static int announce(struct th_sender *sender, const struct th_ekt_set *set, unsigned epoch,
                    const uint8_t *key, size_t len)
{
    struct th_srtp_session *session = &sender->session;
    bool same_spi = sender->ekt.cipher && sender->ekt.spi == set->spi;
    if (same_spi && !th_key_id_equal(&sender->ekt.id, &set->id))
        return -EEXIST;
    if (epoch > UINT16_MAX || (same_spi && epoch <= sender->announced.epoch))
        return -ERANGE;

    struct th_ekt_message next = {.epoch = (uint16_t)epoch};
    int error = choose_key(session, set, key, len, next.master);
    if (!error)
        error = th_srtp_session_install(session, &session->inner, next.master,
                                        th_suite_master_len(session->suite), ANNOUNCE_MS);
    if (!error)
        sender->announced = next;
    explicit_bzero(&next, sizeof(next));
    for (size_t i = 0; !error && i < session->streams.count; i++)
        ((struct th_send_stream *)session->streams.slots[i].record)->full_fields = 0;
    return error;
}

static int change_ekt_set(struct th_sender *sender, const struct th_ekt_params *params,
                          const uint8_t *key, size_t len)
{
    struct th_ekt_set set;
    int error = sender->session.ekt ? th_ekt_set_init(&set, params, true) : -EINVAL;
    if (error)
        return error;
    error = announce(sender, &set, params->epoch, key, len);
    th_ekt_set_clear(error ? &set : &sender->ekt);
    if (!error)
        sender->ekt = set;
    explicit_bzero(&set, sizeof(set));
    /* RFC 8870 4.5: a new EKT key needs a new master key. */
    return error == -EALREADY ? -EEXIST : error;
}

int th_sender_rekey_inner(struct th_sender *sender, const uint8_t *key, size_t len,
                          const struct th_ekt_params *ekt)
{
    if (ekt)
        return change_ekt_set(sender, ekt, key, len);
    int error =
        sender->ekt.cipher
            ? announce(sender, &sender->ekt, sender->announced.epoch + 1U, key, len)
            : th_srtp_session_install(&sender->session, &sender->session.inner, key, len, 0);
    return error == -EALREADY ? 0 : error;
}
