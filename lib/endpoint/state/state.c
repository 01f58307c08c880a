/* Which files hold the marks of the keys in use, and what other files know of those keys. */
#include "endpoint/state/state.h"

#include <errno.h>
#include <fcntl.h>
#include <glob.h>
#include <libgen.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#define LARGE_FILE (64 << 10)

/* Marks on their way from any file into one of ours. */
struct import {
    struct th_mark_file *into;
    const struct th_key_id *key; /* the name to store them under; NULL to keep their own */
    bool received;
    int error;
};

static int import_mark(void *context, const struct th_mark_name *found, uint64_t value)
{
    struct import *import = context;
    struct th_mark_name name = *found;
    if (import->key && th_mark_is_received(name.kind) != import->received)
        return 0;
    if (import->key)
        name.key = *import->key;
    uint64_t known = 0;
    import->error = th_mark_file_get(import->into, &name, &known);
    /* A mark that a full file has evicted must not come back and evict another. */
    bool evicted = th_mark_is_received(name.kind) && !known && import->into->count == TH_MARKS_MAX;
    if (!import->error && value > known && !evicted)
        import->error = th_mark_file_put(import->into, &name, value);
    return import->error;
}

/* Damage in the file that is read is ignored, since its intact marks can only raise ours. */
static bool import_from(int fd, const struct th_key_id *wanted, struct import import)
{
    if (!import.into->path)
        return true;
    import.error = th_mark_file_lock(import.into);
    if (!import.error)
        th_mark_file_visit(fd, wanted, import_mark, &import);
    th_mark_file_unlock(import.into);
    return !import.error || th_mark_file_explain(import.into->path, import.error);
}

/* The search for a new key's marks, and the two files that they are imported into. */
struct search {
    const struct th_key_state_request *request;
    enum th_key_role role;
    struct th_mark_file *files[2];
    struct stat large[16]; /* large files that have been read, so as not to read them again */
    size_t large_count;
};

static bool is_same_file(const struct stat *a, const struct stat *b)
{
    return a->st_dev == b->st_dev && a->st_ino == b->st_ino;
}

static bool was_searched(struct search *search, int fd)
{
    struct stat status;
    if (fstat(fd, &status) < 0 || status.st_size < LARGE_FILE)
        return false;
    for (size_t i = 0; i < search->large_count; i++)
        if (is_same_file(&search->large[i], &status))
            return true;
    if (search->large_count < sizeof(search->large) / sizeof(search->large[0]))
        search->large[search->large_count++] = status;
    return false;
}

static bool search_file(struct search *search, const char *path)
{
    int fd = open(path, O_RDONLY | O_NONBLOCK | O_CLOEXEC);
    if (fd < 0)
        return true;
    const struct th_key_id *key = search->request->keys[search->role];
    const struct th_key_id *alias = search->request->aliases[search->role];
    bool ok = true;
    bool searched = was_searched(search, fd);
    for (size_t i = 0; i < 2 && ok && !searched; i++) {
        struct import import = {search->files[i], key, search->role == TH_ROLE_RECEIVE_KEY, 0};
        ok = import_from(fd, key, import) && (!alias || import_from(fd, alias, import));
    }
    close(fd);
    return ok;
}

/*
 * A state file can hold marks of keys that are elsewhere: those that a link pointed to later, or
 * that were renamed. So the state files beside `path` and in the directories beside its own are
 * read too, if they are this user's or have the owner of `path`.
 */
static bool search_near(struct search *search, const char *path)
{
    struct stat anchor;
    if (!path || stat(path, &anchor) < 0)
        return true;
    char directory[2 * PATH_MAX + 1];
    size_t len = 0;
    for (const char *c = dirname(strdupa(path)); *c && len + 2 < sizeof(directory); c++) {
        if (strchr("\\*?[", *c))
            directory[len++] = '\\';
        directory[len++] = *c;
    }
    static const char *const places[] = {"", "/..", "/../*", "/*"};
    bool ok = true;
    for (size_t i = 0; i < sizeof(places) / sizeof(places[0]) && ok; i++) {
        char pattern[sizeof(directory) + 16];
        snprintf(pattern, sizeof(pattern), "%.*s%s/*.state", (int)len, directory, places[i]);
        glob_t found = {0};
        glob(pattern, GLOB_NOSORT, NULL, &found);
        for (size_t j = 0; j < found.gl_pathc && ok; j++) {
            struct stat status;
            if (stat(found.gl_pathv[j], &status) == 0 && S_ISREG(status.st_mode) &&
                (status.st_uid == geteuid() || status.st_uid == anchor.st_uid))
                ok = search_file(search, found.gl_pathv[j]);
        }
        globfree(&found);
    }
    return ok;
}

static bool gather(struct search *search)
{
    const struct th_key_state_request *request = search->request;
    char ledger[PATH_MAX]; /* it may be readable where it is not writable */
    bool ok = !th_ledger_file_path(request->keys[search->role], search->role, ledger) ||
              search_file(search, ledger);
    return ok && search_file(search, request->state_path) &&
           search_near(search, request->state_path) && search_near(search, request->keys_path);
}

static bool is_file_at(const struct th_mark_file *marks, const char *path)
{
    struct stat held;
    struct stat named;
    return marks->path && fstat(marks->fd, &held) == 0 && stat(path, &named) == 0 &&
           is_same_file(&held, &named);
}

bool th_key_state_prepare(struct th_key_state *current, const struct th_key_state_request *request,
                          struct th_key_state *next)
{
    struct th_mark_file *file = &current->file;
    if (!is_file_at(file, request->state_path)) {
        file = &next->file;
        int error = th_mark_file_open(file, request->state_path, false);
        if (error)
            return th_mark_file_explain(request->state_path, error);
        if (current->file.path &&
            !import_from(current->file.fd, NULL, (struct import){.into = file}))
            return false;
    }
    for (enum th_key_role role = 0; role < TH_KEY_ROLES; role++) {
        const struct th_key_id *key = request->keys[role];
        struct th_ledger_file *entry = &current->keys[role];
        if (!key || (entry->open && th_key_id_equal(&entry->key, key)))
            continue;
        entry = &next->keys[role];
        if (!th_ledger_file_open(entry, key, role) ||
            !gather(
                &(struct search){.request = request, .role = role, .files = {file, &entry->marks}}))
            return false;
    }
    return true;
}

static void replace_entry(struct th_ledger_file *entry, struct th_ledger_file *by)
{
    th_ledger_file_close(entry);
    *entry = *by;
    *by = (struct th_ledger_file){0};
}

void th_key_state_commit(struct th_key_state *current, struct th_key_state *next)
{
    if (next->file.path) {
        th_mark_file_close(&current->file);
        current->file = next->file;
        next->file = (struct th_mark_file){0};
    }
    if (next->keys[TH_ROLE_RECEIVE_KEY].open)
        replace_entry(&current->old_receive_key, &current->keys[TH_ROLE_RECEIVE_KEY]);
    for (size_t role = 0; role < TH_KEY_ROLES; role++)
        if (next->keys[role].open)
            replace_entry(&current->keys[role], &next->keys[role]);
}

void th_key_state_close(struct th_key_state *state)
{
    /* What was received has not been synced yet. */
    struct th_mark_file *unsynced[] = {&state->file, &state->keys[TH_ROLE_RECEIVE_KEY].marks};
    for (size_t i = 0; i < 2; i++)
        if (unsynced[i]->path)
            th_mark_file_sync(unsynced[i]);
    th_mark_file_close(&state->file);
    for (size_t role = 0; role < TH_KEY_ROLES; role++)
        th_ledger_file_close(&state->keys[role]);
    th_ledger_file_close(&state->old_receive_key);
}
