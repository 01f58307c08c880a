#include "datapath/ingress/prefetch.h"

void th_prefetch_observed(const struct th_stream *stream)
{
    const struct th_peer *peer = stream->peer;
    th_prefetch(&stream->setup);
    th_prefetch(&stream->reception);
    th_prefetch(&peer->report_due);
}

void th_prefetch_observed_state(const struct th_stream *stream, uint64_t position)
{
    const struct th_repair *repair = stream->setup.repair;
    th_prefetch(stream->setup.spec);
    if (stream->peer->twcc) {
        th_prefetch(stream->peer->twcc);
        if (!stream->peer->feedback_due)
            th_prefetch(&stream->peer->feedback_timer);
    }
    if (stream->setup.frames) {
        th_prefetch_lines(stream->setup.frames, 2);
        th_prefetch(&stream->setup.frames->reader);
    }
    if (repair) {
        th_prefetch(&repair->gaps);
        th_prefetch(&repair->entries[position % TH_REPLAY_WINDOW]);
    }
}
