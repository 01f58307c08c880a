#include "endpoint/runtime/options.h"

static unsigned count_uses(const struct th_stream_options *stream, uint32_t ssrc)
{
    return (stream->ssrc == ssrc) + (stream->rtx && stream->rtx_ssrc == ssrc) +
           (stream->fec_block && stream->fec_ssrc == ssrc);
}

const struct th_stream_options *th_stream_options(const struct th_endpoint_options *options,
                                                  uint32_t ssrc)
{
    for (size_t i = 0; i < options->stream_count; i++)
        if (count_uses(&options->streams[i], ssrc))
            return &options->streams[i];
    return &options->others;
}

const struct th_group_options *th_group_options(const struct th_endpoint_options *options,
                                                uint32_t ssrc)
{
    for (size_t i = 0; i < options->group_count; i++)
        if (options->groups[i].ssrc == ssrc)
            return &options->groups[i];
    return NULL;
}

unsigned th_options_count_uses(const struct th_endpoint_options *options, uint32_t ssrc)
{
    unsigned uses = 0;
    for (size_t i = 0; i < options->stream_count; i++)
        uses += count_uses(&options->streams[i], ssrc);
    return uses;
}
