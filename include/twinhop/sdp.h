/*
 * The SDP that configures SRTP: reading, writing and the offer/answer rules for header privacy.
 *
 * The library allocates every struct here but th_sdp_error, and later versions may add members at
 * the end, so never copy one or take its size. They are read-only, live until th_sdp_free() and
 * may be read from any thread. Lists keep the order of the text. An absent string is NULL.
 */
#ifndef TWINHOP_SDP_H
#define TWINHOP_SDP_H

#include <stdint.h>

#include <twinhop/suite.h>

#ifdef __cplusplus
extern "C" {
#endif

#define TH_SDP_TEXT_MAX 262144 /* bytes */
#define TH_SDP_MEDIA_MAX 64
#define TH_SDP_LIST_MAX 64 /* extensions, keys, sources and so on, each, in one section */

struct th_sdp_error {
    unsigned line;     /* from 1; 0 if no one line is at fault */
    char message[160]; /* starts with "line N: " if there is one; never holds a key */
};

/* As seen by the description's author. Bit 0 is sending and bit 1 receiving. */
enum th_sdp_direction {
    TH_SDP_INACTIVE = 0,
    TH_SDP_SENDONLY = 1,
    TH_SDP_RECVONLY = 2,
    TH_SDP_SENDRECV = 3,
};

enum th_sdp_setup {
    TH_SDP_SETUP_NONE = 0,
    TH_SDP_SETUP_ACTIVE,
    TH_SDP_SETUP_PASSIVE,
    TH_SDP_SETUP_ACTPASS,
    TH_SDP_SETUP_HOLDCONN,
};

/* Kinds of a=rtcp-fb, as bits. */
enum th_sdp_feedback {
    TH_SDP_FEEDBACK_NACK = 1,
    TH_SDP_FEEDBACK_PLI = 2,
    TH_SDP_FEEDBACK_FIR = 4,
    TH_SDP_FEEDBACK_TWCC = 8,
};

/* What the caller is willing to use, as bits. */
enum th_sdp_option {
    TH_SDP_USE_CRYPTEX = 1,   /* RFC 9335 */
    TH_SDP_USE_ENCRYPTED = 2, /* RFC 6904 */
    TH_SDP_USE_MIXED = 4,     /* one-byte and two-byte forms in one stream */
};

/* Any a= line, known here or not. */
struct th_sdp_attribute {
    struct th_sdp_attribute *next;
    const char *name;
    const char *value; /* "" if it has none */
    unsigned line;
};

/* A payload type of the m= line. */
struct th_sdp_codec {
    struct th_sdp_codec *next;
    const char *name; /* from a=rtpmap, or RFC 3551 for a static type */
    const char *fmtp;
    uint32_t clock_rate; /* 0 if unknown */
    unsigned channels;   /* 0 if not given */
    unsigned feedback;   /* th_sdp_feedback bits */
    int apt;             /* for RTX, the payload type that it repairs; else -1 */
    uint8_t payload_type;
};

struct th_sdp_extension {
    struct th_sdp_extension *next;
    const char *uri; /* the element's own, also when it is encrypted */
    const char *attributes;
    unsigned id; /* 1 to 255; also 256 (appbits), and 4096 to 4351 (for the answerer to renumber) */
    enum th_sdp_direction direction; /* sendrecv if not given; the section's applies as well */
    bool encrypted;
    unsigned line;
};

/* An a=crypto line. The key protects what the description's author sends. */
struct th_sdp_crypto {
    struct th_sdp_crypto *next;
    const char *refusal; /* why it cannot be used; if set, only `tag` and `line` are valid */
    uint32_t tag;
    enum th_suite suite;
    const uint8_t *key;     /* master key, then master salt */
    size_t key_len;         /* th_suite_master_len(), or twice that for a whole double key */
    const char *key_base64; /* the same, with padding */
    uint64_t lifetime;      /* in packets; 0 if not given */
    unsigned line;
};

/* An SSRC named by a=ssrc or a=ssrc-group. */
struct th_sdp_source {
    struct th_sdp_source *next;
    uint32_t ssrc;
    const char *cname;
    const char *msid;
    struct th_sdp_source *rtx;     /* by a FID group */
    struct th_sdp_source *fec;     /* by a FEC-FR group */
    struct th_sdp_source *repairs; /* set on those two; NULL for a media stream */
};

struct th_sdp_source_group {
    struct th_sdp_source_group *next;
    const char *semantics; /* such as "FID", "FEC-FR" or "SIM" */
    const uint32_t *ssrcs;
    size_t count;
};

struct th_sdp_fingerprint {
    struct th_sdp_fingerprint *next;
    const char *algorithm; /* in lower case, such as "sha-256" */
    const uint8_t *digest;
    size_t len;
};

struct th_sdp_candidate {
    struct th_sdp_candidate *next;
    const char *foundation;
    const char *transport;
    const char *address; /* may be a name */
    const char *type;
    uint32_t priority;
    uint16_t component;
    uint16_t port;
};

/*
 * An m= section, with what it inherits from the session filled in. A bundled section that gives no
 * ICE credentials, fingerprint or setup has those of its group's first section.
 */
struct th_sdp_media {
    struct th_sdp_media *next;
    unsigned line;
    const char *kind;     /* such as "audio" */
    const char *protocol; /* such as "UDP/TLS/RTP/SAVPF" */
    const char *formats;  /* the rest of the m= line */
    const char *address;  /* from c=, without TTL or count; may be a name */
    uint16_t port;
    bool rtp;
    bool srtp;     /* the profile is SAVP or SAVPF */
    bool rejected; /* port 0 without a=bundle-only */
    bool cryptex;  /* the author can receive Cryptex */
    bool allow_mixed;
    bool rtcp_mux;
    bool rtcp_rsize;
    enum th_sdp_direction direction;
    enum th_sdp_setup setup;
    const char *mid;
    const char *msid;
    const char *ice_ufrag;
    const char *ice_pwd;
    struct th_sdp_media *bundle; /* the first section of its BUNDLE group, or NULL */
    struct th_sdp_codec *codecs;
    struct th_sdp_extension *extensions;
    struct th_sdp_crypto *cryptos;
    struct th_sdp_source *sources;
    struct th_sdp_source_group *source_groups;
    struct th_sdp_fingerprint *fingerprints;
    struct th_sdp_candidate *candidates;
    struct th_sdp_attribute *attributes; /* its own only */
};

struct th_sdp {
    const char *text; /* the whole description, keys included */
    size_t len;
    bool ice_lite;
    struct th_sdp_media *media;
    struct th_sdp_attribute *attributes;
};

/*
 * Calls that take an `error`, which may be NULL, return 0 or fill it in and return -EINVAL, -E2BIG
 * (a limit above) or -ENOMEM.
 */

/*
 * The text is copied and needs no terminator. A faulty attribute that a session can do without is
 * only listed in `attributes`, and an extension id with two meanings is given neither.
 */
TH_API int th_sdp_parse(struct th_sdp **sdp, const char *text, size_t len,
                        struct th_sdp_error *error);

/* The same, but those faults are errors too. */
TH_API int th_sdp_parse_strict(struct th_sdp **sdp, const char *text, size_t len,
                               struct th_sdp_error *error);

/* Wipes the keys and the text. Takes NULL. */
TH_API void th_sdp_free(struct th_sdp *sdp);

/* The value of the first attribute of that name in a list, or NULL. */
TH_API const char *th_sdp_find_attribute(const struct th_sdp_attribute *list, const char *name);

/* The form of an extension to use: active, with an id up to 255, encrypted if possible; or NULL. */
TH_API const struct th_sdp_extension *th_sdp_find_extension(const struct th_sdp_media *media,
                                                            const char *uri);

/* The first usable a=crypto line. If there is none, the error says why the first was refused. */
TH_API int th_sdp_select_crypto(const struct th_sdp_media *media,
                                const struct th_sdp_crypto **crypto, struct th_sdp_error *error);

/* How to hide headers from a peer: TH_SDP_USE_CRYPTEX, TH_SDP_USE_ENCRYPTED or 0, never both. */
TH_API unsigned th_sdp_send_privacy(const struct th_sdp_media *peer, unsigned options);

/* Checks an answer's sections and header extensions against the offer. Lines are the answer's. */
TH_API int th_sdp_check_answer(const struct th_sdp *offer, const struct th_sdp *answer,
                               struct th_sdp_error *error);

/*
 * Writing. Lines go to the session until the first section is added, then to the latest section.
 * The first failure is kept for th_sdp_finish(), so the calls between need no checks, and all take
 * the NULL that th_sdp_writer_new() returns without memory. One thread at a time per writer.
 */
struct th_sdp_writer;

/* `address` is IPv4 or IPv6, for the o= and c= lines. */
TH_API struct th_sdp_writer *th_sdp_writer_new(const char *address, uint64_t session_id,
                                               uint64_t version);

TH_API void th_sdp_add_media(struct th_sdp_writer *writer, const char *kind, uint16_t port,
                             const char *protocol, const uint8_t *payload_types, size_t count);

/* The section that turns an offered one down (RFC 3264 6). */
TH_API void th_sdp_reject_media(struct th_sdp_writer *writer, const struct th_sdp_media *offered);

/* "a=" and the formatted text, such as "cryptex" or "mid:%s". Control characters fail. */
TH_API void th_sdp_add_attribute(struct th_sdp_writer *writer, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

TH_API void th_sdp_add_direction(struct th_sdp_writer *writer, enum th_sdp_direction direction);

/* a=rtpmap, a=rtcp-fb and a=fmtp. `channels` may be 0 and `fmtp` NULL. */
TH_API void th_sdp_add_codec(struct th_sdp_writer *writer, uint8_t payload_type, const char *name,
                             uint32_t clock_rate, unsigned channels, const char *fmtp,
                             unsigned feedback);

TH_API void th_sdp_add_rtx(struct th_sdp_writer *writer, uint8_t payload_type, uint8_t apt,
                           uint32_t clock_rate);

/* `attributes` may be NULL. To offer best-effort encryption, add both forms under two ids. */
TH_API void th_sdp_add_extension(struct th_sdp_writer *writer, uint8_t id,
                                 enum th_sdp_direction direction, bool encrypted, const char *uri,
                                 const char *attributes);

/*
 * Answers a section's a=extmap, a=extmap-allow-mixed and a=cryptex lines, keeping the extensions
 * in `uris`, a list that ends with NULL. Give all sections of a BUNDLE group the same options. The
 * offer must outlive the writer.
 */
TH_API void th_sdp_answer_extensions(struct th_sdp_writer *writer, const struct th_sdp *offer,
                                     const struct th_sdp_media *offered, const char *const *uris,
                                     unsigned options);

TH_API void th_sdp_add_crypto(struct th_sdp_writer *writer, uint32_t tag, enum th_suite suite,
                              const uint8_t *key, size_t key_len);

TH_API void th_sdp_add_source(struct th_sdp_writer *writer, uint32_t ssrc, const char *cname);

TH_API void th_sdp_add_source_group(struct th_sdp_writer *writer, const char *semantics,
                                    const uint32_t *ssrcs, size_t count);

TH_API void th_sdp_add_fingerprint(struct th_sdp_writer *writer, const char *algorithm,
                                   const uint8_t *digest, size_t len);

/* Frees the writer and parses what it wrote strictly, so the rules for reading hold for it too. */
TH_API int th_sdp_finish(struct th_sdp_writer *writer, struct th_sdp **sdp,
                         struct th_sdp_error *error);

#ifdef __cplusplus
}
#endif
#endif
