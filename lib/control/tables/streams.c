#include "control/tables/streams.h"

#include <stdio.h>

#include "control/tables/context.h"
#include "control/tables/routes.h"

static struct th_stream *find_old(const struct th_table_change *change, uint32_t ssrc,
                                  enum th_role role)
{
    const struct th_peer *peer = &change->control_peer->peer;
    struct th_stream *stream = th_room_stream(change->tables->datapath->routes, peer->room, ssrc);
    /* A probe stream has no route in the room. It is the last of the streams of its peer. */
    if (role == TH_ROLE_PROBE)
        stream = peer->stream_count ? peer->streams[peer->stream_count - 1] : NULL;
    bool is_same = stream && stream->peer == peer && stream->role == role && stream->ssrc == ssrc;
    return is_same ? stream : NULL;
}

static void check_unique(struct th_table_change *change, uint32_t ssrc,
                         const struct th_stream_spec *spec, const char *key)
{
    const struct th_room *room = change->control_peer->peer.room;
    if (th_route_is_full(change, TH_ROUTE_ROOM, th_route_room_key(room, ssrc))) {
        char field[48];
        snprintf(field, sizeof(field), "publish[%td].%s", spec - change->request.spec->streams,
                 key);
        th_change_refuse(change, 409, "ssrc_in_use", field,
                         "another peer of this room already publishes SSRC %u", ssrc);
    }
}

/* The result is valid until the next edit is added. */
static struct th_stream_edit *add_edit(struct th_table_change *change, enum th_edit kind,
                                       struct th_stream *stream)
{
    struct th_update *update = &change->update;
    struct th_stream_edit *edit =
        th_change_append(change, &update->stream_edits, &update->stream_edit_count, sizeof(*edit));
    if (edit) {
        edit->edit = kind;
        edit->stream = stream;
    }
    return edit;
}

/* SSRC 0 has no SRTCP mark of its own, because that label stands for the key as a whole. */
static void hold_marks(struct th_table_change *change, struct th_stream_edit *edit)
{
    uint32_t ssrc = edit->stream->ssrc;
    edit->mark = th_change_hold(change, change->request.rx_marks, TH_MARK_RTP, ssrc);
    if (ssrc != 0)
        edit->rtcp_mark = th_change_hold(change, change->request.rx_marks, TH_MARK_RTCP, ssrc);
}

static void release_marks(struct th_table_change *change, const struct th_stream *stream)
{
    th_change_release(change, change->control_peer->rx_marks, TH_MARK_RTP, stream->ssrc);
    if (stream->ssrc != 0)
        th_change_release(change, change->control_peer->rx_marks, TH_MARK_RTCP, stream->ssrc);
}

static bool has_rtx_leg(const struct th_stream *stream)
{
    for (uint32_t i = 0; i < stream->leg_count; i++)
        if (stream->legs[i].extra && stream->legs[i].extra->rtx_mark)
            return true;
    return false;
}

static bool has_frames(const struct th_table_change *change, const struct th_stream_spec *spec)
{
    return th_stream_spec_is_video(spec) ||
           (change->update.ids.frame_marking && spec->kind != TH_KIND_AUDIO);
}

static void plan_stream(struct th_table_change *change, uint32_t ssrc, enum th_role role,
                        struct th_stream_setup setup)
{
    if (role != TH_ROLE_PROBE)
        check_unique(change, ssrc, setup.spec, "ssrc");
    if (role == TH_ROLE_MEDIA && setup.spec->simulcast.mergeable)
        check_unique(change, setup.spec->simulcast.merged_ssrc, setup.spec,
                     "simulcast.merged_ssrc");
    struct th_stream *old = find_old(change, ssrc, role);
    struct th_stream *stream = old ? old : th_change_alloc(change, sizeof(*stream));
    struct th_stream_edit *edit = add_edit(change, old ? TH_EDIT_KEEP : TH_EDIT_ADD, stream);
    if (!edit)
        return;
    if (!old) {
        stream->peer = &change->control_peer->peer;
        stream->ssrc = ssrc;
        stream->role = role;
        stream->live = true;
    }
    bool rekeyed = change->request.rx_marks != change->control_peer->rx_marks;
    if (!old || rekeyed)
        hold_marks(change, edit);
    if (old && rekeyed)
        release_marks(change, old);

    if (role == TH_ROLE_MEDIA &&
        (setup.spec->nack || setup.spec->fec.present || has_rtx_leg(stream)))
        setup.repair = stream->setup.repair ? stream->setup.repair
                                            : th_change_alloc(change, sizeof(*setup.repair));
    else
        th_change_retire(change, stream->setup.repair);
    if (role == TH_ROLE_MEDIA && has_frames(change, setup.spec))
        setup.frames = stream->setup.frames ?: th_change_alloc(change, sizeof(*setup.frames));
    else
        th_change_retire(change, stream->setup.frames);
    edit->setup = setup;
}

/* The first `count` edits are the media streams, in the spec's order. */
static void link_speakers_and_layers(struct th_stream_edit *edits, size_t count, bool has_levels)
{
    for (size_t i = 0; i < count; i++) {
        struct th_stream_setup *setup = &edits[i].setup;
        const struct th_stream_spec *spec = setup->spec;
        if (has_levels && spec->kind == TH_KIND_AUDIO)
            setup->speaker = edits[i].stream;
        for (size_t j = 0; has_levels && spec->kind == TH_KIND_VIDEO && j < count; j++) {
            const struct th_stream_spec *other = edits[j].setup.spec;
            if (!setup->speaker && other->kind == TH_KIND_AUDIO && other->source == spec->source)
                setup->speaker = edits[j].stream;
        }
        for (size_t step = 1; spec->simulcast.present && !setup->next_layer; step++) {
            const struct th_stream_edit *next = &edits[(i + step) % count];
            if (next->setup.spec->simulcast.present &&
                next->setup.spec->simulcast.group == spec->simulcast.group)
                setup->next_layer = next->stream;
        }
    }
}

static void plan_declared(struct th_table_change *change)
{
    const struct th_peer_spec *spec = change->request.spec;
    struct th_update *update = &change->update;
    for (uint32_t i = 0; i < spec->stream_count; i++)
        plan_stream(change, spec->streams[i].ssrc, TH_ROLE_MEDIA,
                    (struct th_stream_setup){.spec = &spec->streams[i]});
    for (uint32_t i = 0; i < spec->stream_count && !change->failed; i++) {
        const struct th_stream_spec *media = &spec->streams[i];
        struct th_stream_setup setup = {.spec = media, .media = update->stream_edits[i].stream};
        if (media->rtx.present)
            plan_stream(change, media->rtx.ssrc, TH_ROLE_RTX, setup);
        if (media->fec.present)
            plan_stream(change, media->fec.ssrc, TH_ROLE_FEC, setup);
    }
    if (change->failed)
        return;
    link_speakers_and_layers(update->stream_edits, spec->stream_count, update->ids.audio_level);

    bool probes = update->ids.twcc && spec->stream_count;
    for (size_t i = 0; i < update->stream_edit_count; i++)
        probes &= update->stream_edits[i].stream->ssrc != 0;
    if (probes)
        plan_stream(change, 0, TH_ROLE_PROBE, (struct th_stream_setup){0});

    update->stream_count = (uint32_t)update->stream_edit_count;
    update->streams = th_change_alloc(change, update->stream_count * sizeof(struct th_stream *));
    for (size_t i = 0; update->streams && i < update->stream_count; i++)
        update->streams[i] = update->stream_edits[i].stream;
}

static bool is_kept(const struct th_update *update, uint32_t hint, const struct th_stream *stream)
{
    for (uint32_t i = 0; i < update->stream_count; i++) {
        if (update->streams[(hint + i) % update->stream_count] == stream)
            return true;
    }
    return false;
}

void th_plan_streams(struct th_table_change *change)
{
    const struct th_peer *peer = &change->control_peer->peer;
    if (change->request.spec)
        plan_declared(change);
    for (uint32_t i = 0; i < peer->stream_count && !change->failed; i++) {
        struct th_stream *stream = peer->streams[i];
        if (is_kept(&change->update, i, stream))
            continue;
        add_edit(change, TH_EDIT_REMOVE, stream);
        release_marks(change, stream);
        th_change_retire(change, stream->setup.repair);
        th_change_retire(change, stream->setup.frames);
        th_change_retire(change, stream);
    }
    th_change_retire(change, peer->streams);
}
