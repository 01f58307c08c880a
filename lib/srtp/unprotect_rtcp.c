/* Opening SRTCP, which under a double suite has the hop layer alone (RFC 8723 6). */
#include "srtp/receiver.h"
#include "srtp/srtcp.h"

static enum th_status open_with(struct th_receiver *receiver, struct th_master *key,
                                struct th_packet *packet)
{
    struct th_srtp_session *session = &receiver->session;
    uint32_t index = 0;
    enum th_status status = th_srtcp_open(session->crypto, &key->layer, receiver->copies,
                                          &packet->len, packet->data, &index);
    if (status != TH_OK)
        return status;
    if (th_key_exhausted(key->rtcp_packets, index, TH_SRTCP_LIMIT))
        return TH_KEY_EXHAUSTED;
    /* A replay must not keep a stream alive. */
    uint32_t ssrc = th_load32(packet->data + 4);
    struct th_stream_count count = th_receiver_find_count(receiver, ssrc, TH_COUNTER_RTCP);
    struct th_attempt attempt = {key, index};
    status = th_key_windows_check(&count, &attempt);
    if (status != TH_OK)
        return status;
    struct th_receive_stream *stream = th_srtp_session_stream(session, ssrc);
    if (!stream)
        return TH_STREAM_LIMIT;
    count = th_receiver_count(receiver, stream, TH_COUNTER_RTCP);
    status = th_key_windows_commit(&count, &session->hop, &attempt);
    if (status != TH_OK)
        return status;
    th_srtp_session_note_byes(session, packet->data, packet->len);
    packet->index = index;
    packet->cryptex = false;
    packet->rekey_soon = th_key_use(&key->rtcp_packets, index, TH_SRTCP_LIMIT);
    return TH_OK;
}

enum th_status th_unprotect_rtcp(struct th_receiver *receiver, struct th_packet *packet)
{
    struct th_keyring *ring = &receiver->session.hop;
    packet->status = TH_MALFORMED;
    if (packet->len < TH_SRTCP_CLEAR_LEN || packet->len > TH_PACKET_MAX)
        return packet->status;
    th_receiver_tick(receiver);
    memcpy(receiver->copies, packet->data, packet->len);
    packet->status = open_with(receiver, ring->current, packet);
    if (packet->status == TH_AUTH && ring->previous)
        packet->status = open_with(receiver, ring->previous, packet);
    return packet->status;
}
