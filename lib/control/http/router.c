#include "control/http/router.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

#include "control/config/spec.h"
#include "control/config/text.h"

struct span {
    const char *text;
    size_t len;
};

struct match {
    size_t count;
    struct span names[TH_PARAMS_MAX];
    struct span values[TH_PARAMS_MAX];
};

static bool matches(struct match *match, const char *pattern, const char *path)
{
    match->count = 0;
    while (*pattern) {
        if (*pattern != '{') {
            if (*pattern++ != *path++)
                return false;
            continue;
        }
        struct span name = {pattern + 1, strcspn(pattern + 1, "}")};
        struct span value = {path, strcspn(path, "/")};
        if (value.len == 0 || match->count == TH_PARAMS_MAX)
            return false;
        match->names[match->count] = name;
        match->values[match->count++] = value;
        pattern = name.text + name.len + 1;
        path += value.len;
    }
    return *path == 0;
}

static int decode(char **param, struct span name, struct span value, struct th_error *error)
{
    char what[32];
    snprintf(what, sizeof(what), "%.*s", (int)name.len, name.text);
    char *encoded = strndup(value.text, value.len);
    size_t len = 0;
    *param = encoded ? evhttp_uridecode(encoded, 0, &len) : NULL;
    free(encoded);
    if (!*param)
        return -ENOMEM;
    if (strlen(*param) != len)
        return th_fail(error, 400, "invalid", what, "a name must hold no NUL character");
    return th_name_check(what, *param, error);
}

static void call(const struct th_http_route *route, const struct match *match, void *context,
                 struct th_request *request)
{
    int result = 0;
    for (size_t i = 0; result == 0 && i < match->count; i++)
        result = decode(&request->params[i], match->names[i], match->values[i], &request->error);
    if (result)
        th_reply_error(request);
    else
        route->handler(context, request);
    for (size_t i = 0; i < match->count; i++)
        free(request->params[i]);
}

static const char *method_name(enum evhttp_cmd_type method)
{
    /* In the order of their bits. */
    static const char *const names[] = {"GET",     "POST",  "HEAD",    "PUT",  "DELETE",
                                        "OPTIONS", "TRACE", "CONNECT", "PATCH"};
    return names[__builtin_ctz(method)];
}

void th_http_dispatch(const struct th_http_route *routes, void *context, struct th_request *request)
{
    const char *path = evhttp_uri_get_path(evhttp_request_get_evhttp_uri(request->http));
    char allowed[64] = "";
    for (const struct th_http_route *route = routes; path && route->path; route++) {
        struct match match;
        if (!matches(&match, route->path, path))
            continue;
        if (route->method == evhttp_request_get_command(request->http)) {
            call(route, &match, context, request);
            return;
        }
        th_text_append(allowed, sizeof(allowed), "%s%s", allowed[0] ? ", " : "",
                       method_name(route->method));
    }
    if (!allowed[0]) {
        th_reply_refusal(request, 404, "no_route", "there is no such route");
        return;
    }
    th_reply_header(request, "Allow", allowed);
    th_reply_refusal(request, 405, "method_not_allowed", "this route takes %s", allowed);
}
