/* Telling the kinds of input file apart, to explain a file that was given to the wrong option. */
#pragma once

#include "text/buffer.h"
#include "text/message.h"

enum th_text_kind {
    TH_TEXT_OTHER,
    TH_TEXT_JSON,
    TH_TEXT_SDP,
    TH_TEXT_KEYS, /* an endpoint's key file */
    TH_TEXT_YAML,
    TH_TEXT_PEM,
    TH_TEXT_MESSAGE, /* SIP or HTTP, with its headers */
};

enum th_text_kind th_text_kind(const char *text);
/* Fails if decoded text is clearly another kind of file, and says where that kind belongs. */
enum th_exit th_text_expect(const char *name, const struct th_buffer *text,
                            enum th_text_kind wanted);
