/* What the files of lib/sdp share. */
#pragma once

#include <errno.h>
#include <stdarg.h>
#include <string.h>

#include <twinhop/sdp.h>

#define TH_SDP_URI_ENCRYPT "urn:ietf:params:rtp-hdrext:encrypt"
#define TH_SDP_ID_APPBITS 256
#define TH_SDP_ID_EXTENDED 4096 /* the first of 256 ids that only an offer can use */
#define TH_SDP_KEY_MAX (2 * TH_MASTER_MAX)
#define TH_SDP_BASE64_LEN(len) (((size_t)(len) + 2) / 3 * 4)
#define TH_SDP_DIGEST_MAX 64
#define TH_SDP_COUNT(array) (sizeof(array) / sizeof((array)[0]))

struct th_sdp_block;

struct th_sdp_parser {
    struct th_sdp *sdp;
    struct th_sdp_block *blocks; /* everything allocated so far; `sdp` must be the first */
    struct th_sdp_media session; /* session-level values, for sections to inherit */
    struct th_sdp_media *media;  /* the current section, or `session` */
    struct th_sdp_attribute **attributes_end;
    unsigned line;
    const char *subject; /* the line's name, for messages */
    bool strict;
    int status;
    struct th_sdp_error *error;
};

/* By enum th_sdp_direction, and by the bit numbers of enum th_sdp_feedback. */
extern const char *const th_sdp_directions[4];
extern const char *const th_sdp_feedbacks[4];

/* Text from the description goes into a message only once it is known to be no key. */
void th_sdp_report(struct th_sdp_error *error, unsigned line, const char *format, ...)
    __attribute__((format(printf, 3, 4)));

/* Each records the failure of the current line and returns false. */
bool th_sdp_fail(struct th_sdp_parser *parser, const char *cause);
bool th_sdp_fail_at(struct th_sdp_parser *parser, unsigned line, const char *cause);
bool th_sdp_fail_limit(struct th_sdp_parser *parser, const char *what, unsigned limit);
/* For a fault that a session can do without: fails a strict parser, and otherwise returns true. */
bool th_sdp_tolerate(struct th_sdp_parser *parser, const char *cause);

/* Zeroed memory that th_sdp_free() wipes. These record their own failure and return NULL. */
void *th_sdp_alloc(struct th_sdp_parser *parser, size_t size);
char *th_sdp_copy(struct th_sdp_parser *parser, const char *text, size_t len);
/* Adds a node to a list whose nodes start with `next`, up to TH_SDP_LIST_MAX. */
void *th_sdp_append(struct th_sdp_parser *parser, void *list, size_t size);
#define TH_SDP_APPEND(parser, list) th_sdp_append(parser, &(list), sizeof(__typeof__(*(list))))

/* Cuts the next word off `*rest`, which then starts at the one after. "" at the end. */
char *th_sdp_word(char **rest);
/* Ends `text` at the first `separator` and returns what followed, or NULL. */
char *th_sdp_split(char *text, char separator);
/* Decimal digits only. Takes NULL. */
bool th_sdp_number(const char *text, uint64_t max, uint64_t *value);
/* The position of `name` in `names`, ignoring case, or -1. */
int th_sdp_lookup(const char *const *names, size_t count, const char *name);

/* There is one reader for each attribute. It may cut up `value` and keep the pieces. */
bool th_sdp_read_rtpmap(struct th_sdp_parser *parser, char *value);
bool th_sdp_read_fmtp(struct th_sdp_parser *parser, char *value);
bool th_sdp_read_feedback(struct th_sdp_parser *parser, char *value);
bool th_sdp_read_extmap(struct th_sdp_parser *parser, char *value);
bool th_sdp_read_crypto(struct th_sdp_parser *parser, char *value);
bool th_sdp_read_source(struct th_sdp_parser *parser, char *value);
bool th_sdp_read_source_group(struct th_sdp_parser *parser, char *value);
bool th_sdp_read_fingerprint(struct th_sdp_parser *parser, char *value);
bool th_sdp_read_setup(struct th_sdp_parser *parser, char *value);
bool th_sdp_read_candidate(struct th_sdp_parser *parser, char *value);
/* The payload types of an m= line. */
bool th_sdp_read_formats(struct th_sdp_parser *parser, char *formats);

/* These run after the last line has been read. */
bool th_sdp_inherit_extensions(struct th_sdp_parser *parser);
bool th_sdp_resolve_bundles(struct th_sdp_parser *parser);
bool th_sdp_resolve_extension_ids(struct th_sdp_parser *parser);

/* Whether both have the same URI and attributes, and both or neither are encrypted. */
bool th_sdp_same_form(const struct th_sdp_extension *a, const struct th_sdp_extension *b);

/* Whether `len` is that of one layer's key and salt or, under a double suite, of both layers'. */
bool th_sdp_key_fits(enum th_suite suite, size_t len);
