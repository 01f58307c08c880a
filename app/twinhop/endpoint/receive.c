/*
 * Every datagram from the relay is opened here. The library's replay windows end with the process,
 * so each index is also checked against a mark and noted in it.
 */
#include "participant.h"

static void skip_to(struct th_participant *self, const struct th_mark_name *name, uint64_t next)
{
    struct th_position position = {.next = next};
    memcpy(position.key_id, name->key.bytes, sizeof(position.key_id));
    th_receiver_skip_to(self->receiver, name->ssrc, name->kind - TH_MARK_RECEIVED, &position);
}

static int restore_mark(void *self, const struct th_mark_name *name, uint64_t value)
{
    if (th_mark_is_received(name->kind))
        skip_to(self, name, value);
    return 0;
}

void th_receive_resume(struct th_participant *self)
{
    th_marks_visit(self->state.file.fd, NULL, restore_mark, self);
}

static bool note(struct th_participant *self, struct th_mark *mark, uint64_t index)
{
    if (!mark->open || index < mark->floor)
        return false;
    th_mark_note(&self->state, mark, index);
    return true;
}

static enum th_status check(struct th_participant *self, uint32_t ssrc, enum th_counter counter,
                            uint64_t index)
{
    struct th_inbound *stream = th_inbound_get(self, ssrc);
    /* It names the key that opened the packet, of the two that are accepted after a change. */
    struct th_position position;
    if (!stream || th_receiver_get_position(self->receiver, ssrc, counter, &position) < 0)
        return TH_STREAM_LIMIT;
    struct th_mark *mark = &stream->source.marks[counter];
    struct th_mark_name name = {.kind = TH_MARK_RECEIVED | counter, .ssrc = ssrc};
    memcpy(name.key.bytes, position.key_id, sizeof(name.key.bytes));
    if (!mark->open || !th_key_id_equal(&mark->name.key, &name.key)) {
        self->failed |= th_mark_open(&self->state, mark, &name) < 0;
        skip_to(self, &name, mark->floor);
    }
    return note(self, mark, index) ? TH_OK : TH_REPLAY;
}

enum th_status th_receive_rtp(struct th_participant *self, struct th_packet *packet)
{
    uint32_t ssrc = th_rtp_ssrc(packet->data);
    enum th_status status = th_unprotect(self->receiver, packet);
    if (status != TH_OK && status != TH_INNER_AUTH && status != TH_NO_KEY)
        return status;
    enum th_status hop = check(self, ssrc, TH_COUNTER_HOP, packet->index);
    if (hop != TH_OK)
        return hop;
    bool has_inner = th_suite_is_double(self->suite) && !(packet->flags & TH_PACKET_REPAIR);
    return status == TH_OK && has_inner ? check(self, ssrc, TH_COUNTER_INNER, packet->inner_index)
                                        : status;
}

enum th_status th_receive_rtcp(struct th_participant *self, struct th_packet *packet)
{
    enum th_status status = th_unprotect_rtcp(self->receiver, packet);
    return status == TH_OK
               ? check(self, th_load32(packet->data + 4), TH_COUNTER_RTCP, packet->index)
               : status;
}

bool th_receive_recovered(struct th_participant *self, struct th_inbound *stream, uint64_t index)
{
    return note(self, &stream->source.marks[TH_COUNTER_HOP], index);
}
