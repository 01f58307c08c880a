/* twinhop peer add */
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

#include "answer.h"
#include "command.h"
#include "input.h"
#include "offer_streams.h"
#include "text.h"

static bool is_standard(const char *path)
{
    return path && strcmp(path, "-") == 0;
}

static enum th_exit check_options(const char *const *options)
{
    const char *fault = NULL;
    if (!options[TH_OPT_FILE] && !options[TH_OPT_SDP])
        fault = "a peer needs keys: give --file FILE or --sdp FILE, with - for standard input";
    else if (is_standard(options[TH_OPT_FILE]) && is_standard(options[TH_OPT_SDP]))
        fault = "only one of --file and --sdp can be standard input";
    else if (options[TH_OPT_ANSWER] && !options[TH_OPT_SDP])
        fault = "--answer needs --sdp";
    else if (is_standard(options[TH_OPT_ANSWER]) && options[TH_OPT_JSON])
        fault = "only one of --answer and --json can use standard output";
    return fault ? th_complain(TH_EXIT_USAGE, "%s", fault) : TH_EXIT_OK;
}

/* Sets the member that has the option's name to a list. An SSRC keeps its settings in --file. */
static enum th_exit set_ssrcs(const struct th_invocation *call, enum th_option option, json_t *peer)
{
    const char *text = call->options[option];
    if (!text || (option == TH_OPT_SUBSCRIBE && strcmp(text, "all") == 0))
        return th_option_copy(call, option, peer);
    const char *name = th_option_info[option].name;
    json_t *list = json_array();
    char *copy = th_duplicate(text);
    enum th_exit status = TH_EXIT_OK;
    for (char *rest = copy; rest && status == TH_EXIT_OK;) {
        uint32_t ssrc = 0;
        status = th_parse_number("an SSRC", strsep(&rest, ","), 0, UINT32_MAX, &ssrc);
        json_t *given = json_incref(th_json_find_ssrc(json_object_get(peer, name), ssrc));
        json_array_append_new(list, given ? given : json_pack("{sI}", "ssrc", (json_int_t)ssrc));
    }
    json_object_set_new(peer, name, list);
    th_release(copy);
    return status;
}

static enum th_exit set_learn_ssrcs(const char *text, json_t *peer)
{
    uint32_t count = 0;
    if (!text)
        return TH_EXIT_OK;
    enum th_exit status = th_parse_number("--learn-ssrcs", text, 0, TH_LEARN_SSRCS_MAX, &count);
    json_object_set_new(peer, "learn_ssrcs", json_integer(count));
    return status;
}

static bool has_media(const json_t *peer)
{
    const json_t *subscribe = json_object_get(peer, "subscribe");
    const json_t *learned = json_object_get(peer, "learn_ssrcs");
    return json_is_string(subscribe) || json_array_size(subscribe) > 0 ||
           json_array_size(json_object_get(peer, "publish")) > 0 || json_is_string(learned) ||
           json_integer_value(learned) > 0;
}

static enum th_exit put(const struct th_invocation *call, const json_t *peer)
{
    return th_command_change(call, "PUT", (struct th_api_path){call->room, call->peer, NULL}, peer);
}

static const char *of_family(const json_t *addresses, bool ipv6)
{
    for (size_t i = 0; i < json_array_size(addresses); i++) {
        const char *address = json_string_value(json_array_get(addresses, i));
        if (address && (*address == '[') == ipv6)
            return address;
    }
    return NULL;
}

static int listening_family(const json_t *status)
{
    const json_t *listen = json_object_get(status, "listen");
    if (!of_family(listen, true))
        return AF_INET;
    return of_family(listen, false) ? AF_UNSPEC : AF_INET6;
}

/* Chooses the relay's address for this peer: the one in the peer's family, or else the only one. */
static const char *relay_address(const json_t *status, const json_t *peer)
{
    const json_t *listen = json_object_get(status, "listen");
    bool ipv6 = *th_json_text(peer, "address") == '[';
    if (!of_family(listen, ipv6))
        ipv6 = !ipv6;
    const char *address = of_family(json_object_get(status, "public_address"), ipv6);
    address = address ? address : of_family(listen, ipv6);
    return address ? address : "";
}

static enum th_exit negotiate(const struct th_invocation *call, const struct th_offer *offer,
                              json_t *peer, struct th_sdp **answer)
{
    bool answered = call->options[TH_OPT_ANSWER] != NULL;
    if (!answered && !json_object_get(peer, "tx_key") && json_object_get(peer, "subscribe"))
        return th_complain(
            TH_EXIT_USAGE,
            "this peer receives, so it must learn the relay's key: add --answer FILE "
            "to have one made, or give a tx_key with --file");
    json_t *relay;
    enum th_exit status =
        th_client_get(call->client, (struct th_api_path){.tail = "status"}, &relay);
    if (status == TH_EXIT_OK)
        status = th_offer_locate(offer, listening_family(relay), peer);
    const char *address = relay_address(relay, peer);
    if (status == TH_EXIT_OK && answered &&
        (strncmp(address, "0.0.0.0:", 8) == 0 || strncmp(address, "[::]:", 5) == 0))
        status = th_complain(TH_EXIT_FAILED,
                             "twinhopd listens on %s, which an answer cannot name; set its "
                             "port.public_address",
                             address);
    if (status == TH_EXIT_OK)
        status = th_offer_answer(offer, address, peer, answer);
    json_decref(relay);
    return status;
}

static enum th_exit cannot_write(const char *path)
{
    return th_complain(TH_EXIT_FAILED, "cannot write %s: %s", path, strerror(errno));
}

/*
 * The answer may be the only copy of the tx_key, so it is on disk before the relay has that key,
 * and it replaces an earlier answer only after.
 */
static enum th_exit put_and_save(const struct th_invocation *call, const json_t *peer,
                                 const struct th_sdp *answer, const char *path)
{
    struct stat existing;
    if (lstat(path, &existing) == 0 && !S_ISREG(existing.st_mode))
        return th_complain(TH_EXIT_FAILED, "%s is no regular file; --answer - prints the answer",
                           path);
    char draft[PATH_MAX + 8];
    snprintf(draft, sizeof(draft), "%s.XXXXXX", path);
    int fd = mkostemp(draft, O_CLOEXEC);
    if (fd < 0)
        return cannot_write(path);
    bool written = th_write_all(fd, answer->text, answer->len);
    enum th_exit status = close(fd) == 0 && written ? put(call, peer) : cannot_write(path);
    if (status != TH_EXIT_OK)
        unlink(draft);
    else if (rename(draft, path) != 0)
        status = th_complain(TH_EXIT_FAILED, "the peer was added, but its answer stays in %s: %s",
                             draft, strerror(errno));
    return status;
}

static enum th_exit add_from_offer(const struct th_invocation *call, json_t *peer)
{
    const char *path = call->options[TH_OPT_ANSWER];
    struct th_offer offer;
    struct th_sdp *answer = NULL;
    enum th_exit status = th_offer_read(&offer, call->options[TH_OPT_SDP], peer);
    if (status == TH_EXIT_OK)
        status = th_offer_describe_key(&offer, path != NULL, peer);
    if (status == TH_EXIT_OK)
        th_offer_describe_streams(&offer, peer);
    if (status == TH_EXIT_OK)
        status = negotiate(call, &offer, peer, &answer);
    if (status == TH_EXIT_OK && answer) {
        status =
            path && !is_standard(path) ? put_and_save(call, peer, answer, path) : put(call, peer);
        if (status == TH_EXIT_OK && is_standard(path) &&
            !th_write_all(STDOUT_FILENO, answer->text, answer->len))
            status = cannot_write("the answer");
    }
    th_sdp_free(answer);
    th_sdp_free(offer.sdp);
    return status;
}

enum th_exit th_command_peer_add(const struct th_invocation *call)
{
    json_t *peer = json_object();
    enum th_exit status = check_options(call->options);
    if (status == TH_EXIT_OK)
        status = th_input_merge(call->options[TH_OPT_FILE], peer);
    if (status == TH_EXIT_OK &&
        (th_option_copy(call, TH_OPT_ADDRESS, peer) || set_ssrcs(call, TH_OPT_PUBLISH, peer) ||
         set_ssrcs(call, TH_OPT_SUBSCRIBE, peer) ||
         set_learn_ssrcs(call->options[TH_OPT_LEARN_SSRCS], peer)))
        status = TH_EXIT_USAGE;
    if (call->options[TH_OPT_ADAPTIVE])
        json_object_set_new(peer, "adaptive", json_true());
    if (status == TH_EXIT_OK)
        status = call->options[TH_OPT_SDP] ? add_from_offer(call, peer) : put(call, peer);
    if (status == TH_EXIT_OK && !has_media(peer))
        th_complain(TH_EXIT_OK,
                    "warning: \"%s\" neither sends nor receives yet; that takes --publish, "
                    "--learn-ssrcs, --subscribe or twinhop subscription add",
                    call->peer);
    json_decref(peer);
    return status;
}
