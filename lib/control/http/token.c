#include "control/http/token.h"

#include <openssl/crypto.h>
#include <string.h>

#include "control/config/file.h"

#define BLANKS " \t\r\n"
#define UTF8_BOM "\xef\xbb\xbf"
#define FILE_MAX 4096

void th_token_init(struct th_token *token, const char *text)
{
    SHA256((const uint8_t *)text, strlen(text), token->digest);
}

/* A token is ASCII, so in UTF-16 of either order each character is itself beside a zero byte. */
static void narrow_utf16(struct th_file *file)
{
    const uint8_t *bytes = (const uint8_t *)file->text;
    size_t start =
        file->len >= 2 && (bytes[0] | bytes[1]) == 0xff && (bytes[0] ^ bytes[1]) == 1 ? 2 : 0;
    if (file->len % 2 || file->len == start)
        return;
    size_t high = bytes[start] != 0;
    for (size_t at = start; at < file->len; at += 2)
        if (bytes[at + high] != 0)
            return;
    size_t len = 0;
    for (size_t at = start; at < file->len; at += 2)
        file->text[len++] = file->text[at + !high];
    explicit_bzero(file->text + len, file->len - len);
    file->len = len;
}

/* The file's one word, or NULL. */
static const char *find_word(const struct th_file *file)
{
    char *word = file->text;
    if (strncmp(word, UTF8_BOM, strlen(UTF8_BOM)) == 0)
        word += strlen(UTF8_BOM);
    word += strspn(word, BLANKS);
    char *end = word;
    while (*end > ' ' && *end <= '~')
        end++;
    if (end + strspn(end, BLANKS) != file->text + file->len || end - word < TH_TOKEN_MIN ||
        end - word > TH_TOKEN_MAX)
        return NULL;
    *end = 0;
    return word;
}

int th_token_load(struct th_token *token, const char *path, struct th_error *error)
{
    struct th_file file;
    int result = th_file_read(&file, path, FILE_MAX);
    /* The path is not repeated, as it may be the token itself. */
    if (result)
        return th_fail(error, 503, "invalid", NULL, "cannot read the file: %s", strerror(-result));
    narrow_utf16(&file);
    const char *word = find_word(&file);
    if (word)
        th_token_init(token, word);
    else
        result = th_fail(error, 503, "invalid", NULL,
                         "%s must hold one token of %d to %d ASCII characters; make one with "
                         "\"openssl rand -hex 32\"",
                         path, TH_TOKEN_MIN, TH_TOKEN_MAX);
    th_file_wipe(&file);
    return result;
}

bool th_token_matches(const struct th_token *token, const char *text)
{
    if (!text)
        return false;
    struct th_token given;
    th_token_init(&given, text);
    return CRYPTO_memcmp(given.digest, token->digest, sizeof(given.digest)) == 0;
}
