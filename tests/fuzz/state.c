/*
 * The state directory at start-up. The input is a byte that chooses the boot, then steps that build
 * the two files. Some steps write valid checksums, so that what lies behind them is read too.
 */
#include <fcntl.h>
#include <unistd.h>

#include "control/state/journal.h"
#include "datapath/tables/mark.h"
#include "rig.h"

#define STEPS_MAX 64

/* The low bits of a step's first byte. Each is followed by a 16-bit number and a body. */
enum action {
    APPEND_RECORD, /* the number is its type */
    WRITE_BYTES,   /* here and below it is an offset */
    WRITE_MARK,
    TRUNCATE,
    SEAL_HEADER,
    ACTIONS,
};

#define IN_MARKS 0x80

static void append_record(int fd, uint16_t type, struct bytes body)
{
    struct th_journal journal = {.fd = fd, .end = (uint64_t)lseek(fd, 0, SEEK_END)};
    REQUIRE(pread(fd, &journal.header, sizeof(journal.header), 0) >= 0);
    struct th_journal_record record = {.type = type, .body = body.data, .body_len = body.len};
    REQUIRE(th_journal_append(&journal, &record) == 0);
}

static void write_mark(int fd, uint16_t offset, struct bytes body)
{
    uint64_t value = 0;
    while (body.len)
        value = value << 8 | take8(&body);
    uint64_t word = th_mark_encode(value % (UINT64_C(1) << TH_MARK_BITS));
    REQUIRE(th_disk_write(fd, &word, sizeof(word), offset & ~7U) == 0);
}

static void seal_header(int fd)
{
    struct th_file_header header = {0};
    REQUIRE(pread(fd, &header, sizeof(header), 0) >= 0);
    header = th_disk_header(header.magic, header.salt, header.base);
    REQUIRE(th_disk_write(fd, &header, sizeof(header), 0) == 0);
}

static void run_step(struct bytes step)
{
    uint8_t what = take8(&step);
    uint16_t number = take16(&step);
    int fd =
        open(rig_path(what & IN_MARKS ? "marks" : "journal"), O_RDWR | O_CREAT | O_CLOEXEC, 0600);
    REQUIRE(fd >= 0);
    switch ((what & ~IN_MARKS) % ACTIONS) {
    case APPEND_RECORD:
        append_record(fd, number, step);
        break;
    case WRITE_BYTES:
        REQUIRE(th_disk_write(fd, step.data, step.len, number) == 0);
        break;
    case WRITE_MARK:
        write_mark(fd, number, step);
        break;
    case TRUNCATE:
        REQUIRE(ftruncate(fd, number) == 0);
        break;
    default:
        seal_header(fd);
    }
    close(fd);
}

/* A state that was accepted takes a new peer, and is accepted again. */
static void use_state(void)
{
    json_decref(rig_describe());
    json_t *peer = json_pack("{ss ss ss}", "suite", "AEAD_AES_128_GCM", "rx_key",
                             "cnggb2YgYSBwZWVyIHRoYXQgY29tZXMgbGF0ZQ==", "tx_key",
                             "dHggb2YgYSBwZWVyIHRoYXQgY29tZXMgbGF0ZQ==");
    if (th_registry_put_peer(rig.registry, "new", "new", peer, 0, &rig.error) < 0)
        REQUIRE(rig.error.status < 500);
    json_decref(peer);
    rig_restart();
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t len)
{
    struct bytes input = {data, len};
    const char *boot_id = take8(&input) & 1 ? "another boot" : "first boot";
    rig.crypto = "openssl";
    rig_open();
    struct bytes step;
    for (unsigned i = 0; i < STEPS_MAX && take_step(&input, &step); i++)
        run_step(step);
    if (rig_start(boot_id))
        use_state();
    else
        REQUIRE(rig.error.code && rig.error.message[0]);
    rig_close();
    return 0;
}
