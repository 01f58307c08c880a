#include "control/http/request.h"

#include <event2/buffer.h>
#include <string.h>
#include <strings.h>

#include "control/config/text.h"

#define BEARER "Bearer "
#define UTF8_BOM "\xef\xbb\xbf"

const char *th_request_bearer(const struct th_request *request)
{
    const char *header =
        evhttp_find_header(evhttp_request_get_input_headers(request->http), "Authorization");
    if (!header || strncasecmp(header, BEARER, strlen(BEARER)) != 0)
        return NULL;
    header += strlen(BEARER);
    return header + strspn(header, " ");
}

const char *th_request_body(const struct th_request *request, size_t *len)
{
    struct evbuffer *body = evhttp_request_get_input_buffer(request->http);
    *len = evbuffer_get_length(body);
    return *len ? (const char *)evbuffer_pullup(body, -1) : "";
}

/* jansson's own sentence quotes the text near the fault, which may be a key. */
static const char *json_fault(const json_error_t *error)
{
    switch (json_error_code(error)) {
    case json_error_stack_overflow:
        return "nesting beyond the limit of 2048 levels";
    case json_error_invalid_utf8:
        return "text that is not UTF-8";
    case json_error_premature_end_of_input:
        return "an early end";
    case json_error_end_of_input_expected:
        return "text after the object";
    case json_error_null_character:
    case json_error_null_byte_in_key:
        return "a NUL character";
    case json_error_duplicate_key:
        return "a duplicate key";
    case json_error_numeric_overflow:
        return "a number out of range";
    default:
        return "a syntax error";
    }
}

json_t *th_request_json(struct th_request *request)
{
    size_t len;
    const char *text = th_request_body(request, &len);
    if (!text)
        return NULL;
    if (len == 0)
        return json_object();
    size_t bom = strlen(UTF8_BOM);
    size_t skipped = len >= bom && memcmp(text, UTF8_BOM, bom) == 0 ? bom : 0;
    json_error_t error;
    json_t *json = json_loadb(text + skipped, len - skipped, JSON_REJECT_DUPLICATES, &error);
    if (!json)
        th_fail(&request->error, 400, "bad_json", NULL,
                "the body is not a JSON object: %s at line %d, column %d", json_fault(&error),
                error.line, error.column);
    return json;
}

void th_reply_header(struct th_request *request, const char *name, const char *value)
{
    evhttp_add_header(evhttp_request_get_output_headers(request->http), name, value);
}

struct evbuffer *th_reply_buffer(struct th_request *request)
{
    return evhttp_request_get_output_buffer(request->http);
}

static void clear(struct evbuffer *buffer)
{
    evbuffer_drain(buffer, evbuffer_get_length(buffer));
}

static const char *phrase(int status)
{
    /* evhttp knows only those of RFC 2616. */
    if (status == 422)
        return "Unprocessable Content";
    if (status == 429)
        return "Too Many Requests";
    return status == 507 ? "Insufficient Storage" : NULL;
}

void th_reply(struct th_request *request, int status, const char *content_type)
{
    th_reply_header(request, "Content-Type", content_type);
    th_reply_header(request, "X-Content-Type-Options", "nosniff");
    /* evhttp would send it, and the client would take it for the next answer. */
    if (evhttp_request_get_command(request->http) == EVHTTP_REQ_HEAD)
        clear(th_reply_buffer(request));
    evhttp_send_reply(request->http, status, phrase(status), NULL);
}

static int add_text(const char *text, size_t len, void *buffer)
{
    return evbuffer_add(buffer, text, len);
}

int th_buffer_add_json(struct evbuffer *buffer, const json_t *json)
{
    return json_dump_callback(json, add_text, buffer, JSON_COMPACT)
               ?: evbuffer_add(buffer, "\n", 1);
}

static void send_json(struct th_request *request, int status, json_t *json)
{
    if (th_buffer_add_json(th_reply_buffer(request), json)) {
        clear(th_reply_buffer(request));
        status = HTTP_SERVUNAVAIL;
    }
    json_decref(json);
    th_reply(request, status, "application/json");
}

void th_reply_json(struct th_request *request, int status, json_t *json)
{
    if (json)
        send_json(request, status, json);
    else
        th_reply_error(request);
}

json_t *th_error_to_json(struct th_error *error)
{
    th_error_redact(error);
    return json_pack("{s{ss ss ss}}", "error", "code", error->code, "message", error->message,
                     "field", error->field);
}

void th_reply_error(struct th_request *request)
{
    if (request->error.status == 401)
        th_reply_header(request, "WWW-Authenticate", "Bearer");
    send_json(request, request->error.status, th_error_to_json(&request->error));
}
