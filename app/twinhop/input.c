#include "input.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <string.h>
#include <uchar.h>
#include <unistd.h>

#define INPUT_MAX_MIB 4
#define UTF8_BOM "\xef\xbb\xbf"
#define BLANKS " \t\n"

const char *th_input_name(const char *path)
{
    return strcmp(path, "-") == 0 ? "standard input" : path;
}

static int read_all(int fd, struct th_buffer *text)
{
    char chunk[4096];
    ssize_t len;
    do {
        len = read(fd, chunk, sizeof(chunk));
        if (len >= 0)
            th_buffer_append(text, chunk, (size_t)len);
    } while (len > 0 && text->len <= INPUT_MAX_MIB << 20);
    int result = len < 0 ? -errno : 0;
    explicit_bzero(chunk, sizeof(chunk));
    return result;
}

/* Not by iconv(), which leaves the text unwiped in a buffer of its own. */
static bool from_utf16(struct th_buffer *text, bool big_endian)
{
    const unsigned char *in = (const unsigned char *)text->data;
    struct th_buffer out = {0};
    mbstate_t state = {0};
    char bytes[MB_LEN_MAX];
    size_t len = 0;
    bool ok = text->len % 2 == 0;
    for (size_t i = 0; ok && i < text->len; i += 2) {
        len = c16rtomb(bytes, (char16_t)(in[i + !big_endian] << 8 | in[i + big_endian]), &state);
        ok = len <= sizeof(bytes);
        if (ok)
            th_buffer_append(&out, bytes, len);
    }
    th_release(text->data);
    *text = out;
    /* The first half of a surrogate pair gives no bytes. */
    return ok && len > 0;
}

static void normalise(struct th_buffer *text)
{
    const char *in = text->data;
    char *out = text->data;
    while (strncmp(in, UTF8_BOM, strlen(UTF8_BOM)) == 0)
        in += strlen(UTF8_BOM);
    while (*in) {
        /* A CRLF that was converted twice has two CRs, and still ends one line. */
        size_t returns = strspn(in, "\r");
        in += returns;
        if (returns > 0 && *in != '\n')
            *out++ = '\n';
        else
            *out++ = *in++;
    }
    *out = '\0';
    text->len = (size_t)(out - text->data);
}

const char *th_input_decode(struct th_buffer *text)
{
    if (text->len == 0)
        return "is empty";
    /* Each kind of file starts in ASCII, so without a byte-order mark a zero tells the order. */
    const unsigned char *start = (const unsigned char *)text->data;
    bool big = start[0] == 0 || (start[0] == 0xfe && start[1] == 0xff);
    bool little = start[1] == 0 || (start[0] == 0xff && start[1] == 0xfe);
    if (text->len > 1 && (big || little) && !from_utf16(text, big))
        return "starts as UTF-16 text, but is cut short or damaged";
    if (memchr(text->data, '\0', text->len))
        return "is not text in UTF-8 or UTF-16";
    normalise(text);
    return text->data[strspn(text->data, BLANKS)] ? NULL : "is empty";
}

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

enum th_input_kind th_input_kind(const char *text)
{
    text += strspn(text, BLANKS);
    if (*text == '{' || *text == '[')
        return TH_INPUT_JSON;
    /* ffmpeg prints a heading above its description. */
    if (strncmp(text, "v=", 2) == 0 || strncmp(text, "SDP:", 4) == 0)
        return TH_INPUT_SDP;
    if (strncmp(text, "-----BEGIN ", 11) == 0)
        return TH_INPUT_PEM;
    if (has_name(text, (const char *[]){"send_key", "receive_key", "inner_key", "ekt_key", NULL}))
        return TH_INPUT_KEYS;
    if (has_name(text, (const char *[]){"port", "rooms", "state_dir", "rx_key", "tx_key", NULL}))
        return TH_INPUT_YAML;
    if (has_name(text, (const char *[]){"Via", "CSeq", "Content-Type", NULL}))
        return TH_INPUT_MESSAGE;
    return TH_INPUT_OTHER;
}

enum th_exit th_input_expect(const char *path, const struct th_buffer *text,
                             enum th_input_kind wanted)
{
    static const struct {
        const char *name;
        const char *use;
    } kinds[] = {
        [TH_INPUT_JSON] = {"JSON", "A peer such as keygen's NAME.relay.json goes to twinhop peer "
                                   "add --file"},
        [TH_INPUT_SDP] = {"SDP", "An offer goes to twinhop peer add --sdp"},
        [TH_INPUT_KEYS] = {"an endpoint's key file",
                           "NAME.keys goes to twinhop endpoint --keys and never to the relay, "
                           "which takes NAME.relay.json"},
        [TH_INPUT_YAML] = {"YAML", "The relay's configuration goes to twinhopd --config"},
        [TH_INPUT_PEM] = {"a PEM certificate or key",
                          "Those are named in twinhopd's configuration"},
        [TH_INPUT_MESSAGE] = {"a whole SIP or HTTP message",
                              "Give only its body, which follows the first empty line"},
    };
    enum th_input_kind found = text->data ? th_input_kind(text->data) : TH_INPUT_OTHER;
    if (found == wanted || found == TH_INPUT_OTHER)
        return TH_EXIT_OK;
    return th_complain(TH_EXIT_FAILED, "%s is %s, not %s%s. %s", th_input_name(path),
                       kinds[found].name, kinds[wanted].name,
                       wanted == TH_INPUT_KEYS ? " (NAME.keys)" : "", kinds[found].use);
}

enum th_exit th_input_read(const char *path, struct th_buffer *text)
{
    bool standard = strcmp(path, "-") == 0;
    const char *name = th_input_name(path);
    int fd = standard ? STDIN_FILENO : open(path, O_RDONLY | O_CLOEXEC);
    int result = fd < 0 ? -errno : read_all(fd, text);
    if (fd >= 0 && !standard)
        close(fd);
    if (result < 0)
        return th_complain(TH_EXIT_FAILED, "cannot read %s: %s", name, strerror(-result));
    if (text->len > INPUT_MAX_MIB << 20)
        return th_complain(TH_EXIT_FAILED, "%s is larger than %d MiB", name, INPUT_MAX_MIB);
    const char *fault = th_input_decode(text);
    return fault ? th_complain(TH_EXIT_FAILED, "%s %s", name, fault) : TH_EXIT_OK;
}

/* jansson says what it expected. For the usual slips, this says what it found. */
static const char *explain_syntax(const struct th_buffer *text, size_t end)
{
    if (!text->data || end == 0 || end > text->len)
        return "";
    const char *at = text->data + end - 1;
    if (*at == '/' || *at == '#')
        return "; JSON has no comments";
    if (*at == '`')
        return "; remove the Markdown fence";
    bool closes = *at == '}' || *at == ']';
    while (at > text->data && strchr(BLANKS, at[-1]))
        at--;
    return closes && at > text->data && at[-1] == ',' ? "; remove the last comma" : "";
}

static enum th_exit merge(const char *name, const struct th_buffer *text, json_t *object)
{
    json_error_t error;
    json_t *parsed = json_loadb(text->data, text->len, JSON_REJECT_DUPLICATES, &error);
    enum th_exit status = TH_EXIT_OK;
    if (!parsed) {
        /* jansson quotes the text at fault, which may be a key. */
        char *quote = strstr(error.text, " near ");
        if (quote)
            *quote = '\0';
        status =
            th_complain(TH_EXIT_FAILED, "%s:%d:%d: not valid JSON: %s%s", name, error.line,
                        error.column, error.text, explain_syntax(text, (size_t)error.position));
    } else if (json_object_update(object, parsed) != 0) {
        status = th_complain(TH_EXIT_FAILED, "%s must hold a JSON object", name);
    }
    explicit_bzero(&error, sizeof(error));
    json_decref(parsed);
    return status;
}

enum th_exit th_input_merge(const char *path, json_t *object)
{
    if (!path)
        return TH_EXIT_OK;
    struct th_buffer text = {0};
    enum th_exit status = th_input_read(path, &text);
    if (status == TH_EXIT_OK)
        status = th_input_expect(path, &text, TH_INPUT_JSON);
    if (status == TH_EXIT_OK)
        status = merge(th_input_name(path), &text, object);
    th_release(text.data);
    return status;
}
