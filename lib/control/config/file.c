#include "control/config/file.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static int read_all(struct th_file *file, int fd, size_t limit)
{
    /* Allocate the limit at once, since growing would leave copies. Unused pages cost nothing. */
    file->text = malloc(limit + 1);
    if (!file->text)
        return -ENOMEM;
    while (file->len <= limit) {
        ssize_t len = read(fd, file->text + file->len, limit + 1 - file->len);
        if (len < 0)
            return -errno;
        if (len == 0) {
            file->text[file->len] = 0;
            return 0;
        }
        file->len += (size_t)len;
    }
    return -EFBIG;
}

int th_file_read(struct th_file *file, const char *path, size_t limit)
{
    *file = (struct th_file){0};
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        return -errno;
    int result = read_all(file, fd, limit);
    close(fd);
    if (result)
        th_file_wipe(file);
    return result;
}

void th_file_wipe(struct th_file *file)
{
    if (file->text)
        explicit_bzero(file->text, file->len);
    free(file->text);
    *file = (struct th_file){0};
}
