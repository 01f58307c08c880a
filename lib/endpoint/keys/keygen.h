/* Making the keys of one call, as two files for each participant. */
#pragma once

#include <stdio.h>
#include <twinhop/session.h>

#define TH_KEYGEN_NAME_LEN_MAX 64
#define TH_KEYGEN_MEMBERS_MAX 1024
#define TH_KEYGEN_SSRCS_MAX 512 /* leaves half of a session's streams for repair and RTCP */
#define TH_KEYGEN_LAYERS_MAX 8  /* as at the relay */
#define TH_KEYGEN_KEY_TEXT_SIZE 64

struct th_keygen_member {
    uint32_t rtcp_ssrc;
    char name[TH_KEYGEN_NAME_LEN_MAX + 1];
    char send_key[TH_KEYGEN_KEY_TEXT_SIZE];
    char receive_key[TH_KEYGEN_KEY_TEXT_SIZE];
    char inner_key[TH_KEYGEN_KEY_TEXT_SIZE];
};

/* The layers of one video follow each other, from the lowest up. */
struct th_keygen_stream {
    uint32_t ssrc;
    bool audio;
    uint8_t layer;
    uint8_t layer_count; /* 1 without simulcast */
    const struct th_keygen_member *sender;
};

struct th_keygen_call {
    enum th_suite suite;
    bool ekt;
    bool adaptive;
    const char *directory;
    char ekt_key[TH_KEYGEN_KEY_TEXT_SIZE];
    char ekt_salt[TH_KEYGEN_KEY_TEXT_SIZE];
    size_t member_count;
    struct th_keygen_member members[TH_KEYGEN_MEMBERS_MAX];
    size_t stream_count;
    struct th_keygen_stream streams[TH_KEYGEN_SSRCS_MAX];
};

/*
 * Draws the keys into `call`, which the caller must wipe, and writes all the files or none. Lists
 * their paths on `listing`, or prints what went wrong and returns false.
 */
bool th_keygen(struct th_keygen_call *call, FILE *listing);
