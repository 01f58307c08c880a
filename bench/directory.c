#include "directory.h"

#include <errno.h>
#include <ftw.h>
#include <stdio.h>
#include <stdlib.h>

#include "engine.h"

static void remove_on_failure(int status, void *path)
{
    if (status != EXIT_SUCCESS)
        directory_remove(path);
    free(path);
}

void directory_make(char path[PATH_MAX])
{
    char name[PATH_MAX];
    const char *temporary = getenv("TMPDIR");
    snprintf(name, sizeof(name), "%s/twinhop-bench-XXXXXX", temporary ? temporary : "/tmp");
    if (!mkdtemp(name) || !realpath(name, path))
        die("cannot make %s: %s", name, strerror(errno));
    char *copy = strdup(path);
    if (!copy || on_exit(remove_on_failure, copy) != 0)
        die("out of memory");
}

static int remove_entry(const char *path, const struct stat *status, int type, struct FTW *walk)
{
    (void)status;
    (void)type;
    (void)walk;
    return remove(path);
}

void directory_remove(const char *path)
{
    nftw(path, remove_entry, 4, FTW_DEPTH | FTW_PHYS);
}
