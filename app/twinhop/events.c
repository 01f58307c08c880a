/* twinhop events */
#include <string.h>
#include <time.h>

#include "command.h"
#include "text.h"

struct watch {
    struct th_response_stream stream; /* first, so that the callbacks can find the rest */
    bool json;
    uint64_t events;
    uint32_t limit; /* 0: none */
};

static void start(struct th_response_stream *stream)
{
    (void)stream;
    th_complain(TH_EXIT_OK, "waiting for events");
}

static void print_event(json_t *event)
{
    char clock[32];
    struct tm local;
    strftime(clock, sizeof(clock), "%F %T", localtime_r(&(time_t){time(NULL)}, &local));
    printf("%s  ", clock);
    size_t width = th_text_print(stdout, th_json_text(event, "type"));
    printf("%*s  ", width < 15 ? (int)(15 - width) : 0, "");
    json_object_del(event, "type");
    char *details = th_text_describe(event);
    th_text_print(stdout, details);
    th_release(details);
    putchar('\n');
}

static size_t take_line(struct th_response_stream *stream, const char *data, size_t len)
{
    struct watch *watch = (struct watch *)stream;
    const char *end = memchr(data, '\n', len);
    if (!end)
        return 0;
    len = (size_t)(end - data) + 1;
    if (len == 1)
        return len;
    json_t *event = json_loadb(data, len, 0, NULL);
    if (!event)
        stream->status = th_complain(TH_EXIT_FAILED, "twinhopd sent an event that is not JSON");
    else if (watch->json)
        th_text_print_json(event, true);
    else
        print_event(event);
    stream->done = fflush(stdout) != 0 || !event || ++watch->events == watch->limit;
    json_decref(event);
    return len;
}

enum th_exit th_command_events(const struct th_invocation *call)
{
    struct watch watch = {.stream = {.start = start, .take = take_line},
                          .json = call->options[TH_OPT_JSON] != NULL};
    if (th_option_count(call, &watch.limit) ||
        th_option_seconds(call, TH_OPT_DURATION, &watch.stream.duration))
        return TH_EXIT_USAGE;
    th_catch_interrupts();
    enum th_exit status =
        th_client_follow(call->client, (struct th_api_path){.tail = "events"}, &watch.stream);
    if (watch.stream.closed)
        return th_complain(TH_EXIT_UNREACHABLE, "twinhopd ended the event stream");
    return status;
}
