#include "input.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <unistd.h>

#include "text/decode.h"
#include "text/kind.h"

#define INPUT_MAX_MIB 4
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
    const char *fault = th_text_decode(text);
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
        status = th_text_expect(th_input_name(path), &text, TH_TEXT_JSON);
    if (status == TH_EXIT_OK)
        status = merge(th_input_name(path), &text, object);
    th_release(text.data);
    return status;
}
