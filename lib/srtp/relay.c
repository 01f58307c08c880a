/* The relay step of the public interface (RFC 8723 5.2). */
#include <twinhop/relay.h>

#include "srtp/ohb.h"
#include "srtp/receiver.h"
#include "srtp/sender.h"

size_t th_relay_open_burst(struct th_receiver *from, struct th_packet *packets, size_t count)
{
    return th_receiver_open(from, packets, count, true);
}

enum th_status th_relay_open(struct th_receiver *from, struct th_packet *packet)
{
    th_receiver_open(from, packet, 1, true);
    return packet->status;
}

static uint32_t change_fields(const struct th_forward *forward, uint32_t fields)
{
    if (forward->changes & TH_CHANGE_PT)
        fields = (fields & ~TH_FIELD_PT) | (uint32_t)forward->pt << 16;
    if (forward->changes & TH_CHANGE_SEQ)
        fields = (fields & ~TH_FIELD_SEQ) | forward->seq;
    if (forward->changes & TH_CHANGE_MARKER)
        fields = (fields & ~TH_FIELD_MARKER) | (forward->marker ? TH_FIELD_MARKER : 0);
    return fields;
}

static bool append(struct th_packet *out, const uint8_t *bytes, size_t len)
{
    if (len > out->size - out->len)
        return false;
    if (len > 0)
        memcpy(out->data + out->len, bytes, len);
    out->len += len;
    return true;
}

static enum th_status write_header(struct th_forward *forward, size_t header_len)
{
    const uint8_t *rtp = forward->opened->data;
    size_t csrc_end = th_rtp_csrc_end(rtp);
    const uint8_t *block = rtp + csrc_end;
    size_t block_len = header_len - csrc_end;
    if (forward->changes & TH_CHANGE_PT && forward->pt > 127)
        return TH_MALFORMED;
    if (forward->changes & TH_CHANGE_EXTENSIONS) {
        block = forward->extensions;
        block_len = forward->extensions_len;
        if (block_len && (block_len < 4 || block_len != 4 + 4 * (size_t)th_load16(block + 2)))
            return TH_BAD_EXTENSION;
    }

    struct th_packet *out = &forward->out;
    out->len = 0;
    if (!append(out, rtp, csrc_end) || !append(out, block, block_len))
        return TH_TOO_BIG;
    out->data[0] = (rtp[0] & ~TH_RTP_EXTENSION) | (block_len ? TH_RTP_EXTENSION : 0);
    th_fields_store(out->data, change_fields(forward, th_fields_load(rtp)));
    return TH_OK;
}

/* Writes the plaintext of the recipient's hop layer. */
static enum th_status rewrite(struct th_forward *forward, bool is_double, struct th_seal *seal)
{
    const struct th_packet *opened = forward->opened;
    if (opened->status != TH_OK)
        return opened->status;
    size_t len = opened->len - opened->ekt_len;
    size_t header_len = 0;
    enum th_status status = th_rtp_parse(opened->data, len, &header_len);
    if (status == TH_OK)
        status = write_header(forward, header_len);
    if (status != TH_OK)
        return status;
    seal->ekt_field = opened->ekt_len ? opened->data + len : NULL;
    seal->ekt_len = opened->ekt_len;

    struct th_packet *out = &forward->out;
    const uint8_t *payload = opened->data + header_len;
    size_t payload_len = len - header_len;
    uint8_t ohb[TH_OHB_MAX];
    size_t ohb_len = 0;
    if (is_double && !(opened->flags & TH_PACKET_REPAIR)) {
        uint32_t original = th_fields_load(opened->data);
        size_t old_len = th_ohb_read(payload, payload_len, &original);
        if (old_len == 0)
            return TH_BAD_OHB;
        payload_len -= old_len;
        ohb_len = th_ohb_write(ohb, original, th_ohb_needs(original, th_fields_load(out->data)));
    }
    return append(out, payload, payload_len) && append(out, ohb, ohb_len) ? TH_OK : TH_TOO_BIG;
}

static enum th_status check_route(const struct th_srtp_session *to,
                                  const struct th_srtp_session *from)
{
    if (to->is_double != from->is_double)
        return TH_SUITE_MISMATCH;
    return th_keyring_has_had(&from->hop, &to->hop.current->id) ? TH_SAME_KEY : TH_OK;
}

size_t th_relay_seal_burst(struct th_sender *to, const struct th_receiver *from,
                           struct th_forward *forwards, size_t count)
{
    enum th_status route = check_route(&to->session, &from->session);
    struct th_seal seals[TH_BATCH_MAX];
    size_t taken = 0;
    size_t passed = 0;
    for (size_t i = 0; i < count; i++) {
        struct th_seal *seal = &seals[taken++];
        *seal = (struct th_seal){.packet = &forwards[i].out, .relayed = forwards[i].opened};
        seal->packet->status =
            route == TH_OK ? rewrite(&forwards[i], to->session.is_double, seal) : route;
        if (taken == TH_BATCH_MAX || i + 1 == count) {
            passed += th_sender_seal(to, seals, taken);
            taken = 0;
        }
    }
    return passed;
}

enum th_status th_relay_seal(struct th_sender *to, const struct th_receiver *from,
                             struct th_forward *forward)
{
    th_relay_seal_burst(to, from, forward, 1);
    return forward->out.status;
}
