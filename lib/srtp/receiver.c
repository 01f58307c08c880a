/* The keys of a receiving session: those it is given, and those it learns by EKT. */
#include "srtp/receiver.h"

#include <errno.h>
#include <stdlib.h>

#include "srtp/ekt_field.h"

static const char *set_up(struct th_receiver *receiver, const struct th_session_config *config)
{
    const char *why = th_session_init(&receiver->session, config, sizeof(struct th_receive_stream));
    if (why)
        return why;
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

struct th_receiver *th_receiver_new(const struct th_session_config *config, const char **why)
{
    struct th_receiver *receiver = calloc(1, sizeof(*receiver));
    const char *problem = receiver ? set_up(receiver, config) : "out of memory";
    if (problem) {
        th_receiver_free(receiver);
        if (why)
            *why = problem;
        return NULL;
    }
    return receiver;
}

void th_receiver_free(struct th_receiver *receiver)
{
    if (!receiver)
        return;
    struct th_streams *streams = &receiver->session.streams;
    while (streams->count > 0)
        th_receiver_forget(receiver, streams->slots[streams->count - 1].ssrc);
    for (size_t i = 0; i < TH_EKT_SETS; i++)
        th_ekt_set_clear(&receiver->ekt[i]);
    th_session_clear(&receiver->session);
    explicit_bzero(receiver, sizeof(*receiver));
    free(receiver);
}

void th_receiver_forget(struct th_receiver *receiver, uint32_t ssrc)
{
    struct th_receive_stream *stream = th_streams_find(&receiver->session.streams, ssrc);
    if (stream)
        th_keyring_clear(&stream->own_keys);
    th_streams_remove(&receiver->session.streams, ssrc);
}

int th_receiver_set_roc(struct th_receiver *receiver, uint32_t ssrc, enum th_counter counter,
                        uint32_t roc)
{
    if (counter != TH_COUNTER_HOP && counter != TH_COUNTER_INNER)
        return -EINVAL;
    struct th_receive_stream *stream = th_streams_get(&receiver->session.streams, ssrc);
    if (!stream)
        return -ENOSPC;
    struct th_tracks *tracks = counter == TH_COUNTER_HOP ? &stream->hop : &stream->inner;
    tracks->declared = true;
    tracks->roc = roc;
    return 0;
}

static int replace_key(struct th_receiver *receiver, struct th_keyring *ring, const uint8_t *key,
                       size_t len)
{
    int error = th_session_install(&receiver->session, ring, key, len, receiver->overlap_ms);
    return error == -EALREADY ? 0 : error;
}

int th_receiver_rekey(struct th_receiver *receiver, const uint8_t *key, size_t len)
{
    return replace_key(receiver, &receiver->session.hop, key, len);
}

int th_receiver_set_mki(struct th_receiver *receiver, const uint8_t *mki, size_t len)
{
    return th_session_set_mki(&receiver->session, mki, len);
}

int th_receiver_rekey_inner(struct th_receiver *receiver, const uint8_t *key, size_t len)
{
    return replace_key(receiver, &receiver->session.inner, key, len);
}

int th_receiver_set_stream_key(struct th_receiver *receiver, uint32_t ssrc,
                               const uint8_t *inner_key, size_t len)
{
    struct th_receive_stream *stream = th_streams_get(&receiver->session.streams, ssrc);
    return stream ? replace_key(receiver, &stream->own_keys, inner_key, len) : -ENOSPC;
}

/* Also gives the set's number, counted from 1 in the order of adding. */
static const struct th_ekt_set *find_set(const struct th_receiver *receiver, uint16_t spi,
                                         uint64_t *number)
{
    uint64_t added = receiver->ekt_sets_added;
    for (*number = added; *number > 0 && added - *number < TH_EKT_SETS; --*number)
        if (receiver->ekt[*number % TH_EKT_SETS].spi == spi)
            return &receiver->ekt[*number % TH_EKT_SETS];
    return NULL;
}

int th_receiver_add_ekt(struct th_receiver *receiver, const struct th_ekt_params *ekt)
{
    if (!receiver->session.ekt || !receiver->session.is_double)
        return -EINVAL;
    struct th_ekt_set set;
    int error = th_ekt_set_init(&set, ekt, false);
    if (error)
        return error;
    uint64_t number = 0;
    const struct th_ekt_set *known = find_set(receiver, set.spi, &number);
    if (known) {
        error = th_key_id_equal(&known->id, &set.id) ? 0 : -EEXIST;
        th_ekt_set_clear(&set);
        return error;
    }
    struct th_ekt_set *place = &receiver->ekt[++receiver->ekt_sets_added % TH_EKT_SETS];
    th_ekt_set_clear(place);
    *place = set;
    explicit_bzero(&set, sizeof(set));
    return 0;
}

enum th_status th_receiver_read_ekt(const struct th_receiver *receiver, uint32_t ssrc,
                                    const uint8_t *field, size_t len, struct th_announcement *out)
{
    out->rank = 0;
    if (receiver->ekt_sets_added == 0 || field[len - 1] != TH_EKT_FULL)
        return TH_OK;
    uint64_t number = 0;
    const struct th_ekt_set *set = find_set(receiver, th_ekt_spi(field, len), &number);
    if (!set ||
        !th_ekt_read(set, field, len, th_session_key_len(&receiver->session), &out->message))
        return TH_BAD_EKT;
    if (out->message.ssrc == ssrc) /* step 5: another stream's field is only discarded */
        out->rank = number << 16 | out->message.epoch;
    return TH_OK;
}

/*
 * No tag covers the epoch, so a relay could raise it on an old field. The keyring refuses a key
 * that it has had, and the epoch then stays where it was.
 */
void th_receiver_learn(struct th_receiver *receiver, struct th_receive_stream *stream,
                       const struct th_announcement *announcement)
{
    struct th_session *session = &receiver->session;
    if (announcement->rank > stream->ekt_rank &&
        th_session_install(session, &stream->own_keys, announcement->message.master,
                           th_suite_master_len(session->suite), receiver->overlap_ms) == 0)
        stream->ekt_rank = announcement->rank;
}
