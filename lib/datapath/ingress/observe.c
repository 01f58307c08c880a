#include "datapath/ingress/observe.h"

#include "datapath/feedback/reports.h"
#include "datapath/selection/layers.h"
#include "datapath/selection/select.h"
#include "rtp/elements.h"

#define FEEDBACK_INTERVAL (50 * TH_MS)
/* What a subscriber's hop usually adds to a plain packet: Ethernet, IPv4, UDP and the tag. */
#define HOP_OVERHEAD ((size_t)42 + TH_GCM_TAG_LEN)

void th_observe_review(struct th_stream *stream)
{
    const struct th_stream_setup *setup = &stream->setup;
    const struct th_peer *peer = stream->peer;
    stream->observed = stream->role == TH_ROLE_MEDIA &&
                       (peer->sends_rtcp || peer->twcc || setup->frames || setup->repair ||
                        setup->speaker || setup->next_layer || setup->spec->clock_rate);
    if (setup->spec)
        stream->traits = (struct th_stream_traits){.clock_rate = setup->spec->clock_rate,
                                                   .kind = setup->spec->kind,
                                                   .codec = setup->spec->codec,
                                                   .layer = setup->spec->simulcast.layer,
                                                   .video = th_stream_spec_is_video(setup->spec),
                                                   .sends_nacks = th_stream_sends_nacks(stream),
                                                   .has_fec = setup->spec->fec.present};
}

static void record_arrival(struct th_runtime *runtime, const struct th_stream *stream,
                           const struct th_element *element)
{
    struct th_peer *peer = stream->peer;
    uint16_t number = 0;
    if (!th_twcc_seq_read(element, &number))
        return;
    th_twcc_record(peer->twcc, number, runtime->now);
    if (th_unlikely(!peer->feedback_due || th_twcc_urgent(peer->twcc))) {
        peer->feedback_due = runtime->now + (th_twcc_urgent(peer->twcc) ? 0 : FEEDBACK_INTERVAL);
        th_timer_arm(&runtime->wheel, &peer->feedback_timer, peer->feedback_due);
    }
}

void th_observe_transport(struct th_runtime *runtime, const struct th_stream *stream,
                          const uint8_t *rtp, size_t header_len)
{
    struct th_element element;
    if (stream->peer->twcc && th_element_find(rtp, header_len, stream->peer->ids.twcc, &element))
        record_arrival(runtime, stream, &element);
}

/*
 * Whether the packet carries no media, as a probe or a keep-alive (RFC 6263) does. Under double the
 * padding count is hidden, so a padded packet counts as such if it could be nothing but padding.
 */
static bool is_filler(const struct th_opened_packet *packet)
{
    size_t len = packet->payload_len;
    bool padded = packet->plain[0] & TH_RTP_PADDING;
    if (packet->stream->peer->is_double)
        return len <= TH_GCM_TAG_LEN + (padded ? UINT8_MAX : 0U);
    return len == 0 || (padded && packet->plain[packet->header_len + len - 1] >= len);
}

static void read_elements(struct th_runtime *runtime, const struct th_opened_packet *packet)
{
    struct th_stream *stream = packet->stream;
    struct th_known_ids ids = stream->peer->ids;
    struct th_element_reader reader = th_elements(packet->plain, packet->header_len);
    struct th_element element;
    struct th_audio_level audio;
    while (th_element_next(&reader, &element)) {
        if (element.id == ids.twcc && stream->peer->twcc && !packet->recovered) {
            record_arrival(runtime, stream, &element);
        } else if (element.id == ids.audio_level && th_audio_level_read(&element, &audio)) {
            stream->level_sum += TH_AUDIO_SILENCE - audio.level;
            stream->level_count++;
        }
    }
}

static void read_frame(struct th_opened_packet *packet, bool has_media, uint64_t now)
{
    const struct th_stream *stream = packet->stream;
    const struct th_peer *peer = stream->peer;
    struct th_frames *frames = stream->setup.frames;
    struct th_frame_sources sources = {peer->ids.dependency, peer->ids.frame_marking,
                                       peer->is_double ? 0 : stream->traits.codec};
    bool is_newest = packet->position + 1 == stream->window.next;
    /* Under a new key the SEQ may start again, and the reader would take that for lateness. */
    if (is_newest)
        th_frame_reader_advance(&frames->reader, th_rtp_seq(packet->plain));
    th_frame_read(&frames->reader, sources, packet->plain, packet->header_len, packet->payload_len,
                  &frames->info, &frames->ids);
    packet->ids = &frames->ids;
    frames->in_order = is_newest && !packet->recovered;
    frames->starts_picture = has_media && frames->in_order &&
                             (frames->info.start || !frames->info.known) &&
                             frames->ids.timestamp != frames->picture_timestamp;
    frames->info.keyframe &= has_media;
    /* Under double a short padded packet may still be media, but it is too small to matter here. */
    if (!has_media)
        return;
    if (frames->in_order)
        frames->picture_timestamp = frames->ids.timestamp;
    frames->payload_type = th_rtp_pt(packet->plain);
    frames->has_shown_keyframe |= frames->info.keyframe;
    frames->has_spatial_layers |= frames->info.spatial != 0;
    th_layer_meter_add(&frames->meter, &frames->info, frames->starts_picture,
                       HOP_OVERHEAD + packet->header_len + packet->payload_len + packet->ekt_len,
                       now);
}

void th_observe(struct th_runtime *runtime, struct th_opened_packet *packet)
{
    struct th_stream *stream = packet->stream;
    struct th_peer *peer = stream->peer;
    uint64_t index = packet->position - stream->offset;
    /* A late packet under an old key may lie before the new key's first index. */
    if (th_likely(index < TH_SRTP_LIMIT)) {
        if (th_likely(!packet->recovered))
            th_reception_packet(&stream->reception, index, th_rtp_timestamp(packet->plain),
                                stream->traits.clock_rate, runtime->now);
        if (stream->traits.sends_nacks) {
            struct th_gaps *gaps = &stream->setup.repair->gaps;
            th_gaps_packet(gaps, index, runtime->now);
            if (th_unlikely(gaps->count))
                th_peer_wake(runtime, peer, th_gaps_deadline(gaps));
        }
    }
    if (th_unlikely(!peer->report_due))
        th_reports_start(runtime, peer);
    bool has_media = !is_filler(packet);
    stream->media_heard |= has_media;
    if (th_unlikely(!stream->live) && has_media)
        th_select_revive(runtime, stream, packet->position);
    if (peer->extmap)
        read_elements(runtime, packet);
    if (!stream->setup.frames)
        return;
    read_frame(packet, has_media, runtime->now);
    if (stream->awaited && stream->setup.frames->info.keyframe)
        th_select_at_keyframe(stream, packet->position);
}
