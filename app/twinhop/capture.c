/* twinhop capture. The daemon sends pcapng; only whole blocks are written, however it ends. */
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "command.h"

#define ENHANCED_PACKET_BLOCK 6
#define BLOCK_MIN 12
#define BLOCK_MAX (1 << 20)

struct capture {
    struct th_response_stream stream; /* first, so that the callbacks can find the rest */
    const struct th_invocation *call;
    const char *path; /* NULL: standard output */
    int fd;
    uint64_t packets;
    uint32_t limit; /* 0: none */
};

static void fail_to_write(struct capture *capture)
{
    capture->stream.done = true;
    /* A reader that has seen enough, such as tshark -c, is no failure. */
    if (errno != EPIPE)
        capture->stream.status =
            th_complain(TH_EXIT_FAILED, "cannot write %s: %s",
                        capture->path ? capture->path : "the capture", strerror(errno));
}

/*
 * The file is opened only once the daemon accepts, so a mistyped name cannot destroy an earlier
 * capture.
 */
static void start(struct th_response_stream *stream)
{
    struct capture *capture = (struct capture *)stream;
    capture->fd = capture->path
                      ? open(capture->path, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0600)
                      : STDOUT_FILENO;
    if (capture->fd < 0)
        fail_to_write(capture);
    else
        th_complain(TH_EXIT_OK, "capturing the packets of \"%s\" in room \"%s\"",
                    capture->call->peer, capture->call->room);
}

static size_t take_block(struct th_response_stream *stream, const char *data, size_t len)
{
    struct capture *capture = (struct capture *)stream;
    /* The block is in the byte order of the daemon, which runs on this host. */
    struct {
        uint32_t type;
        uint32_t len;
    } block;
    if (len < sizeof(block))
        return 0;
    memcpy(&block, data, sizeof(block));
    if (block.len < BLOCK_MIN || block.len > BLOCK_MAX) {
        stream->done = true;
        stream->status = th_complain(TH_EXIT_FAILED, "twinhopd sent something that is not pcapng");
        return 0;
    }
    if (len < block.len)
        return 0;
    if (!th_write_all(capture->fd, data, block.len))
        fail_to_write(capture);
    else if (block.type == ENHANCED_PACKET_BLOCK)
        stream->done = ++capture->packets == capture->limit;
    return block.len;
}

enum th_exit th_command_capture(const struct th_invocation *call)
{
    const char *output = call->options[TH_OPT_OUTPUT];
    struct capture capture = {.stream = {.start = start, .take = take_block},
                              .call = call,
                              .path = output && strcmp(output, "-") != 0 ? output : NULL,
                              .fd = -1};
    if (th_option_count(call, &capture.limit) ||
        th_option_seconds(call, TH_OPT_DURATION, &capture.stream.duration))
        return TH_EXIT_USAGE;
    if (!capture.path && isatty(STDOUT_FILENO))
        return th_complain(TH_EXIT_USAGE, "a capture is binary: give --output FILE, or a pipe");

    th_catch_interrupts();
    struct th_api_path route = {call->room, call->peer, "capture"};
    enum th_exit status = th_client_follow(call->client, route, &capture.stream);
    if (capture.fd < 0)
        return status;
    if (capture.path && close(capture.fd) != 0) {
        fail_to_write(&capture);
        status = capture.stream.status;
    }
    if (status != TH_EXIT_OK)
        return th_complain(status, "the capture failed after %lu packets",
                           (unsigned long)capture.packets);
    return th_complain(status, "%lu packets captured%s", (unsigned long)capture.packets,
                       capture.stream.closed ? "; the peer is gone, or twinhopd stopped" : "");
}
