/* `twinhop keygen`: the keys of one call, as two files for each participant. */
#include <fcntl.h>
#include <getopt.h>
#include <limits.h>
#include <openssl/evp.h>
#include <openssl/rand.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include <twinhop/session.h>

#include "endpoint.h"
#include "keyfile.h"
#include "rtp/bytes.h"
#include "scan.h"
#include "srtp/profile.h"

#define NAME_LEN_MAX 64
#define NAME_LETTERS "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789_-."
#define MEMBERS_MAX 1024
#define SSRCS_MAX 512 /* leaves half of a session's streams for repair and RTCP */
#define KEY_TEXT_SIZE 64

struct member {
    uint32_t rtcp_ssrc;
    char name[NAME_LEN_MAX + 1];
    char send_key[KEY_TEXT_SIZE];
    char receive_key[KEY_TEXT_SIZE];
    char inner_key[KEY_TEXT_SIZE];
};

struct call {
    enum th_suite suite;
    bool ekt;
    const char *directory;
    char ekt_key[KEY_TEXT_SIZE];
    char ekt_salt[KEY_TEXT_SIZE];
    size_t member_count;
    struct member members[MEMBERS_MAX];
    size_t stream_count;
    struct {
        uint32_t ssrc;
        bool audio;
        const struct member *sender;
    } streams[SSRCS_MAX];
};

static const char usage[] =
    "Usage: twinhop keygen [--suite NAME] [--ekt] [--out DIR] NAME[=SSRC[:KIND][,...]]...\n\n"
    "Makes the keys of one call. Name each participant, with the SSRCs that it sends.\n"
    "KIND is video, the default, or audio.\n"
    "NAME.keys is for that participant's endpoint; NAME.relay.json is for the relay.\n\n"
    "  --suite NAME  an IANA name (DOUBLE_AEAD_AES_128_GCM_AEAD_AES_128_GCM)\n"
    "  --ekt         share an EKT key instead of inner keys, so that anyone can join late\n"
    "  --out DIR     where the files go (.)\n";

static bool add_streams(struct call *call, const struct member *member, const char *text)
{
    do {
        uint32_t ssrc = 0;
        if (!th_scan_ssrc(&text, &ssrc) || !strchr(",:", *text))
            return th_refuse("%s: an SSRC is a number from 0 to 4294967295", member->name);
        bool audio = th_scan_word(&text, ":audio");
        if (!audio)
            th_scan_word(&text, ":video");
        if (!strchr(",", *text))
            return th_refuse("%s: SSRC %u may be followed by :audio or :video", member->name, ssrc);
        for (size_t i = 0; i < call->stream_count; i++)
            if (call->streams[i].ssrc == ssrc)
                return th_refuse("SSRC %u is given twice", ssrc);
        if (call->stream_count == SSRCS_MAX)
            return th_refuse("a call has at most %d SSRCs", SSRCS_MAX);
        call->streams[call->stream_count].ssrc = ssrc;
        call->streams[call->stream_count].audio = audio;
        call->streams[call->stream_count++].sender = member;
    } while (th_scan_char(&text, ','));
    return true;
}

static bool add_member(struct call *call, const char *text)
{
    size_t len = strcspn(text, "=");
    if (len == 0 || len > NAME_LEN_MAX || strspn(text, NAME_LETTERS) != len)
        return th_refuse("a name is 1 to %d letters, digits, '_', '-' or '.'", NAME_LEN_MAX);
    if (call->member_count == MEMBERS_MAX)
        return th_refuse("a call has at most %d participants", MEMBERS_MAX);
    struct member *member = &call->members[call->member_count++];
    memcpy(member->name, text, len);
    for (const struct member *other = call->members; other < member; other++)
        if (strcmp(other->name, member->name) == 0)
            return th_refuse("%s is named twice", member->name);
    return !text[len] || add_streams(call, member, text + len + 1);
}

static bool take_members(struct call *call, char **names, int count)
{
    if (count == 0)
        return th_refuse("name the participants, as in: twinhop keygen alice=1111 bob=2222");
    for (int i = 0; i < count; i++)
        if (!add_member(call, names[i]))
            return false;
    if (!th_suite_is_double(call->suite))
        return !call->ekt || th_refuse("--ekt needs a double suite");
    return call->ekt || call->stream_count > 0 ||
           th_refuse("inner keys go by SSRC: give each sender as NAME=SSRC, or use --ekt");
}

/* Returns the exit status if the command is over, else -1. */
static int parse(struct call *call, int argc, char **argv)
{
    enum {
        SUITE = 256,
        EKT,
        OUT
    };
    static const struct option known[] = {{"suite", required_argument, NULL, SUITE},
                                          {"ekt", no_argument, NULL, EKT},
                                          {"out", required_argument, NULL, OUT},
                                          {"help", no_argument, NULL, 'h'},
                                          {0}};
    call->suite = TH_DOUBLE_AEAD_AES_128_GCM;
    call->directory = ".";
    optind = 0;
    for (int code; (code = getopt_long(argc, argv, ":h", known, NULL)) != -1;) {
        if (code == SUITE) {
            call->suite = th_suite_from_name(optarg);
        } else if (code == EKT) {
            call->ekt = true;
        } else if (code == OUT) {
            call->directory = optarg;
        } else if (code == 'h') {
            fputs(usage, stdout);
            return EXIT_SUCCESS;
        } else {
            th_refuse_option(code, argv);
            return TH_EXIT_USAGE;
        }
    }
    if (call->suite == TH_SUITE_NONE) {
        warnx("--suite must be one of:");
        for (unsigned id = 0; id <= TH_DOUBLE_AEAD_AES_256_GCM; id++)
            if (th_suite_name(id))
                fprintf(stderr, "  %s\n", th_suite_name(id));
        return TH_EXIT_USAGE;
    }
    return take_members(call, argv + optind, argc - optind) ? -1 : TH_EXIT_USAGE;
}

/* `rtcp_ssrc` is NULL for all but a send key. */
static bool draw(char text[KEY_TEXT_SIZE], size_t len, uint32_t *rtcp_ssrc)
{
    struct th_file_key key = {.len = len};
    bool ok = RAND_priv_bytes(key.bytes, (int)len) == 1;
    EVP_EncodeBlock((uint8_t *)text, key.bytes, (int)len);
    if (rtcp_ssrc)
        *rtcp_ssrc = th_load32(th_report_names(th_key_id(key.bytes, len)).bytes);
    explicit_bzero(&key, sizeof(key));
    return ok;
}

static bool draw_keys(struct call *call)
{
    size_t len = th_suite_master_len(call->suite);
    bool ok = draw(call->ekt_key, th_profile(call->suite)->key_len, NULL) &&
              draw(call->ekt_salt, TH_EKT_SALT_LEN, NULL);
    for (struct member *m = call->members; m < call->members + call->member_count; m++)
        ok = ok && draw(m->send_key, len, &m->rtcp_ssrc) && draw(m->receive_key, len, NULL) &&
             draw(m->inner_key, len, NULL);
    return ok || th_refuse("OpenSSL has no random numbers");
}

static void print_participant(FILE *file, const struct call *call, const struct member *member)
{
    fprintf(file, "# The keys of %s, for twinhop endpoint. Never give this file to the relay.\n",
            member->name);
    fprintf(file, "suite: %s\nsend_key: %s\nreceive_key: %s\n", th_suite_name(call->suite),
            member->send_key, member->receive_key);
    if (call->ekt) {
        fprintf(file, "ekt_key: %s\nekt_salt: %s\nekt_spi: 1\n", call->ekt_key, call->ekt_salt);
    } else if (th_suite_is_double(call->suite)) {
        fprintf(file, "inner_key: %s\n", member->inner_key);
        for (size_t i = 0; i < call->stream_count; i++) {
            const struct member *sender = call->streams[i].sender;
            if (sender != member)
                fprintf(file, "inner_key.%u: %s # %s\n", call->streams[i].ssrc, sender->inner_key,
                        sender->name);
        }
    }
}

static void print_relay(FILE *file, const struct call *call, const struct member *member)
{
    fprintf(file, "{\n  \"suite\": \"%s\",\n  \"rx_key\": \"%s\",\n  \"tx_key\": \"%s\",\n%s",
            th_suite_name(call->suite), member->send_key, member->receive_key,
            call->ekt ? "  \"ekt\": true,\n" : "");
    fprintf(file, "  \"rtcp_ssrc\": %u,\n  \"publish\": [", member->rtcp_ssrc);
    const char *separator = "";
    for (size_t i = 0; i < call->stream_count; i++) {
        if (call->streams[i].sender == member) {
            /* The relay keeps packets for NACKs by default only if they are video. */
            fprintf(file, "%s{\"ssrc\": %u, \"kind\": %s}", separator, call->streams[i].ssrc,
                    call->streams[i].audio ? "\"audio\", \"nack\": true" : "\"video\"");
            separator = ", ";
        }
    }
    fputs("]\n}\n", file);
}

/* Files are numbered two to a member, the participant's first. */
static bool name_file(const struct call *call, size_t number, char path[PATH_MAX])
{
    return snprintf(path, PATH_MAX, "%s/%s.%s", call->directory, call->members[number / 2].name,
                    number % 2 ? "relay.json" : "keys") < PATH_MAX ||
           th_refuse("the path of --out is too long");
}

static bool write_file(const struct call *call, size_t number)
{
    char path[PATH_MAX];
    if (!name_file(call, number, path))
        return false;
    int fd = open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
    FILE *file = fd < 0 ? NULL : fdopen(fd, "w");
    bool ok = file != NULL;
    if (file) {
        char buffer[BUFSIZ];
        setvbuf(file, buffer, _IOFBF, sizeof(buffer));
        (number % 2 ? print_relay : print_participant)(file, call, &call->members[number / 2]);
        ok = !ferror(file);
        ok &= fclose(file) == 0;
        explicit_bzero(buffer, sizeof(buffer));
    }
    if (!ok)
        warn("cannot create %s", path);
    if (!ok && fd >= 0)
        unlink(path);
    return ok;
}

/* All or nothing: half of a call's keys are of no use. */
static bool write_files(const struct call *call)
{
    mkdir(call->directory, 0700); /* any failure that matters shows at the first file */
    size_t written = 0;
    while (written < 2 * call->member_count && write_file(call, written))
        written++;
    bool ok = written == 2 * call->member_count;
    char path[PATH_MAX];
    for (size_t i = 0; i < written && name_file(call, i, path); i++) {
        if (ok)
            puts(path);
        else
            unlink(path);
    }
    return ok;
}

int th_keygen_main(int argc, char **argv)
{
    struct call *call = calloc(1, sizeof(*call));
    if (!call) {
        warnx("out of memory");
        return EXIT_FAILURE;
    }
    int status = parse(call, argc, argv);
    if (status < 0)
        status = draw_keys(call) && write_files(call) ? EXIT_SUCCESS : EXIT_FAILURE;
    explicit_bzero(call, sizeof(*call));
    free(call);
    return status;
}
