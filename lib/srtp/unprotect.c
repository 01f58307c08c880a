/*
 * Opening (RFC 8723 5.3): one pass over the burst for the hop layer, and one for the inner layer.
 *
 * A packet of a steady stream has one possible key and index, and joins a batch. Any other waits
 * for the packets before it, and then has its possibilities tried one by one.
 */
#include "rtp/extension.h"
#include "srtp/ekt_field.h"
#include "srtp/inner.h"
#include "srtp/receiver.h"

struct opening {
    struct th_packet *packet;
    struct th_receive_stream *stream; /* NULL until a new stream authenticates */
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
    /* Adds the open of `attempt`, from `src`: the packet's own bytes, or a copy of them. */
    void (*add)(struct th_batch *, struct opening *, const uint8_t *src);
    enum th_status (*accept)(struct th_receiver *, struct opening *);
    enum th_status forged;
};

static enum th_status parse(const struct th_session *session, struct opening *opening)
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
    const uint8_t *rtp = opening->packet->data;
    opening->stream = th_streams_find(&receiver->session.streams, th_rtp_ssrc(rtp));
    th_tracks_plan(opening->stream ? &opening->stream->hop : NULL, &receiver->session.hop,
                   th_rtp_seq(rtp), NULL, attempts);
}

static void add_hop(struct th_batch *batch, struct opening *opening, const uint8_t *src)
{
    struct th_packet *packet = opening->packet;
    th_batch_add_open(batch, &opening->attempt.key->layer, src, packet->len, opening->header_len,
                      packet->data, opening->attempt.index, &packet->status);
}

static bool has_inner(const struct th_session *session, const struct th_packet *packet)
{
    return session->is_double && !(packet->flags & TH_PACKET_REPAIR);
}

/* Checks what the hop layer hid, and leaves the packet ready for the inner pass or for a relay. */
static enum th_status read_plaintext(const struct th_session *session, struct opening *opening)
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
    struct th_session *session = &receiver->session;
    struct th_packet *packet = opening->packet;
    struct th_master *key = opening->attempt.key;
    uint32_t ssrc = th_rtp_ssrc(packet->data);
    const uint8_t *ekt_field = packet->data + packet->len;

    /* The hop's tag does not cover the field, so a copy with a spoilt one must not use the index.
     */
    if (opening->ekt_len && !opening->relaying &&
        th_receiver_read_ekt(receiver, ssrc, ekt_field, opening->ekt_len, &opening->announcement) !=
            TH_OK)
        return TH_BAD_EKT;
    if (!opening->stream)
        opening->stream = th_streams_get(&session->streams, ssrc);
    if (!opening->stream)
        return TH_STREAM_LIMIT;
    enum th_status status =
        th_tracks_commit(&opening->stream->hop, &session->hop, &opening->attempt);
    if (status != TH_OK)
        return status;

    packet->index = opening->attempt.index;
    packet->rekey_soon = th_key_use(&key->rtp_packets, packet->index, TH_SRTP_LIMIT);
    packet->len -= th_layer_trailer_len(&key->layer);
    if (opening->relaying)
        memmove(packet->data + packet->len, ekt_field, opening->ekt_len);
    return read_plaintext(session, opening);
}

static struct th_keyring *inner_keys(struct th_receiver *receiver, const struct opening *opening)
{
    struct th_keyring *own = &opening->stream->own_keys;
    return own->current ? own : &receiver->session.inner;
}

/* A field that repeats a known key still gives the rollover counter, which the tag then proves. */
static void plan_inner(struct th_receiver *receiver, struct opening *opening,
                       struct th_attempts *attempts)
{
    const struct th_announcement *announcement = &opening->announcement;
    th_receiver_learn(receiver, opening->stream, announcement);
    th_keyring_expire(&opening->stream->own_keys);
    th_tracks_plan(&opening->stream->inner, inner_keys(receiver, opening),
                   opening->packet->original_seq,
                   announcement->rank ? &announcement->message.roc : NULL, attempts);
}

static void add_inner(struct th_batch *batch, struct opening *opening, const uint8_t *src)
{
    struct th_packet *packet = opening->packet;
    size_t start = opening->header_len;
    packet->status = TH_OK;
    th_batch_add_inner(batch, &opening->attempt.key->layer, &opening->inner_header, src + start,
                       packet->data + start, packet->len - start - TH_GCM_TAG_LEN,
                       opening->attempt.index, &packet->status);
}

static enum th_status accept_inner(struct th_receiver *receiver, struct opening *opening)
{
    struct th_packet *packet = opening->packet;
    enum th_status status =
        th_tracks_commit(&opening->stream->inner, inner_keys(receiver, opening), &opening->attempt);
    if (status != TH_OK)
        return status;
    packet->inner_index = opening->attempt.index;
    packet->rekey_soon |=
        th_key_use(&opening->attempt.key->rtp_packets, packet->inner_index, TH_SRTP_LIMIT);
    packet->len -= TH_GCM_TAG_LEN;
    packet->data[1] = th_rtp_pt(packet->data) | (opening->inner_header.bytes[1] & TH_RTP_MARKER);
    return TH_OK;
}

static const struct pass hop_pass = {plan_hop, add_hop, accept_hop, TH_AUTH};
static const struct pass inner_pass = {plan_inner, add_inner, accept_inner, TH_INNER_AUTH};

static void conclude(struct th_receiver *receiver, const struct pass *pass, struct opening *opening)
{
    struct th_packet *packet = opening->packet;
    if (packet->status == TH_OK)
        packet->status = pass->accept(receiver, opening);
    else if (packet->status == TH_AUTH)
        packet->status = pass->forged;
}

static void open_alone(struct th_receiver *receiver, const struct pass *pass,
                       struct opening *opening)
{
    struct th_packet *packet = opening->packet;
    struct th_attempts attempts;
    pass->plan(receiver, opening, &attempts);
    memcpy(receiver->scratch, packet->data, packet->len);
    packet->status = TH_AUTH;
    for (unsigned i = 0; i < attempts.count && packet->status == TH_AUTH; i++) {
        opening->attempt = attempts.list[i];
        pass->add(&receiver->session.batch, opening, receiver->scratch);
        th_batch_open(&receiver->session.batch);
    }
    if (packet->status == TH_AUTH && attempts.refusal != TH_OK)
        packet->status = attempts.refusal;
    conclude(receiver, pass, opening);
}

/* A packet that brings a key is never planned while a batch holds the keys that it may replace. */
static bool join_batch(struct th_receiver *receiver, const struct pass *pass,
                       struct opening *opening)
{
    if (opening->announcement.rank)
        return false;
    struct th_attempts attempts;
    pass->plan(receiver, opening, &attempts);
    if (!attempts.steady || attempts.count != 1)
        return false;
    opening->attempt = attempts.list[0];
    pass->add(&receiver->session.batch, opening, opening->packet->data);
    return true;
}

static void run_pass(struct th_receiver *receiver, const struct pass *pass,
                     struct opening **openings, size_t count)
{
    size_t next = 0;
    while (next < count) {
        size_t first = next;
        while (next < count && join_batch(receiver, pass, openings[next]))
            next++;
        th_batch_open(&receiver->session.batch);
        for (; first < next; first++)
            conclude(receiver, pass, openings[first]);
        if (next < count)
            open_alone(receiver, pass, openings[next++]);
    }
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
    th_keyring_expire(&receiver->session.hop);
    th_keyring_expire(&receiver->session.inner);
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
