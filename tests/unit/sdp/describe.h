/* Descriptions for the SDP tests. */
#pragma once

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <twinhop/sdp.h>

#include "unit.h"

/* The session part that the writer makes; so a test's own lines start at 6. */
#define HEAD "v=0\r\no=- 1 2 IN IP4 192.0.2.1\r\ns=-\r\nc=IN IP4 192.0.2.1\r\nt=0 0\r\n"
#define SRTP "m=audio 9 RTP/SAVP 0\r\n"
#define RTP "m=audio 9 RTP/AVP 0\r\n"
#define DATA "m=application 9 UDP/DTLS/SCTP webrtc-datachannel\r\n"
#define ENCRYPT "urn:ietf:params:rtp-hdrext:encrypt"
/* Bytes 0 to 29. */
#define KEY30 "AAECAwQFBgcICQoLDA0ODxAREhMUFRYXGBkaGxwd"

static inline bool same(const char *got, const char *expected)
{
    if (got && strcmp(got, expected) == 0)
        return true;
    printf("\ngot: %s\nexpected: %s\n", got ? got : "NULL", expected);
    return false;
}

static inline struct th_sdp *parsed(const char *text)
{
    struct th_sdp *sdp;
    struct th_sdp_error error;
    if (th_sdp_parse(&sdp, text, strlen(text), &error) != 0) {
        printf("\n%s\n%s\n", text, error.message);
        exit(EXIT_FAILURE);
    }
    return sdp;
}

/* Whether the error is at `line` and its message holds `cause`. */
static inline bool names(const struct th_sdp_error *error, unsigned line, const char *cause)
{
    if (error->line == line && strstr(error->message, cause))
        return true;
    printf("\ngot: %s\nexpected line %u: %s\n", error->message, line, cause);
    return false;
}

typedef int parse_fn(struct th_sdp **sdp, const char *text, size_t len, struct th_sdp_error *error);

static inline bool refused_by(parse_fn *parse, const char *text, unsigned line, const char *cause)
{
    struct th_sdp *sdp;
    struct th_sdp_error error = {0};
    int status = parse(&sdp, text, strlen(text), &error);
    th_sdp_free(sdp);
    return names(&error, line, cause) && status == -EINVAL;
}

static inline bool refused(const char *text, unsigned line, const char *cause)
{
    return refused_by(th_sdp_parse, text, line, cause) &&
           refused_by(th_sdp_parse_strict, text, line, cause);
}
