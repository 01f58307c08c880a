/*
 * Opening (RFC 8723 5.3): one pass over the burst for the hop layer, and one for the inner layer.
 *
 * A packet of a steady stream has one likely key and index, and joins a batch. Any other, and any
 * that fails there, waits for the packets before it. It then has its possibilities tried one by
 * one, and at last its rollover counter is sought.
 */
#include "rtp/extension.h"
#include "srtp/ekt_field.h"
#include "srtp/inner.h"
#include "srtp/receiver.h"

struct opening {
    struct th_packet *packet;
    const uint8_t *copy;              /* of the packet as this pass found it */
    struct th_receive_stream *stream; /* NULL until the hop layer authenticates */
    struct th_stream_count count;
    size_t header_len;
    size_t ekt_len;
    bool relaying;
    struct th_attempt attempt;
    struct th_announcement announcement;
    struct th_inner_header inner_header;
};

/* What the two layers do differently. */
struct pass {
    void (*plan)(struct th_receiver *, struct opening *, struct th_attempts *);
    /* Adds the open of `attempt`, from the copy into the packet. */
    void (*add)(struct th_batch *, struct opening *);
    /* Seeks the index of `attempt`, under its key. */
    bool (*find)(struct th_receiver *, struct opening *, uint64_t from_index);
    enum th_status (*accept)(struct th_receiver *, struct opening *);
    enum th_status forged;
};

static enum th_status parse(const struct th_srtp_session *session, struct opening *opening)
{
    struct th_packet *packet = opening->packet;
    if (packet->len < TH_RTP_FIXED_LEN || packet->len > TH_PACKET_MAX)
        return TH_MALFORMED;
    enum th_status status = th_rtp_parse(packet->data, packet->len, &opening->header_len);
    if (status != TH_OK)
        return status;
    size_t least = opening->header_len + session->hop.current->layer.tag_len;
    if (packet->len < least)
        return TH_MALFORMED;
    packet->cryptex = th_is_cryptex(packet->data);
    if (!session->ekt)
        return TH_OK;
    opening->ekt_len = th_ekt_field_len(packet->data + least, packet->len - least);
    packet->len -= opening->ekt_len;
    return opening->ekt_len ? TH_OK : TH_BAD_EKT;
}

static void plan_hop(struct th_receiver *receiver, struct opening *opening,
                     struct th_attempts *attempts)
{
    const struct th_keyring *ring = &receiver->session.hop;
    struct th_master *keys[TH_KEYS_TRIED] = {ring->current, ring->previous};
    memcpy(attempts->keys, keys, sizeof(keys));
    opening->count = th_receiver_find_count(receiver, th_rtp_ssrc(opening->copy), TH_COUNTER_HOP);
    th_key_windows_plan(&opening->count, th_rtp_seq(opening->copy), NULL, attempts);
}

static void add_hop(struct th_batch *batch, struct opening *opening)
{
    struct th_packet *packet = opening->packet;
    th_batch_add_open(batch, &opening->attempt.key->layer, opening->copy, packet->len,
                      opening->header_len, packet->data, opening->attempt.index, &packet->status);
}

static bool find_hop(struct th_receiver *receiver, struct opening *opening, uint64_t from_index)
{
    return th_rollover_find(receiver->session.crypto, &opening->attempt.key->layer, opening->copy,
                            opening->packet->len, opening->header_len, from_index,
                            receiver->scratch, &opening->attempt.index);
}

static bool has_inner(const struct th_srtp_session *session, const struct th_packet *packet)
{
    return session->is_double && !(packet->flags & TH_PACKET_REPAIR);
}

/* Checks what the hop layer hid, and leaves the packet ready for the inner pass or for a relay. */
static enum th_status read_plaintext(const struct th_srtp_session *session, struct opening *opening)
{
    struct th_packet *packet = opening->packet;
    if (!(packet->flags & TH_PACKET_REPAIR) &&
        !th_elements_valid(packet->data, opening->header_len))
        return TH_BAD_EXTENSION;
    uint32_t original = th_fields_load(packet->data);
    size_t ohb_len = 0;
    if (has_inner(session, packet)) {
        ohb_len = th_ohb_read(packet->data + opening->header_len, packet->len - opening->header_len,
                              &original);
        if (ohb_len == 0)
            return TH_BAD_OHB;
        th_inner_header_init(&opening->inner_header, packet->data, original);
    }
    packet->original_seq = (uint16_t)original;
    packet->original_pt = (original & TH_FIELD_PT) >> 16;
    packet->ekt_len = opening->relaying ? (uint16_t)opening->ekt_len : 0;
    packet->len = opening->relaying ? packet->len + opening->ekt_len : packet->len - ohb_len;
    return TH_OK;
}

static enum th_status accept_hop(struct th_receiver *receiver, struct opening *opening)
{
    struct th_srtp_session *session = &receiver->session;
    struct th_packet *packet = opening->packet;
    struct th_master *key = opening->attempt.key;
    uint32_t ssrc = th_rtp_ssrc(packet->data);
    const uint8_t *ekt_field = packet->data + packet->len;

    /* No tag covers the field, so a copy with a spoilt one must not use up the index. */
    if (opening->ekt_len && !opening->relaying &&
        th_receiver_read_ekt(receiver, ssrc, ekt_field, opening->ekt_len, &opening->announcement) !=
            TH_OK)
        return TH_BAD_EKT;
    opening->stream = th_srtp_session_stream(session, ssrc);
    if (!opening->stream)
        return TH_STREAM_LIMIT;
    opening->count = th_receiver_count(receiver, opening->stream, TH_COUNTER_HOP);
    enum th_status status =
        th_key_windows_commit(&opening->count, &session->hop, &opening->attempt);
    if (status != TH_OK)
        return status;

    packet->index = opening->attempt.index;
    packet->rekey_soon = th_key_use(&key->rtp_packets, packet->index, TH_SRTP_LIMIT);
    packet->len -= th_layer_trailer_len(&key->layer);
    if (opening->relaying)
        memmove(packet->data + packet->len, ekt_field, opening->ekt_len);
    return read_plaintext(session, opening);
}

/* A field that repeats a known key still gives the rollover counter, which the tag then proves. */
static void plan_inner(struct th_receiver *receiver, struct opening *opening,
                       struct th_attempts *attempts)
{
    const struct th_announcement *announcement = &opening->announcement;
    if (announcement->set)
        th_stream_keys_announce(receiver, opening->stream, announcement);
    th_stream_keys_list(receiver, opening->stream, attempts->keys);
    opening->count = th_receiver_count(receiver, opening->stream, TH_COUNTER_INNER);
    th_key_windows_plan(&opening->count, opening->packet->original_seq,
                        announcement->set ? &announcement->message.roc : NULL, attempts);
}

static size_t inner_len(const struct opening *opening)
{
    return opening->packet->len - opening->header_len - TH_GCM_TAG_LEN;
}

static void add_inner(struct th_batch *batch, struct opening *opening)
{
    struct th_packet *packet = opening->packet;
    size_t start = opening->header_len;
    packet->status = TH_OK;
    th_batch_add_inner(batch, &opening->attempt.key->layer, &opening->inner_header,
                       opening->copy + start, packet->data + start, inner_len(opening),
                       opening->attempt.index, &packet->status);
}

static bool find_inner(struct th_receiver *receiver, struct opening *opening, uint64_t from_index)
{
    (void)from_index;
    const uint8_t *header = opening->inner_header.bytes;
    return th_rollover_solve(receiver->session.crypto, &opening->attempt.key->layer, header,
                             th_rtp_csrc_end(header), opening->copy + opening->header_len,
                             inner_len(opening), receiver->scratch, &opening->attempt.index);
}

static enum th_status accept_inner(struct th_receiver *receiver, struct opening *opening)
{
    struct th_packet *packet = opening->packet;
    enum th_status status = th_stream_keys_use(receiver, opening->stream, &opening->attempt);
    if (status == TH_OK)
        status = th_key_windows_commit(
            &opening->count, th_stream_keyring(receiver, opening->stream), &opening->attempt);
    if (status != TH_OK)
        return status;
    packet->inner_index = opening->attempt.index;
    packet->rekey_soon |=
        th_key_use(&opening->attempt.key->rtp_packets, packet->inner_index, TH_SRTP_LIMIT);
    packet->len -= TH_GCM_TAG_LEN;
    packet->data[1] = th_rtp_pt(packet->data) | (opening->inner_header.bytes[1] & TH_RTP_MARKER);
    return TH_OK;
}

static const struct pass hop_pass = {plan_hop, add_hop, find_hop, accept_hop, TH_AUTH};
static const struct pass inner_pass = {plan_inner, add_inner, find_inner, accept_inner,
                                       TH_INNER_AUTH};

static void conclude(struct th_receiver *receiver, const struct pass *pass, struct opening *opening)
{
    struct th_packet *packet = opening->packet;
    if (packet->status == TH_OK)
        packet->status = pass->accept(receiver, opening);
    else if (packet->status == TH_AUTH)
        packet->status = pass->forged;
}

static void try_attempt(struct th_receiver *receiver, const struct pass *pass,
                        struct opening *opening)
{
    pass->add(&receiver->session.batch, opening);
    th_batch_open(&receiver->session.batch);
}

/*
 * Guessing makes a 32-bit tag easier to forge, and one lucky forgery would move the window out of
 * the stream's reach. So the packet is dropped, and its index is used once a second one agrees.
 */
static void await_confirmation(struct th_srtp_session *session, const struct opening *opening)
{
    struct th_receive_stream *stream = th_srtp_session_stream(session, opening->count.ssrc);
    if (stream)
        stream->windows[TH_COUNTER_HOP].unconfirmed = opening->attempt.index + 1;
}

static bool seek_index(struct th_receiver *receiver, const struct pass *pass,
                       struct opening *opening, const struct th_attempts *attempts)
{
    for (size_t i = 0; i < TH_KEYS_TRIED; i++) {
        struct th_master *key = opening->attempt.key = attempts->keys[i];
        uint64_t from[2];
        unsigned count = key ? th_key_windows_search_from(&opening->count, key, from) : 0;
        for (unsigned j = 0; j < count; j++)
            if (pass->find(receiver, opening, from[j]))
                return true;
    }
    return false;
}

/* Returns whether the packet authenticated, and so may have changed its stream's keys. */
static bool open_alone(struct th_receiver *receiver, const struct pass *pass,
                       struct opening *opening)
{
    struct th_packet *packet = opening->packet;
    struct th_attempt failed =
        packet->status == TH_AUTH ? opening->attempt : (struct th_attempt){0};
    struct th_attempts attempts;
    pass->plan(receiver, opening, &attempts);
    packet->status = TH_AUTH;
    for (unsigned i = 0; i < attempts.count && packet->status == TH_AUTH; i++) {
        opening->attempt = attempts.list[i];
        if (opening->attempt.key != failed.key || opening->attempt.index != failed.index)
            try_attempt(receiver, pass, opening);
    }
    if (packet->status == TH_AUTH && seek_index(receiver, pass, opening, &attempts) &&
        th_key_windows_allow(&opening->count, &opening->attempt, &attempts)) {
        if (th_layer_has_short_tag(&opening->attempt.key->layer))
            await_confirmation(&receiver->session, opening);
        else
            try_attempt(receiver, pass, opening);
    }
    bool authentic = packet->status == TH_OK;
    if (packet->status == TH_AUTH && attempts.refusal != TH_OK)
        packet->status = attempts.refusal;
    conclude(receiver, pass, opening);
    return authentic;
}

/* A packet that brings a key is never planned while a batch holds the keys that it may replace. */
static bool join_batch(struct th_receiver *receiver, const struct pass *pass,
                       struct opening *opening)
{
    if (opening->announcement.set)
        return false;
    struct th_attempts attempts;
    pass->plan(receiver, opening, &attempts);
    if (!attempts.steady)
        return false;
    opening->attempt = attempts.list[0];
    pass->add(&receiver->session.batch, opening);
    return true;
}

/* Once a packet has opened outside the batch, the plans for those after it are out of date. */
static void run_batch(struct th_receiver *receiver, const struct pass *pass,
                      struct opening **openings, size_t count)
{
    th_batch_open(&receiver->session.batch);
    bool outdated = false;
    for (size_t i = 0; i < count; i++) {
        if (outdated || openings[i]->packet->status == TH_AUTH)
            outdated |= open_alone(receiver, pass, openings[i]);
        else
            conclude(receiver, pass, openings[i]);
    }
}

static void run_pass(struct th_receiver *receiver, const struct pass *pass,
                     struct opening **openings, size_t count)
{
    size_t first = 0;
    size_t copied = 0;
    for (size_t i = 0; i < count; i++) {
        const struct th_packet *packet = openings[i]->packet;
        if (packet->len > sizeof(receiver->copies) - copied) {
            run_batch(receiver, pass, openings + first, i - first);
            first = i;
            copied = 0;
        }
        openings[i]->copy = memcpy(receiver->copies + copied, packet->data, packet->len);
        copied += packet->len;
        if (join_batch(receiver, pass, openings[i]))
            continue;
        run_batch(receiver, pass, openings + first, i - first);
        open_alone(receiver, pass, openings[i]);
        first = i + 1;
        copied = 0;
    }
    run_batch(receiver, pass, openings + first, count - first);
}

static size_t open_chunk(struct th_receiver *receiver, struct th_packet *packets, size_t count,
                         bool relaying)
{
    struct opening openings[TH_BATCH_MAX];
    struct opening *live[TH_BATCH_MAX];
    size_t live_count = 0;
    for (size_t i = 0; i < count; i++) {
        openings[i] = (struct opening){.packet = &packets[i], .relaying = relaying};
        packets[i].status = parse(&receiver->session, &openings[i]);
        if (packets[i].status == TH_OK)
            live[live_count++] = &openings[i];
    }
    run_pass(receiver, &hop_pass, live, live_count);

    live_count = 0;
    for (size_t i = 0; i < count && !relaying; i++)
        if (packets[i].status == TH_OK && has_inner(&receiver->session, &packets[i]))
            live[live_count++] = &openings[i];
    run_pass(receiver, &inner_pass, live, live_count);

    size_t passed = 0;
    for (size_t i = 0; i < count; i++) {
        passed += packets[i].status == TH_OK;
        if (openings[i].ekt_len > 1)
            explicit_bzero(&openings[i].announcement, sizeof(openings[i].announcement));
    }
    return passed;
}

size_t th_receiver_open(struct th_receiver *receiver, struct th_packet *packets, size_t count,
                        bool relaying)
{
    th_receiver_tick(receiver);
    size_t passed = 0;
    for (size_t done = 0; done < count; done += TH_BATCH_MAX) {
        size_t left = count - done;
        passed += open_chunk(receiver, packets + done, left < TH_BATCH_MAX ? left : TH_BATCH_MAX,
                             relaying);
    }
    return passed;
}

size_t th_unprotect_burst(struct th_receiver *receiver, struct th_packet *packets, size_t count)
{
    return th_receiver_open(receiver, packets, count, false);
}

enum th_status th_unprotect(struct th_receiver *receiver, struct th_packet *packet)
{
    th_receiver_open(receiver, packet, 1, false);
    return packet->status;
}

void th_restore_cryptex_profile(struct th_packet *packet)
{
    if (packet->status == TH_OK && packet->cryptex)
        th_cryptex_mark(packet->data);
}
