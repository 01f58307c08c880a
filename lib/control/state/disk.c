#include "control/state/disk.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <rte_hash_crc.h>
#include <stdbool.h>
#include <stdio.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

uint32_t th_disk_crc(uint32_t seed, const void *data, size_t len)
{
    /* rte_hash_crc reads whole words, so it must start and end on their boundaries. */
    const uint8_t *bytes = data;
    for (; len && (uintptr_t)bytes % sizeof(uint64_t); len--)
        seed = rte_hash_crc_1byte(*bytes++, seed);
    return rte_hash_crc(bytes, (uint32_t)len, seed);
}

static uint32_t format_check(const struct th_file_header *header)
{
    return th_disk_crc(UINT32_MAX, header, offsetof(struct th_file_header, format_check));
}

static uint32_t header_check(const struct th_file_header *header)
{
    return th_disk_crc(UINT32_MAX, header->salt,
                       offsetof(struct th_file_header, check) -
                           offsetof(struct th_file_header, salt));
}

struct th_file_header th_disk_header(const char *magic, const uint8_t *salt, int64_t base)
{
    struct th_file_header header = {.format = TH_STATE_FORMAT, .base = base};
    memcpy(header.magic, magic, TH_MAGIC_LEN);
    memcpy(header.salt, salt, TH_SALT_LEN);
    header.format_check = format_check(&header);
    header.check = header_check(&header);
    return header;
}

enum th_file_status th_disk_read_header(int fd, const char *magic, struct th_file_header *header)
{
    *header = (struct th_file_header){0};
    ssize_t got = pread(fd, header, sizeof(*header), 0);
    if (memcmp(header->magic, magic, TH_MAGIC_LEN) != 0 ||
        header->format_check != format_check(header))
        return TH_FILE_DAMAGED;
    if (header->format > TH_STATE_FORMAT)
        return TH_FILE_NEWER;
    bool good = got == sizeof(*header) && header->check == header_check(header) &&
                header->base > -TH_POSITION_MAX && header->base < TH_POSITION_MAX;
    return good ? TH_FILE_GOOD : TH_FILE_DAMAGED;
}

/* A directory lasts through a power loss only once its parent is synced. */
static int make_directory(const char *path, mode_t mode)
{
    if (mkdir(path, mode))
        return errno == EEXIST ? 0 : -errno;
    char parent[PATH_MAX + sizeof("/..")];
    snprintf(parent, sizeof(parent), "%s/..", path);
    int fd = open(parent, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (fd >= 0) {
        fsync(fd);
        close(fd);
    }
    return 0;
}

static int make_path(const char *path)
{
    char part[PATH_MAX];
    if (snprintf(part, sizeof(part), "%s", path) >= (int)sizeof(part))
        return -ENAMETOOLONG;
    for (char *slash = strchr(part, '/'); slash && slash[1]; slash = strchr(slash + 1, '/')) {
        *slash = 0;
        make_directory(part, 0755); /* what matters is whether the last step works */
        *slash = '/';
    }
    return make_directory(path, 0700);
}

static bool is_empty(const char *path)
{
    DIR *dir = opendir(path);
    if (!dir)
        return false;
    unsigned names = 0;
    while (names <= 2 && readdir(dir))
        names++;
    closedir(dir);
    return names <= 2;
}

int th_disk_lock_directory(const char *path)
{
    int result = make_path(path);
    if (result)
        return result;
    int fd = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (fd < 0)
        return -errno;
    /* The directory itself is locked: a lock file could be deleted under a running daemon. */
    if (flock(fd, LOCK_EX | LOCK_NB)) {
        result = -errno;
        close(fd);
        return result;
    }
    /* A directory with other files in it may need its mode, and our files are private anyway. */
    if (is_empty(path))
        fchmod(fd, 0700);
    return fd;
}

int th_disk_open(int dir, const char *name, int flags)
{
    int fd = openat(dir, name, flags | O_RDWR | O_CLOEXEC | O_NOFOLLOW, 0600);
    if (fd < 0)
        return -errno;
    fchmod(fd, 0600);
    return fd;
}

int th_disk_write(int fd, const void *data, size_t len, uint64_t offset)
{
    for (size_t done = 0; done < len;) {
        ssize_t wrote = pwrite(fd, (const char *)data + done, len - done, (off_t)(offset + done));
        if (wrote < 0 && errno != EINTR)
            return -errno;
        if (wrote > 0)
            done += (size_t)wrote;
    }
    return 0;
}

int th_disk_fail(struct th_error *error, int result)
{
    if (result == -ENOMEM)
        return th_fail_no_memory(error);
    if (result == -ENOSPC || result == -EDQUOT || result == -EFBIG)
        th_fail(error, 507, "disk_full", NULL,
                "no room to store this in state_dir (%s); free some space or delete peers",
                strerror(-result));
    else
        th_fail(error, 503, "state_failed", NULL, "cannot write to state_dir: %s",
                strerror(-result));
    return result;
}
