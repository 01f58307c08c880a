#include "endpoint/hop/receive.h"

static void skip_to(struct th_hop *hop, const struct th_mark_name *name, uint64_t next)
{
    struct th_position position = {.next = next};
    memcpy(position.key_id, name->key.bytes, sizeof(position.key_id));
    th_receiver_skip_to(hop->sessions.receiver, name->ssrc, name->kind - TH_MARK_RECEIVED,
                        &position);
}

static int restore_mark(void *hop, const struct th_mark_name *name, uint64_t value)
{
    if (th_mark_is_received(name->kind))
        skip_to(hop, name, value);
    return 0;
}

void th_hop_resume_receiving(struct th_hop *hop)
{
    th_mark_file_visit(hop->sessions.state.file.fd, NULL, restore_mark, hop);
}

static bool note(struct th_hop *hop, struct th_endpoint_mark *mark, uint64_t index)
{
    if (!mark->open || index < mark->floor)
        return false;
    th_key_mark_note(&hop->sessions.state, mark, index);
    return true;
}

static enum th_status check(struct th_hop *hop, uint32_t ssrc, enum th_counter counter,
                            uint64_t index)
{
    struct th_inbound *stream = th_inbound_get(hop, ssrc);
    /* Two keys are accepted after a change. The position names the one that opened the packet. */
    struct th_position position;
    if (!stream || th_receiver_get_position(hop->sessions.receiver, ssrc, counter, &position) < 0)
        return TH_STREAM_LIMIT;
    struct th_endpoint_mark *mark = &stream->source.marks[counter];
    struct th_mark_name name = {.kind = TH_MARK_RECEIVED | counter, .ssrc = ssrc};
    memcpy(name.key.bytes, position.key_id, sizeof(name.key.bytes));
    if (!mark->open || !th_key_id_equal(&mark->name.key, &name.key)) {
        hop->failed |= th_key_mark_open(&hop->sessions.state, mark, &name) < 0;
        skip_to(hop, &name, mark->floor);
    }
    return note(hop, mark, index) ? TH_OK : TH_REPLAY;
}

enum th_status th_hop_open_rtp(struct th_hop *hop, struct th_packet *packet)
{
    uint32_t ssrc = th_rtp_ssrc(packet->data);
    enum th_status status = th_unprotect(hop->sessions.receiver, packet);
    if (status != TH_OK && status != TH_INNER_AUTH && status != TH_NO_KEY)
        return status;
    enum th_status outer = check(hop, ssrc, TH_COUNTER_HOP, packet->index);
    if (outer != TH_OK)
        return outer;
    bool has_inner = th_suite_is_double(hop->sessions.suite) && !(packet->flags & TH_PACKET_REPAIR);
    return status == TH_OK && has_inner ? check(hop, ssrc, TH_COUNTER_INNER, packet->inner_index)
                                        : status;
}

enum th_status th_hop_open_rtcp(struct th_hop *hop, struct th_packet *packet)
{
    enum th_status status = th_unprotect_rtcp(hop->sessions.receiver, packet);
    return status == TH_OK ? check(hop, th_load32(packet->data + 4), TH_COUNTER_RTCP, packet->index)
                           : status;
}

bool th_hop_accept_recovered(struct th_hop *hop, struct th_inbound *stream, uint64_t index)
{
    return note(hop, &stream->source.marks[TH_COUNTER_HOP], index);
}
