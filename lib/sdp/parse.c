/* Lines and sections (RFC 8866 5), and the attributes that are a single flag or string. */
#include "sdp/parser.h"

enum level {
    SESSION = 1,
    RTP_MEDIA = 2,
    OTHER_MEDIA = 4,
    MEDIA = RTP_MEDIA | OTHER_MEDIA,
    ANYWHERE = SESSION | MEDIA,
};

/* An attribute with no reader sets the bool or the string at an offset in its section. */
struct rule {
    const char *name;
    enum level levels; /* elsewhere it is only listed */
    bool (*read)(struct th_sdp_parser *parser, char *value);
    size_t flag;
    size_t string;
    /* A fault is fatal, since a guess could misdirect media or weaken its protection. */
    bool essential;
};

#define FLAG(member) .flag = offsetof(struct th_sdp_media, member)
#define STRING(member) .string = offsetof(struct th_sdp_media, member)

static const struct rule rules[] = {
    {"a=cryptex", SESSION | RTP_MEDIA, FLAG(cryptex), .essential = true},
    {"a=extmap-allow-mixed", SESSION | RTP_MEDIA, FLAG(allow_mixed)},
    {"a=rtcp-mux", MEDIA, FLAG(rtcp_mux)},
    {"a=rtcp-rsize", MEDIA, FLAG(rtcp_rsize)},
    {"a=mid", MEDIA, STRING(mid), .essential = true},
    {"a=msid", MEDIA, STRING(msid)},
    {"a=ice-ufrag", ANYWHERE, STRING(ice_ufrag), .essential = true},
    {"a=ice-pwd", ANYWHERE, STRING(ice_pwd), .essential = true},
    {"a=extmap", ANYWHERE, .read = th_sdp_read_extmap},
    {"a=crypto", ANYWHERE, .read = th_sdp_read_crypto, .essential = true},
    {"a=rtpmap", RTP_MEDIA, .read = th_sdp_read_rtpmap},
    {"a=fmtp", RTP_MEDIA, .read = th_sdp_read_fmtp},
    {"a=rtcp-fb", RTP_MEDIA, .read = th_sdp_read_feedback},
    {"a=ssrc", RTP_MEDIA, .read = th_sdp_read_source},
    {"a=ssrc-group", RTP_MEDIA, .read = th_sdp_read_source_group},
    {"a=fingerprint", ANYWHERE, .read = th_sdp_read_fingerprint},
    {"a=setup", ANYWHERE, .read = th_sdp_read_setup, .essential = true},
    {"a=candidate", MEDIA, .read = th_sdp_read_candidate},
};

static enum level current_level(const struct th_sdp_parser *parser)
{
    if (parser->media == &parser->session)
        return SESSION;
    return parser->media->rtp ? RTP_MEDIA : OTHER_MEDIA;
}

static bool apply(struct th_sdp_parser *parser, const struct rule *rule, const char *value)
{
    char *section = (char *)parser->media;
    bool (*fault)(struct th_sdp_parser *, const char *) =
        rule->essential ? th_sdp_fail : th_sdp_tolerate;
    parser->subject = rule->name;
    if (rule->flag) {
        *(bool *)(section + rule->flag) = true;
        return !*value || fault(parser, "takes no value");
    }
    if (!*value)
        return fault(parser, "needs a value");
    if (rule->string) {
        *(const char **)(section + rule->string) = value;
        return true;
    }
    char *copy = th_sdp_copy(parser, value, strlen(value));
    return copy && rule->read(parser, copy);
}

static bool read_attribute(struct th_sdp_parser *parser, char *name)
{
    const char *value = th_sdp_split(name, ':');
    value = value ? value + strspn(value, " \t") : "";
    struct th_sdp_attribute *attribute = th_sdp_alloc(parser, sizeof(*attribute));
    if (!attribute)
        return false;
    *attribute = (struct th_sdp_attribute){.name = name, .value = value, .line = parser->line};
    *parser->attributes_end = attribute;
    parser->attributes_end = &attribute->next;

    int direction = th_sdp_lookup(th_sdp_directions, TH_SDP_COUNT(th_sdp_directions), name);
    if (direction >= 0)
        parser->media->direction = direction;
    if (strcmp(name, "bundle-only") == 0)
        parser->media->rejected = false;
    for (const struct rule *rule = rules; rule < rules + TH_SDP_COUNT(rules); rule++) {
        if (rule->levels & current_level(parser) && strcmp(rule->name + 2, name) == 0)
            return apply(parser, rule, value);
    }
    return true;
}

static bool read_connection(struct th_sdp_parser *parser, char *value)
{
    parser->subject = "c=";
    const char *network = th_sdp_word(&value);
    const char *family = th_sdp_word(&value);
    char *address = th_sdp_word(&value);
    th_sdp_split(address, '/');
    if (strcmp(network, "IN") != 0 || (strcmp(family, "IP4") != 0 && strcmp(family, "IP6") != 0) ||
        !*address)
        return th_sdp_fail(parser, "expected IN, IP4 or IP6, and an address");
    parser->media->address = address;
    return true;
}

static bool read_media(struct th_sdp_parser *parser, char *value)
{
    parser->subject = "m=";
    _Static_assert(TH_SDP_MEDIA_MAX == TH_SDP_LIST_MAX, "sections are a list like any other");
    struct th_sdp_media *media = TH_SDP_APPEND(parser, parser->sdp->media);
    if (!media)
        return parser->status == -E2BIG && th_sdp_fail_limit(parser, "sections", TH_SDP_MEDIA_MAX);
    /* Lists are inherited after the last line, since a section's own replace them. */
    *media = parser->session;
    media->extensions = NULL;
    media->fingerprints = NULL;
    media->attributes = NULL;
    media->line = parser->line;
    parser->media = media;
    parser->attributes_end = &media->attributes;

    media->kind = th_sdp_word(&value);
    char *port = th_sdp_word(&value);
    media->protocol = th_sdp_word(&value);
    if (!*value)
        return th_sdp_fail(parser, "expected a kind, a port, a protocol and formats");
    uint64_t number;
    th_sdp_split(port, '/');
    if (!th_sdp_number(port, UINT16_MAX, &number))
        return th_sdp_fail(parser, "the port must be 0 to 65535");
    media->port = (uint16_t)number;
    media->rejected = number == 0;
    media->rtp = strstr(media->protocol, "RTP/") != NULL;
    media->srtp = strstr(media->protocol, "RTP/SAVP") != NULL;
    media->cryptex &= media->rtp;
    media->formats = th_sdp_copy(parser, value, strlen(value));
    return media->formats && (!media->rtp || th_sdp_read_formats(parser, value));
}

static bool read_line(struct th_sdp_parser *parser, char *line)
{
    if (line[0] < 'a' || line[0] > 'z' || line[1] != '=')
        return th_sdp_fail_at(parser, parser->line, "expected a letter, '=' and a value");
    switch (line[0]) {
    case 'a':
        return read_attribute(parser, line + 2);
    case 'c':
        return read_connection(parser, line + 2);
    case 'm':
        return read_media(parser, line + 2);
    case 'v':
        return th_sdp_fail_at(parser, parser->line, "a second description starts here");
    default:
        return true;
    }
}

/* Cuts the next line off `*rest`, without the white space around it. NULL if it is no text. */
static char *next_line(char **rest, char *end)
{
    char *line = *rest + strspn(*rest, " \t");
    char *stop = memchr(line, '\n', (size_t)(end - line));
    *rest = stop ? stop + 1 : end;
    stop = stop ? stop : end;
    while (stop > line && (stop[-1] == '\r' || stop[-1] == ' ' || stop[-1] == '\t'))
        stop--;
    *stop = '\0';
    for (const char *p = line; p < stop; p++) {
        if (((unsigned char)*p < ' ' && *p != '\t') || *p == 0x7f)
            return NULL;
    }
    return line;
}

static bool read_lines(struct th_sdp_parser *parser, char *text, char *end)
{
    bool started = false;
    if (strncmp(text, "\xef\xbb\xbf", 3) == 0)
        text += 3;
    while (text < end) {
        parser->line++;
        char *line = next_line(&text, end);
        if (!line)
            return th_sdp_fail_at(parser, parser->line, "a control character; SDP is UTF-8 text");
        /* ffmpeg prints "SDP:" above its description. */
        if (!*line || (!started && strcmp(line, "SDP:") == 0))
            continue;
        if (!started && strcmp(line, "v=0") != 0)
            return th_sdp_fail_at(parser, parser->line, "a description starts with v=0");
        if (started && !read_line(parser, line))
            return false;
        started = true;
    }
    return started || th_sdp_fail_at(parser, 0, "the description is empty");
}

static bool parse(struct th_sdp_parser *parser, const char *text, size_t len)
{
    struct th_sdp *sdp = parser->sdp = th_sdp_alloc(parser, sizeof(*sdp));
    if (!sdp)
        return false;
    sdp->text = th_sdp_copy(parser, text, len);
    sdp->len = len;
    parser->media = &parser->session;
    parser->attributes_end = &sdp->attributes;
    char *lines = th_sdp_copy(parser, text, len);
    /* Some clients send a C string with its terminator. */
    if (!parser->strict && len && text[len - 1] == '\0')
        len--;
    if (!sdp->text || !lines || !read_lines(parser, lines, lines + len))
        return false;
    sdp->ice_lite = th_sdp_find_attribute(sdp->attributes, "ice-lite") != NULL;
    for (struct th_sdp_media *media = sdp->media; media; media = media->next) {
        if (!media->fingerprints)
            media->fingerprints = parser->session.fingerprints;
    }
    return th_sdp_inherit_extensions(parser) && th_sdp_resolve_bundles(parser) &&
           th_sdp_resolve_extension_ids(parser);
}

static int read_description(struct th_sdp **sdp, const char *text, size_t len, bool strict,
                            struct th_sdp_error *error)
{
    *sdp = NULL;
    if (len > TH_SDP_TEXT_MAX) {
        th_sdp_report(error, 0, "the description is longer than %d bytes", TH_SDP_TEXT_MAX);
        return -E2BIG;
    }
    struct th_sdp_parser parser = {
        .strict = strict, .error = error, .session.direction = TH_SDP_SENDRECV};
    if (!parse(&parser, len ? text : "", len)) {
        th_sdp_free(parser.sdp);
        return parser.status;
    }
    *sdp = parser.sdp;
    return 0;
}

int th_sdp_parse(struct th_sdp **sdp, const char *text, size_t len, struct th_sdp_error *error)
{
    return read_description(sdp, text, len, false, error);
}

int th_sdp_parse_strict(struct th_sdp **sdp, const char *text, size_t len,
                        struct th_sdp_error *error)
{
    return read_description(sdp, text, len, true, error);
}

const char *th_sdp_find_attribute(const struct th_sdp_attribute *list, const char *name)
{
    while (list && strcmp(list->name, name) != 0)
        list = list->next;
    return list ? list->value : NULL;
}
