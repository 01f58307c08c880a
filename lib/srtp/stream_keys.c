#include "srtp/stream_keys.h"

#include <errno.h>

/* A change of key marks the new key, the old key, its displaced window and the parameter set. */
#define MARKS_PER_CHANGE 4

static struct th_watermark_name key_mark(const struct th_receive_stream *stream,
                                         const struct th_key_id *id)
{
    return th_watermark_of(id, stream->ssrc, TH_COUNTER_INNER);
}

/* Names the mark that holds the number of the newest parameter set that the stream has used. */
static struct th_watermark_name set_mark(const struct th_receive_stream *stream)
{
    return (struct th_watermark_name){.ssrc = stream->ssrc, .counter = TH_COUNTER_RTCP + 1};
}

static bool holds(const struct th_master *key, const struct th_key_id *id)
{
    return key && th_key_id_equal(&key->id, id);
}

static bool was_replaced(const struct th_srtp_session *session,
                         const struct th_receive_stream *stream, const struct th_key_id *id)
{
    const struct th_watermark *mark =
        th_watermarks_find(&session->watermarks, key_mark(stream, id));
    return mark && mark->replaced;
}

/* The marks of a key that the session has retired are gone, so its packets would pass again. */
static bool is_barred(const struct th_srtp_session *session, const struct th_receive_stream *stream,
                      const struct th_key_id *id)
{
    return th_keyring_has_had(&session->hop, id) ||
           (th_keyring_has_had(&session->inner, id) &&
            !th_srtp_session_has_key(session, th_key_id_short(id)) &&
            !th_watermarks_find(&session->watermarks, key_mark(stream, id)));
}

/* The caller of this and of the next two functions has reserved room for the marks. */
static struct th_watermark *keep_mark(struct th_srtp_session *session,
                                      struct th_watermark_name name, uint64_t next, uint32_t set)
{
    struct th_watermark *mark = th_watermarks_raise(&session->watermarks, name, next);
    if (set > mark->ekt_set)
        mark->ekt_set = set;
    return mark;
}

static void mark_current(struct th_receiver *receiver, struct th_receive_stream *stream,
                         struct th_key_order order)
{
    struct th_srtp_session *session = &receiver->session;
    stream->keys.current = order;
    keep_mark(session, key_mark(stream, &stream->keys.ring.current->id), 0,
              order.set ? order.set : TH_KEEP_ALWAYS)
        ->replaced = false;
    if (order.set > th_receiver_oldest_set(receiver))
        keep_mark(session, set_mark(stream), order.set, order.set);
}

static void make_current(struct th_receiver *receiver, struct th_receive_stream *stream,
                         struct th_master *key, struct th_key_order order)
{
    struct th_stream_keys *keys = &stream->keys;
    if (keys->ring.current)
        keep_mark(&receiver->session, key_mark(stream, &keys->ring.current->id), 0,
                  keys->current.set)
            ->replaced = true;
    if (key == keys->ring.previous) {
        keys->ring.previous = keys->ring.current;
        keys->ring.current = key;
    } else {
        th_keyring_push(&keys->ring, key, receiver->overlap_ms);
    }
    /* What the application has replaced, EKT must not restore. */
    keys->previous = (struct th_key_evidence){.order = order.set ? keys->current : order};
    mark_current(receiver, stream, order);
}

static void drop_announced(struct th_stream_keys *keys, const struct th_key_id *id)
{
    for (size_t i = 0; i < TH_ANNOUNCED_KEYS; i++)
        if (holds(keys->announced[i].key, id))
            th_master_free(&keys->announced[i].key);
}

int th_stream_keys_give(struct th_receiver *receiver, struct th_receive_stream *stream,
                        const uint8_t *key, size_t len)
{
    struct th_srtp_session *session = &receiver->session;
    if (!key || len != th_suite_master_len(session->suite) || !session->is_double)
        return -EINVAL;
    struct th_key_id id = th_key_id(key, len);
    if (holds(stream->keys.ring.current, &id))
        return 0;
    if (was_replaced(session, stream, &id) || is_barred(session, stream, &id))
        return -EEXIST;
    if (!th_watermarks_reserve(&session->watermarks, MARKS_PER_CHANGE))
        return -ENOMEM;
    struct th_master *master = th_master_new(session->crypto, session->suite, key);
    uint8_t *copy = master ? th_streams_get(&receiver->given_keys, stream->ssrc) : NULL;
    if (!copy) {
        th_master_free(&master);
        return -ENOMEM;
    }
    memcpy(copy, key, len);
    drop_announced(&stream->keys, &id);
    make_current(receiver, stream, master, (struct th_key_order){0});
    return 0;
}

bool th_stream_keys_restore(struct th_receiver *receiver, struct th_receive_stream *stream)
{
    const uint8_t *key = th_streams_find(&receiver->given_keys, stream->ssrc);
    if (key)
        stream->keys.ring.current =
            th_master_new(receiver->session.crypto, receiver->session.suite, key);
    return !key || stream->keys.ring.current;
}

void th_stream_keys_forget_given(struct th_receiver *receiver, uint32_t ssrc)
{
    uint8_t *key = th_streams_find(&receiver->given_keys, ssrc);
    if (key)
        explicit_bzero(key, TH_MASTER_MAX);
    th_streams_remove(&receiver->given_keys, ssrc);
}

void th_stream_keys_clear(struct th_stream_keys *keys)
{
    th_keyring_clear(&keys->ring);
    for (size_t i = 0; i < TH_ANNOUNCED_KEYS; i++)
        th_master_free(&keys->announced[i].key);
    *keys = (struct th_stream_keys){0};
}

/* Whoever has left a conference still has its old EKT keys, so a stream never returns to one. */
static bool is_outdated(const struct th_receiver *receiver, const struct th_receive_stream *stream,
                        uint32_t set)
{
    return set < th_receiver_oldest_set(receiver) ||
           set < th_watermarks_next(&receiver->session.watermarks, set_mark(stream));
}

static void add_announced(struct th_stream_keys *keys, struct th_master *key,
                          struct th_key_order order)
{
    if (keys->announced[0].key) {
        th_master_free(&keys->announced[1].key);
        keys->announced[1] = keys->announced[0];
    }
    keys->announced[0] = (struct th_announced_key){.key = key, .evidence.order = order};
}

void th_stream_keys_announce(struct th_receiver *receiver, struct th_receive_stream *stream,
                             const struct th_announcement *announcement)
{
    struct th_srtp_session *session = &receiver->session;
    struct th_stream_keys *keys = &stream->keys;
    const uint8_t *master = announcement->message.master;
    struct th_key_order order = {announcement->set, announcement->message.epoch};
    struct th_key_id id = th_key_id(master, th_suite_master_len(session->suite));
    if (is_outdated(receiver, stream, order.set) || holds(keys->ring.previous, &id) ||
        !th_watermarks_reserve(&session->watermarks, MARKS_PER_CHANGE))
        return;
    /* The latest field gives a key's epoch, so that a true one undoes a forged one. */
    if (holds(keys->ring.current, &id)) {
        mark_current(receiver, stream, order);
        return;
    }
    for (size_t i = 0; i < TH_ANNOUNCED_KEYS; i++) {
        if (holds(keys->announced[i].key, &id)) {
            keys->announced[i].evidence.order = order;
            return;
        }
    }
    struct th_master *key = is_barred(session, stream, &id)
                                ? NULL
                                : th_master_new(session->crypto, session->suite, master);
    if (key && holds(th_stream_keyring(receiver, stream)->current, &id))
        make_current(receiver, stream, key, order);
    else if (key)
        add_announced(keys, key, order);
}

struct th_keyring *th_stream_keyring(struct th_receiver *receiver, struct th_receive_stream *stream)
{
    return stream->keys.ring.current ? &stream->keys.ring : &receiver->session.inner;
}

void th_stream_keys_list(struct th_receiver *receiver, struct th_receive_stream *stream,
                         struct th_master *keys[TH_KEYS_TRIED])
{
    th_keyring_expire(&stream->keys.ring);
    const struct th_keyring *ring = th_stream_keyring(receiver, stream);
    keys[0] = ring->current;
    keys[1] = ring->previous;
    for (size_t i = 0; i < TH_ANNOUNCED_KEYS; i++) {
        struct th_announced_key *announced = &stream->keys.announced[i];
        if (announced->key && (is_outdated(receiver, stream, announced->evidence.order.set) ||
                               is_barred(&receiver->session, stream, &announced->key->id)))
            th_master_free(&announced->key);
        keys[2 + i] = announced->key;
    }
}

/* Counts one more packet, and tells whether there are now enough. */
static bool add_evidence(struct th_key_evidence *evidence, uint64_t index)
{
    if (evidence->packets == 0 || index >= evidence->next) {
        evidence->packets++;
        evidence->next = index + 1;
    }
    return evidence->packets >= TH_TAKEOVER_PACKETS;
}

/* A sender's inner index goes on across its keys, and unlike an epoch it is authentic. */
static bool is_ahead(struct th_receiver *receiver, struct th_receive_stream *stream, uint64_t index)
{
    struct th_stream_count inner = th_receiver_count(receiver, stream, TH_COUNTER_INNER);
    return index >= th_key_windows_next(&inner, &stream->keys.ring.current->id);
}

static bool is_later(struct th_key_order a, struct th_key_order b)
{
    return a.set != b.set ? a.set > b.set : a.epoch > b.epoch;
}

static enum th_status adopt_key(struct th_receiver *receiver, struct th_receive_stream *stream,
                                struct th_announced_key *announced, uint64_t index)
{
    struct th_stream_keys *keys = &stream->keys;
    struct th_key_order order = announced->evidence.order;
    bool is_next = !was_replaced(&receiver->session, stream, &announced->key->id) &&
                   (!keys->ring.current || is_later(order, keys->current) ||
                    is_ahead(receiver, stream, index));
    if (!is_next && !add_evidence(&announced->evidence, index))
        return TH_INNER_AUTH;
    if (!th_watermarks_reserve(&receiver->session.watermarks, MARKS_PER_CHANGE))
        return TH_STREAM_LIMIT;
    make_current(receiver, stream, announced->key, order);
    announced->key = NULL;
    th_stream_keys_forget_given(receiver, stream->ssrc);
    return TH_OK;
}

/* An old packet with a raised epoch may have displaced the key that the sender is really using. */
static void reconsider_previous(struct th_receiver *receiver, struct th_receive_stream *stream,
                                uint64_t index)
{
    struct th_stream_keys *keys = &stream->keys;
    struct th_key_order order = keys->previous.order;
    if (order.set && order.set == keys->current.set &&
        (add_evidence(&keys->previous, index) || is_ahead(receiver, stream, index)) &&
        th_watermarks_reserve(&receiver->session.watermarks, MARKS_PER_CHANGE))
        make_current(receiver, stream, keys->ring.previous, order);
}

enum th_status th_stream_keys_use(struct th_receiver *receiver, struct th_receive_stream *stream,
                                  const struct th_attempt *attempt)
{
    struct th_stream_keys *keys = &stream->keys;
    for (size_t i = 0; i < TH_ANNOUNCED_KEYS; i++)
        if (attempt->key == keys->announced[i].key)
            return adopt_key(receiver, stream, &keys->announced[i], attempt->index);
    if (attempt->key == keys->ring.previous) {
        reconsider_previous(receiver, stream, attempt->index);
        return TH_OK;
    }
    keys->previous.packets = 0;
    for (size_t i = 0; i < TH_ANNOUNCED_KEYS; i++)
        keys->announced[i].evidence.packets = 0;
    return TH_OK;
}
