/* Sealing (RFC 8723 5.1). Every check comes before any change, to the packet or to an index. */
#include "rtp/extension.h"
#include "srtp/ekt_field.h"
#include "srtp/inner.h"
#include "srtp/privacy.h"
#include "srtp/sender.h"
#include "srtp/srtcp.h"

/* RFC 8870 4.6. */
#define FIRST_FULL_FIELDS 3
#define FULL_FIELD_INTERVAL_MS 100

struct plan {
    struct th_send_stream *stream;
    struct th_master *inner; /* NULL if this packet gets the hop layer alone */
    enum th_cryptex mode;
    size_t header_len;
    size_t payload_len; /* what the hop layer encrypts */
    size_t srtp_len;
    size_t ekt_len;
    bool full_field;
    struct th_inner_header inner_header;
};

static enum th_status check_header(const struct th_srtp_session *session,
                                   const struct th_seal *seal, struct plan *plan)
{
    struct th_packet *packet = seal->packet;
    enum th_status status = th_rtp_parse(packet->data, packet->len, &plan->header_len);
    if (status != TH_OK)
        return status;
    /* The extension of a repair packet may be another packet's ciphertext. */
    bool repair = packet->flags & TH_PACKET_REPAIR;
    if (!repair &&
        (th_is_cryptex(packet->data) || !th_elements_valid(packet->data, plan->header_len)))
        return TH_BAD_EXTENSION;

    plan->inner = NULL;
    if (session->is_double && !repair && !seal->relayed) {
        if (!th_cryptex_can_carry(packet->data)) /* step 1: only RFC 8285 extensions */
            return TH_BAD_EXTENSION;
        plan->inner = session->inner.previous ? session->inner.previous : session->inner.current;
        if (!plan->inner)
            return TH_NO_KEY;
    }
    plan->mode = packet->flags & TH_PACKET_NO_CRYPTEX ? TH_CRYPTEX_MODE_OFF : session->cryptex;
    return th_seal_check(&session->hop.current->layer, packet->data, plan->header_len, plan->mode,
                         &packet->cryptex);
}

static enum th_status choose_index(const struct th_sealed *sealed, const struct th_master *key,
                                   uint16_t seq, bool jumped, uint64_t *index)
{
    uint64_t next = sealed->used.next;
    *index = sealed->running && !jumped ? th_index_estimate(next - 1, seq)
                                        : next + (uint16_t)(seq - next);
    if (th_key_exhausted(key->rtp_packets, *index, TH_SRTP_LIMIT))
        return TH_KEY_EXHAUSTED;
    return th_replay_check(&sealed->used, *index);
}

/* After a relay has withheld half a rollover or more, a new packet's SEQ may look old. */
static bool has_jumped(const struct th_send_stream *stream, const struct th_seal *seal)
{
    if (!seal->relayed || seal->relayed->index < stream->relayed_index + 0x8000)
        return false;
    uint64_t gap = seal->relayed->index - stream->relayed_index;
    return th_rtp_seq(seal->packet->data) == (uint16_t)(stream->hop.used.next - 1 + gap);
}

static bool use_index(struct th_sealed *sealed, struct th_master *key, uint64_t index)
{
    th_replay_commit(&sealed->used, index);
    sealed->running = true;
    return th_key_use(&key->rtp_packets, index, TH_SRTP_LIMIT);
}

static enum th_status check_size(const struct th_sender *sender, const struct th_seal *seal,
                                 struct plan *plan)
{
    const struct th_srtp_session *session = &sender->session;
    const struct th_packet *packet = seal->packet;
    bool adds_block = packet->cryptex && !(packet->data[0] & TH_RTP_EXTENSION);
    plan->payload_len = packet->len - plan->header_len + (plan->inner ? TH_GCM_TAG_LEN + 1 : 0);
    plan->srtp_len = plan->header_len + (adds_block ? 4 : 0) + plan->payload_len +
                     th_layer_trailer_len(&session->hop.current->layer);

    plan->full_field =
        plan->inner && sender->ekt.cipher &&
        (packet->flags & TH_PACKET_FULL_EKT || plan->stream->full_fields < FIRST_FULL_FIELDS ||
         th_monotonic_ms() >= plan->stream->full_field_due_ms);
    plan->ekt_len = 0;
    if (plan->full_field)
        plan->ekt_len = th_ekt_full_len(th_srtp_session_key_len(session));
    else if (session->ekt)
        plan->ekt_len = seal->ekt_field ? seal->ekt_len : 1;
    size_t len = plan->srtp_len + plan->ekt_len;
    return len > packet->size || len > TH_PACKET_MAX ? TH_TOO_BIG : TH_OK;
}

static bool write_ekt_field(struct th_sender *sender, const struct th_seal *seal,
                            const struct plan *plan)
{
    const struct th_packet *packet = seal->packet;
    struct th_send_stream *stream = plan->stream;
    uint8_t *field = packet->data + plan->srtp_len;
    if (plan->full_field) {
        sender->announced.ssrc = th_rtp_ssrc(packet->data);
        sender->announced.roc = (uint32_t)(packet->inner_index >> 16);
        if (!th_ekt_write(&sender->ekt, &sender->announced,
                          th_srtp_session_key_len(&sender->session), field))
            return false;
        stream->full_fields += stream->full_fields < FIRST_FULL_FIELDS;
        stream->full_field_due_ms = th_monotonic_ms() + FULL_FIELD_INTERVAL_MS;
    } else if (seal->ekt_field) {
        memcpy(field, seal->ekt_field, plan->ekt_len);
    } else {
        *field = TH_EKT_SHORT;
    }
    /* The next packet starts a frame, perhaps the keyframe that a new receiver waits for. */
    if (packet->data[1] & TH_RTP_MARKER)
        stream->full_field_due_ms = 0;
    return true;
}

static enum th_status prepare(struct th_sender *sender, const struct th_seal *seal,
                              struct plan *plan)
{
    struct th_srtp_session *session = &sender->session;
    struct th_packet *packet = seal->packet;
    enum th_status status = check_header(session, seal, plan);
    if (status != TH_OK)
        return status;
    struct th_send_stream *stream = th_srtp_session_stream(session, th_rtp_ssrc(packet->data));
    if (!stream)
        return TH_STREAM_LIMIT;
    plan->stream = stream;

    uint16_t seq = th_rtp_seq(packet->data);
    status = choose_index(&stream->hop, session->hop.current, seq, has_jumped(stream, seal),
                          &packet->index);
    if (status == TH_OK && plan->inner)
        status = choose_index(&stream->inner, plan->inner, seq, false, &packet->inner_index);
    if (status == TH_OK)
        status = check_size(sender, seal, plan);
    if (status != TH_OK)
        return status;
    if (plan->ekt_len && !write_ekt_field(sender, seal, plan))
        return TH_BAD_EKT;

    if (seal->relayed && packet->index >= stream->hop.used.next)
        stream->relayed_index = seal->relayed->index;
    packet->rekey_soon = use_index(&stream->hop, session->hop.current, packet->index);
    if (plan->inner)
        packet->rekey_soon |= use_index(&stream->inner, plan->inner, packet->inner_index);
    return TH_OK;
}

static void add_inner(struct th_batch *batch, const struct th_packet *packet, struct plan *plan)
{
    uint8_t *payload = packet->data + plan->header_len;
    th_inner_header_init(&plan->inner_header, packet->data, th_fields_load(packet->data));
    th_batch_add_inner(batch, &plan->inner->layer, &plan->inner_header, payload, payload,
                       packet->len - plan->header_len, packet->inner_index, NULL);
    payload[plan->payload_len - 1] = 0; /* the empty OHB */
}

static void add_hop(struct th_srtp_session *session, struct th_packet *packet,
                    const struct plan *plan)
{
    packet->status =
        th_batch_add_seal_steps(&session->batch, &session->hop.current->layer, packet->data,
                                plan->srtp_len, plan->header_len, packet->data + plan->header_len,
                                plan->payload_len, packet->index, &packet->len, plan->mode);
    packet->len += plan->ekt_len;
}

size_t th_sender_seal(struct th_sender *sender, const struct th_seal *seals, size_t count)
{
    struct th_srtp_session *session = &sender->session;
    struct plan plans[TH_BATCH_MAX];
    size_t ready[TH_BATCH_MAX];
    size_t passed = 0;
    th_srtp_session_tick(session);
    th_keyring_expire(&session->inner);
    for (size_t i = 0; i < count; i++) {
        struct th_packet *packet = seals[i].packet;
        if (packet->status != TH_OK)
            continue;
        packet->status = prepare(sender, &seals[i], &plans[i]);
        if (packet->status != TH_OK)
            continue;
        ready[passed++] = i;
        if (plans[i].inner)
            add_inner(&session->batch, packet, &plans[i]);
    }
    bool ok = th_batch_seal(&session->batch);

    for (size_t i = 0; i < passed; i++)
        add_hop(session, seals[ready[i]].packet, &plans[ready[i]]);
    if (th_batch_seal(&session->batch) && ok)
        return passed;
    for (size_t i = 0; i < passed; i++) /* a broken driver: no tag can be trusted */
        seals[ready[i]].packet->status = TH_AUTH;
    return 0;
}

size_t th_protect_burst(struct th_sender *sender, struct th_packet *packets, size_t count)
{
    size_t passed = 0;
    while (count > 0) {
        struct th_seal seals[TH_BATCH_MAX];
        size_t taken = 0;
        for (; taken < TH_BATCH_MAX && count > 0; count--, packets++) {
            packets->status = TH_OK;
            seals[taken++] = (struct th_seal){.packet = packets};
        }
        passed += th_sender_seal(sender, seals, taken);
    }
    return passed;
}

enum th_status th_protect(struct th_sender *sender, struct th_packet *packet)
{
    th_protect_burst(sender, packet, 1);
    return packet->status;
}

static enum th_status seal_rtcp(struct th_srtp_session *session, struct th_packet *packet)
{
    if (packet->len < TH_SRTCP_CLEAR_LEN || packet->data[0] >> 6 != 2)
        return TH_MALFORMED;
    struct th_send_stream *stream = th_srtp_session_stream(session, th_load32(packet->data + 4));
    if (!stream)
        return TH_STREAM_LIMIT;
    struct th_master *key = session->hop.current;
    if (th_key_exhausted(key->rtcp_packets, stream->rtcp_next, TH_SRTCP_LIMIT))
        return TH_KEY_EXHAUSTED;
    th_srtp_session_note_byes(session, packet->data, packet->len);
    size_t size = packet->size < TH_PACKET_MAX ? packet->size : TH_PACKET_MAX;
    enum th_status status = th_srtcp_seal(session->crypto, &key->layer, packet->data, &packet->len,
                                          size, (uint32_t)stream->rtcp_next);
    if (status == TH_TOO_BIG)
        return status;
    packet->index = stream->rtcp_next++;
    packet->cryptex = false;
    packet->rekey_soon = th_key_use(&key->rtcp_packets, packet->index, TH_SRTCP_LIMIT);
    return status;
}

enum th_status th_protect_rtcp(struct th_sender *sender, struct th_packet *packet)
{
    th_srtp_session_tick(&sender->session);
    packet->status = seal_rtcp(&sender->session, packet);
    return packet->status;
}
