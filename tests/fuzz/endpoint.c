/* The files that an endpoint reads. The first byte chooses a key file or a state file. */
#include <fcntl.h>
#include <locale.h>
#include <stdio.h>
#include <sys/mman.h>
#include <unistd.h>

#include "endpoint/keys/keyfile.h"
#include "endpoint/state/mark_file.h"
#include "fuzz.h"

#define RECORD_LEN 64
#define DIGEST_AT 48

enum choice {
    STATE_FILE = 1 << 0,
    WITH_DIGESTS = 1 << 1, /* so that what lies behind them is read too */
};

/* A file that is accepted has keys that the library accepts. */
static void read_keys(int fd)
{
    struct th_keyfile *keys = th_keyfile_read(fd, "fuzz");
    if (!keys)
        return;
    size_t len = th_suite_master_len(keys->suite);
    REQUIRE(len > 0 && keys->send.len == len && keys->receive.len == len);
    REQUIRE(memcmp(keys->send.bytes, keys->receive.bytes, len) != 0);
    REQUIRE(keys->inner.len == 0 || keys->inner.len == len);
    REQUIRE(keys->ekt.len == 0 || keys->ekt_salt.len == TH_EKT_SALT_LEN);
    for (size_t i = 0; i < keys->stream_count; i++)
        REQUIRE(th_keyfile_stream_key(keys, keys->streams[i].ssrc)->len == len);
    th_keyfile_free(keys);
}

static int require_known(void *marks, const struct th_mark_name *name, uint64_t value)
{
    uint64_t known = 0;
    REQUIRE(th_mark_file_get(marks, name, &known) == 0 && known >= value);
    return 0;
}

/* A file that opens shows every mark that it holds, takes one more, and opens again. */
static void read_state(int fd)
{
    char path[64];
    snprintf(path, sizeof(path), "/proc/self/fd/%d", fd);
    struct th_mark_file marks;
    if (th_mark_file_open(&marks, path, false) < 0)
        return;
    REQUIRE(th_mark_file_visit(fd, NULL, require_known, &marks) == 0);
    struct th_mark_name name = {.ssrc = 1111};
    REQUIRE(th_mark_file_put(&marks, &name, 70000) == 0);
    th_mark_file_close(&marks);
    REQUIRE(th_mark_file_open(&marks, path, true) == 0);
    require_known(&marks, &name, 70000);
    th_mark_file_close(&marks);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t len)
{
    setlocale(LC_CTYPE, "C.UTF-8");
    struct bytes input = {data, len};
    uint8_t choice = take8(&input);
    int fd = memfd_create("input", MFD_CLOEXEC);
    REQUIRE(fd >= 0 && pwrite(fd, input.data, input.len, 0) == (ssize_t)input.len);
    for (size_t at = RECORD_LEN; choice & WITH_DIGESTS && at + RECORD_LEN <= input.len;
         at += RECORD_LEN) {
        struct th_key_id digest = th_key_id(input.data + at, DIGEST_AT);
        REQUIRE(pwrite(fd, &digest, sizeof(digest), (off_t)at + DIGEST_AT) == sizeof(digest));
    }
    (choice & STATE_FILE ? read_state : read_keys)(fd);
    close(fd);
    return 0;
}
