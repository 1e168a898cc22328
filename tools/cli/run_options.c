#include "tools/cli/run_options.h"

#include <limits.h>

#include "base/detach.h"
#include "base/text.h"
#include "replay/backend/folder/folder_backend.h"
#include "replay/backend/nfs/nfs_backend.h"
#include "replay/cluster/ranks.h"
#include "replay/engine/engine.h"
#include "tools/cli/command.h"
#include "tools/server/server.h"

/* The built-in server has one thread, so more connections would only cost system calls. */
enum { BUILT_IN_CONNECTIONS = 4 };

#define FIELD(name) offsetof(RunOptions, name)

const Option run_target_options[] = {
    {"target", OPTION_LIST, FIELD(targets), "URL",
     "nfs://host/export, host:/export or a mounted /folder, which may have options: see \"nfsplay "
     "help target\". Without it, nfsplay uses its built-in server"},
    {0},
};

const Option run_folder_options[] = {
    {"dir", OPTION_TEXT, FIELD(dir), "NAME",
     "the name of the folder that the run makes on the target"},
    {"keep", OPTION_FLAG, FIELD(keep), .help = "do not delete the folder at the end"},
    {0},
};

const Option run_existing_options[] = {
    {"existing", OPTION_FLAG, FIELD(existing),
     .help = "use the files that \"nfsplay image\" built; give the same --dir, if it had one"},
    {0},
};

const Option run_engine_options[] = {
    {"depth", OPTION_COUNT, FIELD(depth), "N", "the most calls in flight", "256", 1, DEPTH_LIMIT},
    {"window", OPTION_COUNT, FIELD(window), "N",
     "look this many records ahead for a call that is free to go", "16384", 1, 1 << 22},
    {"timeout", OPTION_TIME, FIELD(timeout), "T", "give up on a server that is silent this long",
     "30s", MILLISECOND, 1e15},
    {"age", OPTION_FLAG, FIELD(age),
     .help = "build the files scattered and interleaved, as after long use"},
    {"no-space-check", OPTION_FLAG, FIELD(no_space_check),
     .help = "do not check for free space, as on an export that grows or compresses"},
    {"compressible", OPTION_SHARE, FIELD(compressible), "P",
     "the share of written data that compression can save", "0%"},
    {"duplicate", OPTION_SHARE, FIELD(duplicate), "P",
     "the share of written 4 KiB blocks that repeat others", "0%"},
    {0},
};

const Option run_measure_options[] = {
    {"engines", OPTION_COUNT, FIELD(engines), "N",
     "send the calls from N engines, each on up to three cores; by default as many as the load "
     "needs and the cores allow",
     NULL, 1, ENGINE_LIMIT},
    {"before-measure", OPTION_TEXT, FIELD(before_measure), "COMMAND",
     "run this shell command after the files are built and before the warm-up, for instance to "
     "drop the server's caches"},
    {"interval", OPTION_TIME, FIELD(interval), "T",
     "print a line of figures on standard error every T", NULL, 100 * MILLISECOND, 1e15},
    {0},
};

const Option run_verify_options[] = {
    {"verify", OPTION_FLAG, FIELD(verify),
     .help =
         "check every attribute, listing and byte that comes back, and at the end the whole tree"},
    {0},
};

const Option run_pcap_options[] = {
    {"pcap", OPTION_FILE, FIELD(pcap), "FILE",
     "write the calls and replies as a capture, in clear text even under TLS or krb5p"},
    {"pcap-limit", OPTION_SIZE, FIELD(pcap_limit), "SIZE",
     "the largest size of that capture; if the run is longer, its end is kept", "256M", 8 * MIB},
    {0},
};

const Option run_evidence_options[] = {
    {"stop-at-first", OPTION_FLAG, FIELD(stops_at_first),
     .help = "end at the first mismatch or wrong answer, with status 3, and keep the folder"},
    {0},
};

bool run_check_target(const char *text, Error *error)
{
    if (!folder_target_recognize(text))
        return target_parse(text, &(Target){0}, error);
    if (!ranks->meet) /* a rank has a supervisor already */
        detach_start();
    return folder_target_parse(text, &(FolderTarget){0}, error);
}

static bool check_targets(const RunOptions *options, Error *error)
{
    ARRAY_EACH(text, &options->targets)
        if (!run_check_target(*text, error))
            return false;
    if (options->targets.count > ranks->count)
        return error_set(error, "%zu --target addresses need as many ranks of nfsplay-mpi",
                         options->targets.count);
    return !options->target || run_check_target(options->target, error);
}

static bool check_pcap(const RunOptions *options, Error *error)
{
    if (strcmp(options->pcap, "-") == 0)
        return error_set(error, "--pcap takes a file, not standard output");
    if (ranks->count > 1)
        return error_set(error, "--pcap is for one process, since each rank has its own messages");
    if (!folder_target_recognize(run_target(options)))
        return true;
    error_set(error, "--pcap cannot work with a folder as the target: nfsplay makes system calls "
                     "there, and only the kernel sees what is sent");
    return error_hint(error, "Give the server's nfs:// URL, or capture with tcpdump.");
}

static bool check_options(const RunOptions *options, Error *error)
{
    size_t longest = NAME_MAX - (ranks->count > 1 ? strlen("-rank4294967295") : 0);
    if (!check_targets(options, error) || (options->pcap && !check_pcap(options, error)))
        return false;
    if (options->dir && (!name_is_plain(bytes_of(options->dir)) || strlen(options->dir) > longest))
        return error_set(error,
                         "--dir takes one name of up to %zu bytes, with no \"/\", not \"%s\"",
                         longest, text_safe(options->dir).text);
    if (options->existing && !run_target(options))
        return error_set(error, "--existing needs the --target on which the image was built");
    return true;
}

void run_options_say_ignored(const RunOptions *options, const char *option, const char *reason)
{
    if (!options->quiet)
        console_say("--%s is ignored, since %s", option, reason);
}

bool run_options_complete(RunOptions *options, bool quiet, Error *error)
{
    options->open_backend = run_open_backend;
    options->offers_existing = command_has("existing");
    options->quiet = quiet;
    if (!check_options(options, error))
        return false;
    if (options->existing && options->age)
        run_options_say_ignored(options, "age",
                                "the image is built already: give it to \"nfsplay image\"");
    options->age &= !options->existing;
    if (options->existing && options->compressible > 0)
        run_options_say_ignored(options, "compressible", "the image decides what its data is like");
    if (options->existing && options->duplicate > 0)
        run_options_say_ignored(options, "duplicate", "the image decides what its data is like");
    if (options->existing)
        options->compressible = options->duplicate = 0;
    if (options->keep && !run_target(options) && !options->image_only)
        run_options_say_ignored(options, "keep",
                                "the built-in server ends with the run: give a --target");
    return true;
}

static void stop_server(void *server)
{
    server_stop(server);
}

Backend *run_open_backend(const RunOptions *options, const Payload *payload, Error *error)
{
    const char *url = run_target(options);
    FolderTarget folder;
    if (folder_target_recognize(url))
        return folder_target_parse(url, &folder, error)
                   ? folder_backend_open(&folder, (uint32_t)options->depth, options->timeout,
                                         payload, error)
                   : NULL;
    Server *server = url ? NULL : server_start_private(error);
    if (!url && !server)
        return NULL;
    const NfsOptions nfs = {(uint32_t)options->depth,
                            options->timeout,
                            server ? BUILT_IN_CONNECTIONS : CLIENT_CONNECTION_LIMIT,
                            payload,
                            options->tap,
                            .place = ranks->own,
                            .places = ranks->count};
    Target target;
    bool parsed =
        target_parse(url ? url : server_url(server), &target, error) &&
        (!options->target_options || target_add_options(&target, options->target_options, error));
    Backend *backend = parsed ? nfs_backend_open(&target, &nfs, error) : NULL;
    if (backend && server)
        nfs_backend_own_server(backend, stop_server, server);
    else if (server)
        server_stop(server);
    return backend;
}
