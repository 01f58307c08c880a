/* Setting up a receiving session, and what an application tells or asks it. */
#include "srtp/receiver.h"

#include <errno.h>
#include <stdlib.h>

#include "srtp/ekt_field.h"

static bool begin_stream(struct th_srtp_session *session, uint32_t ssrc, void *record)
{
    struct th_receive_stream *stream = record;
    stream->ssrc = ssrc;
    return th_stream_keys_restore((struct th_receiver *)session, stream);
}

static bool end_stream(struct th_srtp_session *session, uint32_t ssrc, void *record)
{
    struct th_receiver *receiver = (struct th_receiver *)session;
    struct th_receive_stream *stream = record;
    for (enum th_counter counter = TH_COUNTER_HOP; counter <= TH_COUNTER_RTCP; counter++) {
        struct th_stream_count count = {session, &stream->windows[counter], ssrc, counter};
        const struct th_keyring *ring =
            counter == TH_COUNTER_INNER ? th_stream_keyring(receiver, stream) : &session->hop;
        if (!th_key_windows_save(&count, ring->current))
            return false;
    }
    th_stream_keys_clear(&stream->keys);
    return true;
}

static const char *set_up(struct th_receiver *receiver, const struct th_session_config *config)
{
    static const struct th_stream_kind kind = {sizeof(struct th_receive_stream), begin_stream,
                                               end_stream};
    receiver->given_keys = (struct th_streams){.record_size = TH_MASTER_MAX, .max = SIZE_MAX};
    const char *problem = th_srtp_session_init(&receiver->session, config, &kind);
    if (problem)
        return problem;
    receiver->overlap_ms = config->overlap_ms ? config->overlap_ms : TH_OVERLAP_DEFAULT_MS;
    int error = 0;
    if (config->inner_key)
        error = th_receiver_rekey_inner(receiver, config->inner_key, config->inner_key_len);
    if (error == -EEXIST)
        return "key and inner_key are the same";
    if (!error && config->ekt_params)
        error = th_receiver_add_ekt(receiver, config->ekt_params);
    return error ? "out of memory" : NULL;
}

struct th_receiver *th_receiver_new(const struct th_session_config *config, const char **error)
{
    struct th_receiver *receiver = calloc(1, sizeof(*receiver));
    const char *problem = receiver ? set_up(receiver, config) : "out of memory";
    if (problem) {
        th_receiver_free(receiver);
        if (error)
            *error = problem;
        return NULL;
    }
    return receiver;
}

void th_receiver_free(struct th_receiver *receiver)
{
    if (!receiver)
        return;
    const struct th_streams *streams = &receiver->session.streams;
    for (size_t i = 0; i < streams->count; i++)
        th_stream_keys_clear(&((struct th_receive_stream *)streams->slots[i].record)->keys);
    for (size_t i = 0; i < receiver->given_keys.count; i++)
        explicit_bzero(receiver->given_keys.slots[i].record, TH_MASTER_MAX);
    th_streams_clear(&receiver->given_keys);
    for (size_t i = 0; i < TH_EKT_SETS; i++)
        th_ekt_set_clear(&receiver->ekt[i].set);
    free(receiver->used_sets.ids);
    th_srtp_session_clear(&receiver->session);
    explicit_bzero(receiver, sizeof(*receiver));
    free(receiver);
}

static bool key_can_come(const struct th_watermark *mark, const void *context)
{
    const struct th_receiver *receiver = context;
    return mark->ekt_set >= th_receiver_oldest_set(receiver) ||
           th_srtp_session_has_key(&receiver->session, mark->key);
}

/* A retired key is never accepted again, so its marks have nothing left to refuse. */
static void drop_retired_marks(struct th_receiver *receiver)
{
    th_watermarks_prune(&receiver->session.watermarks, key_can_come, receiver);
    receiver->session.all_live_until_ms = 0; /* a silent stream may now have room for its marks */
}

void th_receiver_tick(struct th_receiver *receiver)
{
    struct th_srtp_session *session = &receiver->session;
    struct th_keyring *rings[] = {&session->hop, &session->inner};
    th_srtp_session_tick(session);
    for (size_t i = 0; i < 2; i++) {
        if (rings[i]->previous && session->now_ms >= rings[i]->previous_until_ms) {
            th_keyring_expire(rings[i]);
            drop_retired_marks(receiver);
        }
    }
}

static struct th_receive_stream *get_stream(struct th_receiver *receiver, uint32_t ssrc)
{
    th_receiver_tick(receiver);
    return th_srtp_session_stream(&receiver->session, ssrc);
}

void th_receiver_forget(struct th_receiver *receiver, uint32_t ssrc)
{
    th_stream_keys_forget_given(receiver, ssrc);
    th_srtp_session_end_stream(&receiver->session, ssrc);
    /* If it had to stay, for want of room for its marks, its keys go all the same. */
    struct th_receive_stream *stream = th_streams_find(&receiver->session.streams, ssrc);
    if (stream)
        th_stream_keys_clear(&stream->keys);
}

int th_receiver_set_roc(struct th_receiver *receiver, uint32_t ssrc, enum th_counter counter,
                        uint32_t roc)
{
    if (counter != TH_COUNTER_HOP && counter != TH_COUNTER_INNER)
        return -EINVAL;
    struct th_receive_stream *stream = get_stream(receiver, ssrc);
    if (!stream)
        return -ENOSPC;
    stream->windows[counter].declared = true;
    stream->windows[counter].roc = roc;
    return 0;
}

int th_receiver_get_position(const struct th_receiver *receiver, uint32_t ssrc,
                             enum th_counter counter, struct th_position *position)
{
    if ((unsigned)counter > TH_COUNTER_RTCP)
        return -EINVAL;
    const struct th_receive_stream *stream = th_streams_find(&receiver->session.streams, ssrc);
    if (!stream)
        return -ENOENT;
    const struct th_key_window *window =
        &stream->windows[counter].window[stream->windows[counter].latest];
    if (window->replay.next == 0)
        return -ENOENT;
    memcpy(position->key_id, window->key.bytes, sizeof(position->key_id));
    position->next = window->replay.next;
    return 0;
}

int th_receiver_skip_to(struct th_receiver *receiver, uint32_t ssrc, enum th_counter counter,
                        const struct th_position *position)
{
    if ((unsigned)counter > TH_COUNTER_RTCP ||
        position->next > (counter == TH_COUNTER_RTCP ? TH_SRTCP_LIMIT : TH_SRTP_LIMIT))
        return -EINVAL;
    struct th_key_id key;
    memcpy(key.bytes, position->key_id, sizeof(key.bytes));
    struct th_watermark *mark = th_watermarks_raise(
        &receiver->session.watermarks, th_watermark_of(&key, ssrc, counter), position->next);
    if (!mark)
        return -ENOMEM;
    /* A key that the session does not have yet may still come. */
    if (!th_srtp_session_has_key(&receiver->session, mark->key))
        mark->ekt_set = TH_KEEP_ALWAYS;
    struct th_receive_stream *stream = th_streams_find(&receiver->session.streams, ssrc);
    if (stream)
        th_key_windows_skip_to(&stream->windows[counter], &key, position->next);
    return 0;
}

static int replace_key(struct th_receiver *receiver, struct th_keyring *ring, const uint8_t *key,
                       size_t len)
{
    bool cuts_overlap = ring->previous;
    int error = th_srtp_session_install(&receiver->session, ring, key, len, receiver->overlap_ms);
    if (!error && cuts_overlap)
        drop_retired_marks(receiver);
    return error == -EALREADY ? 0 : error;
}

int th_receiver_rekey(struct th_receiver *receiver, const uint8_t *key, size_t len)
{
    return replace_key(receiver, &receiver->session.hop, key, len);
}

int th_receiver_set_mki(struct th_receiver *receiver, const uint8_t *mki, size_t len)
{
    return th_srtp_session_set_mki(&receiver->session, mki, len);
}

int th_receiver_rekey_inner(struct th_receiver *receiver, const uint8_t *key, size_t len)
{
    return replace_key(receiver, &receiver->session.inner, key, len);
}

int th_receiver_set_stream_key(struct th_receiver *receiver, uint32_t ssrc,
                               const uint8_t *inner_key, size_t len)
{
    struct th_receive_stream *stream = get_stream(receiver, ssrc);
    return stream ? th_stream_keys_give(receiver, stream, inner_key, len) : -ENOSPC;
}

static const struct th_numbered_set *find_set(const struct th_receiver *receiver, uint16_t spi)
{
    for (size_t i = 0; i < TH_EKT_SETS; i++)
        if (receiver->ekt[i].number && receiver->ekt[i].set.spi == spi)
            return &receiver->ekt[i];
    return NULL;
}

/* Returns 0, -EALREADY if the receiver has the set, or an error for the application. */
static int number_set(struct th_receiver *receiver, struct th_numbered_set *added)
{
    const struct th_key_id *id = &added->set.id;
    const struct th_numbered_set *known = find_set(receiver, added->set.spi);
    if (known)
        return th_key_id_equal(&known->set.id, id) ? -EALREADY : -EEXIST;
    /* Anyone can change a field's SPI, so one key under two SPIs must count as one set. */
    added->number = receiver->ekt[0].number;
    if (th_key_id_equal(&receiver->ekt[0].set.id, id))
        return 0;
    if (th_key_ids_have(&receiver->used_sets, id))
        return -EEXIST;
    added->number++;
    return th_key_ids_add(&receiver->used_sets, id) ? 0 : -ENOMEM;
}

int th_receiver_add_ekt(struct th_receiver *receiver, const struct th_ekt_params *ekt)
{
    if (!receiver->session.ekt || !receiver->session.is_double)
        return -EINVAL;
    struct th_numbered_set added;
    int error = th_ekt_set_init(&added.set, ekt, false);
    if (error)
        return error;
    error = number_set(receiver, &added);
    if (error) {
        th_ekt_set_clear(&added.set);
        return error == -EALREADY ? 0 : error;
    }
    th_ekt_set_clear(&receiver->ekt[TH_EKT_SETS - 1].set);
    memmove(receiver->ekt + 1, receiver->ekt, (TH_EKT_SETS - 1) * sizeof(added));
    receiver->ekt[0] = added;
    explicit_bzero(&added, sizeof(added));
    drop_retired_marks(receiver);
    return 0;
}

enum th_status th_receiver_read_ekt(const struct th_receiver *receiver, uint32_t ssrc,
                                    const uint8_t *field, size_t len, struct th_announcement *out)
{
    out->set = 0;
    if (receiver->ekt[0].number == 0 || field[len - 1] != TH_EKT_FULL)
        return TH_OK;
    const struct th_numbered_set *found = find_set(receiver, th_ekt_spi(field, len));
    if (!found || !th_ekt_read(&found->set, field, len, th_srtp_session_key_len(&receiver->session),
                               &out->message))
        return TH_BAD_EKT;
    if (out->message.ssrc == ssrc) /* step 5: another stream's field is only discarded */
        out->set = found->number;
    return TH_OK;
}
