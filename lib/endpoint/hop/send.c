#include "endpoint/hop/send.h"

#include <err.h>
#include <errno.h>

/* Returns NULL once anything has failed to be recorded. */
static struct th_endpoint_mark *open_mark(struct th_hop *hop, struct th_source *source,
                                          enum th_counter counter)
{
    struct th_endpoint_mark *mark = &source->marks[counter];
    enum th_key_role role = counter == TH_COUNTER_INNER ? TH_ROLE_INNER_KEY : TH_ROLE_SEND_KEY;
    struct th_mark_name name = {hop->sessions.state.keys[role].key, counter, source->ssrc};
    if (!hop->failed && !(mark->open && th_key_id_equal(&mark->name.key, &name.key)))
        hop->failed = th_key_mark_open(&hop->sessions.state, mark, &name) < 0;
    return hop->failed ? NULL : mark;
}

/* Under EKT an inner key does not outlive the run, so its indexes need no file. */
static bool is_recorded(const struct th_hop *hop, enum th_counter counter)
{
    return counter != TH_COUNTER_INNER || hop->sessions.keys->inner.len;
}

uint64_t th_hop_resume_sending(struct th_hop *hop, struct th_outbound *stream,
                               enum th_counter counter, uint32_t roc)
{
    uint32_t ssrc = stream->source.ssrc;
    const struct th_endpoint_mark *mark =
        is_recorded(hop, counter) ? open_mark(hop, &stream->source, counter) : NULL;
    /* If the counter is further on already, these calls fail and rightly change nothing. */
    if (mark)
        th_sender_skip_to(hop->sessions.sender, ssrc, counter, mark->next);
    if (roc)
        th_sender_set_roc(hop->sessions.sender, ssrc, counter, roc);
    return mark ? mark->next : 0;
}

static enum th_status record(struct th_hop *hop, struct th_outbound *stream,
                             enum th_counter counter, uint64_t index)
{
    if (!is_recorded(hop, counter))
        return TH_OK;
    struct th_endpoint_mark *mark = open_mark(hop, &stream->source, counter);
    int error = mark ? th_key_mark_claim(&hop->sessions.state, mark, index) : -EIO;
    hop->failed = error == -EIO;
    stream->numbered &= error != -EEXIST;
    return error ? TH_REPLAY : TH_OK;
}

static bool drop(struct th_hop *hop, enum th_status status)
{
    return th_count_drop(&hop->counters, hop->failed ? TH_SEND_FAILED : (unsigned)status);
}

static bool emit(struct th_hop *hop, int fd, const union th_udp_address *to, const uint8_t *data,
                 size_t len, enum th_endpoint_event event)
{
    if (!th_udp_send(fd, to, data, len))
        return th_count_drop(&hop->counters, TH_SEND_FAILED);
    hop->counters.events[event]++;
    return true;
}

void th_hop_warn_of_limit(struct th_hop *hop, const struct th_packet *packet)
{
    if (packet->rekey_soon && !hop->warned_of_limit) {
        warnx("a key is three quarters of the way to its packet limit; make new keys");
        hop->warned_of_limit = true;
    }
}

enum th_status th_hop_seal(struct th_hop *hop, struct th_outbound *stream, struct th_packet *packet)
{
    bool has_inner = th_suite_is_double(hop->sessions.suite) && !(packet->flags & TH_PACKET_REPAIR);
    if (th_protect(hop->sessions.sender, packet) == TH_OK)
        packet->status = record(hop, stream, TH_COUNTER_HOP, packet->index);
    if (packet->status == TH_OK && has_inner)
        packet->status = record(hop, stream, TH_COUNTER_INNER, packet->inner_index);
    return packet->status;
}

bool th_hop_send_rtp(struct th_hop *hop, const struct th_packet *sealed,
                     enum th_endpoint_event event)
{
    if (sealed->status != TH_OK)
        return drop(hop, sealed->status);
    th_hop_warn_of_limit(hop, sealed);
    emit(hop, hop->relay_fd, &hop->options->relay, sealed->data, sealed->len, event);
    return true;
}

bool th_hop_send_rtcp(struct th_hop *hop, uint8_t *data, size_t len)
{
    struct th_outbound *stream = th_outbound_get(hop, th_load32(data + 4));
    if (!stream)
        return false;
    struct th_packet packet = {.data = data, .len = len, .size = hop->wire_max};
    th_hop_resume_sending(hop, stream, TH_COUNTER_RTCP, 0);
    enum th_status status = th_protect_rtcp(hop->sessions.sender, &packet);
    if (status == TH_OK)
        status = record(hop, stream, TH_COUNTER_RTCP, packet.index);
    if (status != TH_OK)
        return drop(hop, status);
    th_hop_warn_of_limit(hop, &packet);
    return emit(hop, hop->relay_fd, &hop->options->relay, data, packet.len, TH_SENT_RTCP);
}

bool th_hop_resend(struct th_hop *hop, const struct th_cached_packet *wire)
{
    return emit(hop, hop->relay_fd, &hop->options->relay, wire->data, wire->len, TH_RESENT);
}

void th_hop_deliver(struct th_hop *hop, const union th_udp_address *to, const uint8_t *data,
                    size_t len, enum th_endpoint_event event)
{
    if (to->any.sa_family == AF_UNSPEC) {
        th_count_drop(&hop->counters, TH_NO_DESTINATION);
        return;
    }
    int *fd = &hop->deliver_fd[to->any.sa_family == AF_INET6];
    if (*fd < 0)
        *fd = th_udp_socket("to", to->any.sa_family, NULL);
    hop->failed |= *fd < 0;
    emit(hop, *fd, to, data, len, event);
}
