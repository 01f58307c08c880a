/* twinhop drain */
#include <math.h>
#include <unistd.h>

#include "command.h"
#include "text.h"

#define POLL_US 200000

static enum th_exit wait_until_empty(struct th_client *client, double deadline)
{
    for (json_int_t reported = 0;; usleep(POLL_US)) {
        json_t *answer;
        enum th_exit status =
            th_client_get(client, (struct th_api_path){.tail = "status"}, &answer);
        json_int_t rooms = th_json_integer(answer, "rooms");
        bool draining = json_is_true(json_object_get(answer, "draining"));
        json_decref(answer);
        if (status != TH_EXIT_OK)
            return status;
        if (!draining)
            return th_complain(TH_EXIT_FAILED, "the relay is no longer draining");
        if (rooms == 0)
            return TH_EXIT_OK;
        if (rooms != reported)
            th_complain(TH_EXIT_OK, "draining; rooms left: %" JSON_INTEGER_FORMAT, rooms);
        reported = rooms;
        if (th_seconds_now() >= deadline)
            return th_complain(TH_EXIT_FAILED, "the time is up; the relay goes on draining");
    }
}

enum th_exit th_command_drain(const struct th_invocation *call)
{
    bool cancel = call->options[TH_OPT_CANCEL] != NULL;
    bool wait = call->options[TH_OPT_WAIT] != NULL;
    double duration = INFINITY;
    if (cancel && wait)
        return th_complain(TH_EXIT_USAGE, "--cancel and --wait exclude each other");
    if (call->options[TH_OPT_DURATION] && !wait)
        return th_complain(TH_EXIT_USAGE, "--duration needs --wait");
    if (th_option_seconds(call, TH_OPT_DURATION, &duration))
        return TH_EXIT_USAGE;

    json_t *body = cancel ? NULL : json_object();
    enum th_exit status = th_command_change(call, cancel ? "DELETE" : "PUT",
                                            (struct th_api_path){.tail = "drain"}, body);
    json_decref(body);
    if (status != TH_EXIT_OK || !wait)
        return status;
    return wait_until_empty(call->client, th_seconds_now() + duration);
}
