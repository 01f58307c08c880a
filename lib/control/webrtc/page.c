#include "control/webrtc/page.h"

#include <event2/buffer.h>

#include "control/webrtc/session/session.h"

#define SCRIPT "text/javascript; charset=utf-8"
/* The page holds tokens and a frame key, so it loads nothing else and talks to nobody else. */
#define POLICY                                                                      \
    "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; " \
    "img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"

static const uint8_t index_html[] = {
#include "index.html.inc"
};
static const uint8_t style_css[] = {
#include "style.css.inc"
};
static const uint8_t main_js[] = {
#include "main.js.inc"
};
static const uint8_t session_js[] = {
#include "session.js.inc"
};
static const uint8_t frames_js[] = {
#include "frames.js.inc"
};

static const struct {
    const char *name; /* under /page/; empty for the page itself */
    const char *type;
    const uint8_t *bytes;
    size_t len;
} files[] = {
    {"", "text/html; charset=utf-8", index_html, sizeof(index_html)},
    {"style.css", "text/css; charset=utf-8", style_css, sizeof(style_css)},
    {"main.js", SCRIPT, main_js, sizeof(main_js)},
    {"session.js", SCRIPT, session_js, sizeof(session_js)},
    {"frames.js", SCRIPT, frames_js, sizeof(frames_js)},
};

void th_webrtc_get_page(void *context, struct th_request *request)
{
    const struct th_webrtc *webrtc = context;
    if (!webrtc->setup.file->webrtc.page) {
        th_reply_refusal(request, HTTP_NOTFOUND, "no_route",
                         "the page is off; webrtc.page in the configuration turns it on");
        return;
    }
    for (size_t i = 0; i < sizeof(files) / sizeof(files[0]); i++) {
        if (strcmp(files[i].name, request->params[0] ?: "") != 0)
            continue;
        th_reply_header(request, "Content-Security-Policy", POLICY);
        evbuffer_add(th_reply_buffer(request), files[i].bytes, files[i].len);
        th_reply(request, HTTP_OK, files[i].type);
        return;
    }
    th_reply_refusal(request, HTTP_NOTFOUND, "no_route", "there is no such route");
}
