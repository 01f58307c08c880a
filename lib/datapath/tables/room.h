/*
 * A room, with its peers, streams and legs, is written by one worker alone. The control core
 * allocates each part and has the worker link it in. It may read the counters, and whatever only
 * its own commands change.
 */
#pragma once

#include "datapath/tables/stream.h"

struct th_room {
    unsigned worker;
    struct th_room_spec spec;
    TAILQ_HEAD(, th_stream) candidates;            /* every audio stream that carries a level */
    struct th_stream *speakers[TH_LAST_N_MAX + 1]; /* by rank */
    unsigned speaker_count;
    bool candidates_changed;
    const struct th_stream *announced; /* the speaker that the last event named */
    struct th_timer timer;
};
