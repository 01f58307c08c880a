#include "text/kind.h"

#include <string.h>

#define BLANKS " \t\n"

/* Whether a line starts with one of the names and a colon. */
static bool has_name(const char *text, const char *const *names)
{
    for (; *text; text += strcspn(text, "\n")) {
        text += strspn(text, BLANKS);
        size_t len = strcspn(text, ":" BLANKS);
        for (const char *const *name = names; *name; name++)
            if (strlen(*name) == len && memcmp(text, *name, len) == 0 &&
                text[len + strspn(text + len, " \t")] == ':')
                return true;
    }
    return false;
}

enum th_text_kind th_text_kind(const char *text)
{
    text += strspn(text, BLANKS);
    if (*text == '{' || *text == '[')
        return TH_TEXT_JSON;
    /* ffmpeg prints a heading above its description. */
    if (strncmp(text, "v=", 2) == 0 || strncmp(text, "SDP:", 4) == 0)
        return TH_TEXT_SDP;
    if (strncmp(text, "-----BEGIN ", 11) == 0)
        return TH_TEXT_PEM;
    if (has_name(text, (const char *[]){"send_key", "receive_key", "inner_key", "ekt_key", NULL}))
        return TH_TEXT_KEYS;
    if (has_name(text, (const char *[]){"port", "rooms", "state_dir", "rx_key", "tx_key", NULL}))
        return TH_TEXT_YAML;
    if (has_name(text, (const char *[]){"Via", "CSeq", "Content-Type", NULL}))
        return TH_TEXT_MESSAGE;
    return TH_TEXT_OTHER;
}

enum th_exit th_text_expect(const char *name, const struct th_buffer *text,
                            enum th_text_kind wanted)
{
    static const struct {
        const char *name;
        const char *use;
    } kinds[] = {
        [TH_TEXT_JSON] = {"JSON", "A peer such as keygen's NAME.relay.json goes to twinhop peer "
                                  "add --file"},
        [TH_TEXT_SDP] = {"SDP", "An offer goes to twinhop peer add --sdp"},
        [TH_TEXT_KEYS] = {"an endpoint's key file",
                          "NAME.keys goes to twinhop endpoint --keys and never to the relay, "
                          "which takes NAME.relay.json"},
        [TH_TEXT_YAML] = {"YAML", "The relay's configuration goes to twinhopd --config"},
        [TH_TEXT_PEM] = {"a PEM certificate or key", "Those are named in twinhopd's configuration"},
        [TH_TEXT_MESSAGE] = {"a whole SIP or HTTP message",
                             "Give only its body, which follows the first empty line"},
    };
    enum th_text_kind found = text->data ? th_text_kind(text->data) : TH_TEXT_OTHER;
    if (found == wanted || found == TH_TEXT_OTHER)
        return TH_EXIT_OK;
    return th_complain(TH_EXIT_FAILED, "%s is %s, not %s%s. %s", name, kinds[found].name,
                       kinds[wanted].name, wanted == TH_TEXT_KEYS ? " (NAME.keys)" : "",
                       kinds[found].use);
}
