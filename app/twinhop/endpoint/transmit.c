/* Every datagram leaves through here, and none for the relay before its index is recorded. */
#include <errno.h>

#include "participant.h"
#include "scan.h"

/* NULL once anything has failed to be recorded. */
static struct th_mark *open_mark(struct th_participant *self, struct th_source *source,
                                 enum th_counter counter)
{
    struct th_mark *mark = &source->marks[counter];
    enum th_key_role role = counter == TH_COUNTER_INNER ? TH_ROLE_INNER_KEY : TH_ROLE_SEND_KEY;
    struct th_mark_name name = {self->state.keys[role].key, counter, source->ssrc};
    if (!self->failed && !(mark->open && th_key_id_equal(&mark->name.key, &name.key)))
        self->failed = th_mark_open(&self->state, mark, &name) < 0;
    return self->failed ? NULL : mark;
}

/* Under EKT an inner key does not outlive the run, so its indexes need no file. */
static bool is_recorded(const struct th_participant *self, enum th_counter counter)
{
    return counter != TH_COUNTER_INNER || self->keys->inner.len;
}

uint64_t th_transmit_resume(struct th_participant *self, struct th_outbound *stream,
                            enum th_counter counter, uint32_t roc)
{
    uint32_t ssrc = stream->source.ssrc;
    const struct th_mark *mark =
        is_recorded(self, counter) ? open_mark(self, &stream->source, counter) : NULL;
    /* Either fails, and rightly changes nothing, if the counter is further on already. */
    if (mark)
        th_sender_skip_to(self->sender, ssrc, counter, mark->next);
    if (roc)
        th_sender_set_roc(self->sender, ssrc, counter, roc);
    return mark ? mark->next : 0;
}

static enum th_status record(struct th_participant *self, struct th_outbound *stream,
                             enum th_counter counter, uint64_t index)
{
    if (!is_recorded(self, counter))
        return TH_OK;
    struct th_mark *mark = open_mark(self, &stream->source, counter);
    int error = mark ? th_mark_claim(&self->state, mark, index) : -EIO;
    self->failed = error == -EIO;
    stream->numbered &= error != -EEXIST;
    return error ? TH_REPLAY : TH_OK;
}

static bool drop(struct th_participant *self, enum th_status status)
{
    return th_count_drop(&self->counters, self->failed ? TH_SEND_FAILED : (unsigned)status);
}

static bool emit(struct th_participant *self, int fd, const union th_udp_address *to,
                 const uint8_t *data, size_t len, enum th_event event)
{
    if (!th_udp_send(fd, to, data, len))
        return th_count_drop(&self->counters, TH_SEND_FAILED);
    self->counters.events[event]++;
    return true;
}

void th_warn_of_limit(struct th_participant *self, const struct th_packet *packet)
{
    if (packet->rekey_soon && !self->warned_of_limit) {
        warnx("a key is three quarters of the way to its packet limit; make new keys");
        self->warned_of_limit = true;
    }
}

enum th_status th_transmit_seal(struct th_participant *self, struct th_outbound *stream,
                                struct th_packet *packet)
{
    bool has_inner = th_suite_is_double(self->suite) && !(packet->flags & TH_PACKET_REPAIR);
    if (th_protect(self->sender, packet) == TH_OK)
        packet->status = record(self, stream, TH_COUNTER_HOP, packet->index);
    if (packet->status == TH_OK && has_inner)
        packet->status = record(self, stream, TH_COUNTER_INNER, packet->inner_index);
    return packet->status;
}

bool th_transmit_rtp(struct th_participant *self, const struct th_packet *sealed,
                     enum th_event event)
{
    if (sealed->status != TH_OK)
        return drop(self, sealed->status);
    th_warn_of_limit(self, sealed);
    emit(self, self->relay_fd, &self->options.relay, sealed->data, sealed->len, event);
    return true;
}

bool th_transmit_rtcp(struct th_participant *self, uint8_t *data, size_t len)
{
    struct th_outbound *stream = th_outbound_get(self, th_load32(data + 4));
    if (!stream)
        return false;
    struct th_packet packet = {.data = data, .len = len, .size = self->wire_max};
    th_transmit_resume(self, stream, TH_COUNTER_RTCP, 0);
    enum th_status status = th_protect_rtcp(self->sender, &packet);
    if (status == TH_OK)
        status = record(self, stream, TH_COUNTER_RTCP, packet.index);
    if (status != TH_OK)
        return drop(self, status);
    th_warn_of_limit(self, &packet);
    return emit(self, self->relay_fd, &self->options.relay, data, packet.len, TH_SENT_RTCP);
}

bool th_transmit_again(struct th_participant *self, const struct th_kept_packet *wire)
{
    return emit(self, self->relay_fd, &self->options.relay, wire->data, wire->len, TH_RESENT);
}

void th_deliver(struct th_participant *self, const union th_udp_address *to, const uint8_t *data,
                size_t len, enum th_event event)
{
    if (to->any.sa_family == AF_UNSPEC) {
        th_count_drop(&self->counters, TH_NO_DESTINATION);
        return;
    }
    int *fd = &self->deliver_fd[to->any.sa_family == AF_INET6];
    if (*fd < 0)
        *fd = th_udp_open("to", to->any.sa_family, NULL);
    self->failed |= *fd < 0;
    emit(self, *fd, to, data, len, event);
}
