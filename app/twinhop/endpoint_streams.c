#include "endpoint_streams.h"

#include <string.h>

#include "text/message.h"
#include "text/scan.h"

#define FEC_BLOCK_DEFAULT 8
#define FEC_BLOCK_MAX 46

static struct th_stream_options *get_stream(struct th_endpoint_options *options, uint32_t ssrc)
{
    for (size_t i = 0; i < options->stream_count; i++)
        if (options->streams[i].ssrc == ssrc)
            return &options->streams[i];
    if (options->stream_count == TH_OPTION_STREAMS_MAX) {
        warnx("the options may name at most %d streams", TH_OPTION_STREAMS_MAX);
        return NULL;
    }
    struct th_stream_options *stream = &options->streams[options->stream_count++];
    *stream = (struct th_stream_options){.ssrc = ssrc, .clock_rate = options->others.clock_rate};
    memset(stream->rtx_pt, TH_NO_PT, sizeof(stream->rtx_pt));
    return stream;
}

static struct th_stream_options *scan_stream(struct th_endpoint_options *options, const char **text,
                                             char separator)
{
    uint32_t ssrc = 0;
    return th_scan_ssrc(text, &ssrc) && th_scan_char(text, separator) ? get_stream(options, ssrc)
                                                                      : NULL;
}

bool th_take_to(struct th_endpoint_options *options, const char *text)
{
    options->delivers = true;
    struct th_stream_options *stream =
        strchr(text, '=') ? scan_stream(options, &text, '=') : &options->others;
    if (stream && stream->to.any.sa_family != AF_UNSPEC)
        return th_refuse("--to names two addresses for the same streams");
    return stream && th_udp_resolve("to", text, &stream->to);
}

bool th_take_rtx(struct th_endpoint_options *options, const char *text)
{
    struct th_stream_options *stream = scan_stream(options, &text, ':');
    if (!stream || !th_scan_ssrc(&text, &stream->rtx_ssrc) || !th_scan_char(&text, ':'))
        return false;
    stream->rtx = true;
    do {
        uint32_t pt = 0;
        uint32_t rtx_pt = 0;
        if (!th_scan_number(&text, 0, 127, &pt) || !th_scan_char(&text, '=') ||
            !th_scan_number(&text, 0, 127, &rtx_pt))
            return false;
        if (memchr(stream->rtx_pt, (int)rtx_pt, sizeof(stream->rtx_pt)))
            return th_refuse("RTX payload type %u stands for two payload types", rtx_pt);
        stream->rtx_pt[pt] = (uint8_t)rtx_pt;
    } while (th_scan_char(&text, ','));
    return !*text;
}

bool th_take_fec(struct th_endpoint_options *options, const char *text)
{
    struct th_stream_options *stream = scan_stream(options, &text, ':');
    if (!stream || !th_scan_ssrc(&text, &stream->fec_ssrc) || !th_scan_char(&text, ':') ||
        !th_scan_number(&text, 0, 127, &stream->fec_pt))
        return false;
    stream->fec_block = FEC_BLOCK_DEFAULT;
    return !*text ||
           (th_scan_char(&text, ':') && th_scan_whole(text, 1, FEC_BLOCK_MAX, &stream->fec_block));
}

bool th_take_clock_rate(struct th_endpoint_options *options, const char *text)
{
    struct th_stream_options *stream = scan_stream(options, &text, '=');
    return stream && th_scan_whole(text, 1, 10000000, &stream->clock_rate);
}

bool th_take_roc(struct th_endpoint_options *options, const char *text, enum th_counter counter)
{
    struct th_stream_options *stream = scan_stream(options, &text, '=');
    return stream && th_scan_whole(text, 0, UINT32_MAX, &stream->roc[counter]);
}

bool th_take_layers(struct th_endpoint_options *options, const char *text)
{
    struct th_group_options group = {0};
    bool named = strchr(text, '=');
    if (named && (!th_scan_ssrc(&text, &group.ssrc) || !th_scan_char(&text, '=')))
        return false;
    do {
        uint32_t ssrc = 0;
        struct th_stream_options *stream =
            th_scan_ssrc(&text, &ssrc) ? get_stream(options, ssrc) : NULL;
        if (!stream)
            return false;
        if (stream->group)
            return th_refuse("SSRC %u is given as a layer twice", ssrc);
        if (group.count == TH_OPTION_LAYERS_MAX)
            return th_refuse("a stream has at most %d layers", TH_OPTION_LAYERS_MAX);
        /* Each group takes a stream of its own, so there is room for it. */
        stream->group = &options->groups[options->group_count];
        stream->layer = (uint8_t)group.count;
        group.layers[group.count++] = ssrc;
    } while (th_scan_char(&text, '+'));
    if (!named)
        group.ssrc = group.layers[0];
    if (th_group_options(options, group.ssrc))
        return th_refuse("SSRC %u is given to two streams", group.ssrc);
    options->groups[options->group_count++] = group;
    return !*text;
}

static bool check_unique(const struct th_endpoint_options *options, uint32_t ssrc)
{
    return th_options_count_uses(options, ssrc) == 1 ||
           th_refuse("SSRC %u is given to two streams", ssrc);
}

static bool check_group(const struct th_endpoint_options *options,
                        const struct th_group_options *group)
{
    const struct th_stream_options *namesake = th_stream_options(options, group->ssrc);
    if (namesake != &options->others &&
        (namesake->ssrc != group->ssrc || (namesake->group && namesake->group != group)))
        return th_refuse("SSRC %u is given to two streams", group->ssrc);
    for (size_t i = 0; i < group->count; i++)
        if (group->layers[i] != group->ssrc &&
            th_stream_options(options, group->layers[i])->to.any.sa_family != AF_UNSPEC)
            return th_refuse("SSRC %u is delivered as %u, so --to must name that", group->layers[i],
                             group->ssrc);
    return true;
}

bool th_finish_streams(struct th_endpoint_options *options)
{
    for (size_t i = 0; i < options->group_count; i++)
        if (!check_group(options, &options->groups[i]))
            return false;
    for (size_t i = 0; i < options->stream_count; i++) {
        struct th_stream_options *stream = &options->streams[i];
        if ((stream->rtx && !check_unique(options, stream->rtx_ssrc)) ||
            (stream->fec_block && !check_unique(options, stream->fec_ssrc)))
            return false;
        if (stream->to.any.sa_family == AF_UNSPEC)
            stream->to = options->others.to;
    }
    return true;
}
