/* A file that the tool reads, in any encoding. */
#include <locale.h>
#include <string.h>

#include "fuzz.h"
#include "text/decode.h"
#include "text/kind.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t len)
{
    REQUIRE(setlocale(LC_CTYPE, "C.UTF-8"));
    struct th_buffer text = {0};
    if (len > 0)
        th_buffer_append(&text, data, len);
    if (!th_text_decode(&text)) {
        REQUIRE(text.len > 0 && text.len <= 2 * len && strlen(text.data) == text.len);
        REQUIRE(!strchr(text.data, '\r') && strncmp(text.data, "\xef\xbb\xbf", 3) != 0);
        REQUIRE(th_text_kind(text.data) <= TH_TEXT_MESSAGE);
    }
    th_release(text.data);
    return 0;
}
