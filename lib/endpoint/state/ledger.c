#include "endpoint/state/ledger.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <pwd.h>
#include <stddef.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#include "text/message.h"

/* The XDG Base Directory Specification says to ignore a relative path. */
static const char *absolute(const char *path)
{
    return path && path[0] == '/' ? path : NULL;
}

static const char *home(void)
{
    const char *named = absolute(getenv("HOME"));
    const struct passwd *user = named ? NULL : getpwuid(geteuid());
    const char *path = user ? absolute(user->pw_dir) : named;
    return path && access(path, F_OK) == 0 ? path : NULL; /* never create a user's home */
}

bool th_ledger_file_path(const struct th_key_id *key, enum th_key_role role, char path[PATH_MAX])
{
    const char *service = absolute(getenv("STATE_DIRECTORY")); /* systemd's may be a list */
    const char *state = service ? service : absolute(getenv("XDG_STATE_HOME"));
    const char *base = state ? state : home();
    return base &&
           snprintf(path, PATH_MAX, "%.*s%s/twinhop/ledger/%016" PRIx64 "%016" PRIx64 ".%s",
                    (int)strcspn(base, service ? ":" : ""), base, state ? "" : "/.local/state",
                    th_load64(key->bytes), th_load64(key->bytes + 8),
                    role == TH_ROLE_RECEIVE_KEY ? "received" : "sent") < PATH_MAX;
}

/* A new directory is synced into its parent, or a power loss could take it and all its marks. */
static int make_directories(char *path)
{
    for (char *slash = path; (slash = strchr(slash + 1, '/'));) {
        *slash = '\0';
        int error = mkdir(path, 0700) < 0 ? -errno : 0;
        int made = error ? -1 : open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
        *slash = '/';
        if (made >= 0) {
            int parent = openat(made, "..", O_RDONLY | O_DIRECTORY | O_CLOEXEC);
            close(made);
            if (parent >= 0) {
                fsync(parent);
                close(parent);
            }
        }
        if (error && error != -EEXIST)
            return error;
    }
    return 0;
}

/*
 * The errors after which the endpoint runs without a ledger. A full or failing disk is not among
 * them, because a later run would trust a ledger that lacks this run's marks.
 */
static bool never_writable(int error)
{
    return error == -EACCES || error == -EPERM || error == -EROFS || error == -ENOENT ||
           error == -ENOTDIR;
}

/*
 * The name of an abstract socket is a lock that needs no file, so it also holds between endpoints
 * that have different ledgers, or none. Anyone can list such names, so this one is a digest of the
 * fingerprint.
 */
static bool guard_send_key(struct th_ledger_file *entry)
{
    struct th_mark_name secret = {.key = entry->key};
    struct th_key_id digest = th_key_id((const uint8_t *)&secret, sizeof(secret));
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    int len = snprintf(address.sun_path + 1, sizeof(address.sun_path) - 1,
                       "twinhop-endpoint-%016" PRIx64, th_load64(digest.bytes));
    entry->guard = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
    return entry->guard < 0 ||
           bind(entry->guard, (struct sockaddr *)&address,
                (socklen_t)(offsetof(struct sockaddr_un, sun_path) + 1 + (size_t)len)) == 0 ||
           errno != EADDRINUSE || th_mark_file_explain("send_key", -EWOULDBLOCK);
}

bool th_ledger_file_open(struct th_ledger_file *entry, const struct th_key_id *key,
                         enum th_key_role role)
{
    *entry = (struct th_ledger_file){.open = true, .key = *key, .guard = -1};
    if (role == TH_ROLE_SEND_KEY && !guard_send_key(entry))
        return false;
    char path[PATH_MAX];
    bool named = th_ledger_file_path(key, role, path);
    int error = named ? make_directories(path) : -ENOENT;
    if (!error)
        error = th_mark_file_open(&entry->marks, path, role != TH_ROLE_RECEIVE_KEY);
    if (!never_writable(error))
        return !error || th_mark_file_explain(path, error);
    if (role == TH_ROLE_SEND_KEY)
        th_warn("cannot keep a ledger of used keys (%s: %s), so only the state file prevents nonce "
                "reuse; always use these keys with it, or set XDG_STATE_HOME",
                named ? path : "no home directory", strerror(-error));
    return true;
}

void th_ledger_file_close(struct th_ledger_file *entry)
{
    if (entry->open && entry->guard >= 0)
        close(entry->guard);
    th_mark_file_close(&entry->marks);
    entry->open = false;
}
