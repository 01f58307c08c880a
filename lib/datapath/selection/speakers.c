#include "datapath/selection/speakers.h"

#include "datapath/runtime/notify.h"
#include "datapath/selection/select.h"
#include "rtp/elements.h"

#define INTERVAL (100 * TH_MS)
/* Loudness is in dB above digital silence. Speech is louder than -60 dBov. */
#define SPEECH (TH_AUDIO_SILENCE - 60)
/* By how much one speaker must be louder than another to take its place. */
#define MARGIN 6

static bool outranks(const struct th_stream *a, const struct th_stream *b)
{
    return a->loudness > SPEECH && (b->loudness <= SPEECH || a->loudness > b->loudness + MARGIN);
}

/* How many speakers are ranked: one more than last_n, since no speaker is sent its own stream. */
static unsigned places(const struct th_room *room)
{
    return RTE_MAX(room->spec.last_n_audio, room->spec.last_n_video) + 1U;
}

static void put(struct th_room *room, struct th_stream *speaker, unsigned rank)
{
    room->speakers[rank] = speaker;
    speaker->rank = (uint8_t)rank;
}

/* Moves a speaker up past those that it outranks. The silent keep the order in which they spoke. */
static void promote(struct th_room *room, struct th_stream *speaker)
{
    unsigned rank = speaker->rank == TH_UNRANKED ? room->speaker_count : speaker->rank;
    for (; rank > 0 && outranks(speaker, room->speakers[rank - 1]); rank--) {
        struct th_stream *passed = room->speakers[rank - 1];
        if (rank < room->speaker_count)
            put(room, passed, rank);
        else
            passed->rank = TH_UNRANKED;
        put(room, speaker, rank - 1);
    }
}

static void select_followers(struct th_runtime *runtime, const struct th_stream *speaker)
{
    const struct th_peer *peer = speaker->peer;
    for (uint32_t i = 0; i < peer->stream_count; i++) {
        if (peer->streams[i]->setup.speaker == speaker)
            th_select_all(runtime, peer->streams[i]);
    }
}

static void select_speakers(struct th_runtime *runtime, const struct th_room *room)
{
    for (unsigned rank = 0; rank < room->speaker_count; rank++)
        select_followers(runtime, room->speakers[rank]);
}

static void on_timer(void *context, struct th_timer *timer)
{
    struct th_runtime *runtime = context;
    struct th_room *room = container_of(timer, struct th_room, timer);
    struct th_stream *speaker;
    TAILQ_FOREACH (speaker, &room->candidates, candidates) {
        unsigned mean = speaker->level_count ? speaker->level_sum / speaker->level_count : 0;
        /*
         * Loudness rises faster than it falls, so a speaker is noticed early and outlasts a breath.
         */
        speaker->loudness =
            (uint8_t)(mean > speaker->loudness ? (3 * mean + speaker->loudness) / 4
                                               : (mean + 2 * speaker->loudness) / 3);
        speaker->level_sum = speaker->level_count = 0;
    }

    struct th_stream *before[TH_LAST_N_MAX + 1];
    size_t size = room->speaker_count * sizeof(struct th_stream *);
    memcpy(before, room->speakers, size);
    for (unsigned i = 0; i < room->speaker_count; i++)
        promote(room, before[i]);
    TAILQ_FOREACH (speaker, &room->candidates, candidates) {
        if (speaker->rank == TH_UNRANKED)
            promote(room, speaker);
    }
    if (places(room) > 1 && memcmp(before, room->speakers, size) != 0) {
        for (unsigned i = 0; i < room->speaker_count; i++) {
            if (before[i]->rank == TH_UNRANKED)
                select_followers(runtime, before[i]);
        }
        select_speakers(runtime, room);
    }

    for (unsigned i = 0; i < room->speaker_count; i++)
        room->speakers[i]->spoke_at = runtime->now;

    const struct th_stream *first = room->speakers[0];
    if (first != room->announced && first->loudness > SPEECH &&
        th_notify(runtime, (struct th_notice){.kind = TH_NOTICE_SPEAKER,
                                              .peer = first->peer->id,
                                              .ssrc = first->ssrc}))
        room->announced = first;
    th_timer_arm(&runtime->wheel, timer, runtime->now + INTERVAL);
}

void th_speakers_list(struct th_room *room, struct th_stream *stream, bool is_candidate)
{
    if (stream->is_candidate == is_candidate)
        return;
    stream->is_candidate = is_candidate;
    room->candidates_changed = true;
    if (is_candidate) {
        stream->rank = TH_UNRANKED;
        TAILQ_INSERT_TAIL(&room->candidates, stream, candidates);
        return;
    }
    TAILQ_REMOVE(&room->candidates, stream, candidates);
    if (room->announced == stream)
        room->announced = NULL;
    if (stream->rank != TH_UNRANKED) {
        room->speaker_count--;
        for (unsigned rank = stream->rank; rank < room->speaker_count; rank++)
            put(room, room->speakers[rank + 1], rank);
    }
}

void th_speakers_review(struct th_runtime *runtime, struct th_room *room, bool all)
{
    if (!room->candidates_changed && !all)
        return;
    room->candidates_changed = false;
    while (room->speaker_count > places(room))
        room->speakers[--room->speaker_count]->rank = TH_UNRANKED;
    /* Ranks that are still free go to the candidates in the order in which they joined. */
    struct th_stream *speaker = TAILQ_FIRST(&room->candidates);
    for (; speaker && room->speaker_count < places(room);
         speaker = TAILQ_NEXT(speaker, candidates)) {
        if (speaker->rank == TH_UNRANKED)
            put(room, speaker, room->speaker_count++);
    }

    if (all) {
        TAILQ_FOREACH (speaker, &room->candidates, candidates)
            select_followers(runtime, speaker);
    } else if (places(room) > 1) {
        select_speakers(runtime, room);
    }
    room->timer.fire = on_timer;
    room->timer.context = runtime;
    if (room->speaker_count)
        th_timer_arm(&runtime->wheel, &room->timer, runtime->now + INTERVAL);
    else
        th_timer_cancel(&runtime->wheel, &room->timer);
}
