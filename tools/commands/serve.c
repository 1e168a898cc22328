#include "base/interrupt.h"
#include "base/units.h"
#include "tools/cli/command.h"
#include "tools/server/server.h"

typedef struct ServeSettings {
    ServerSettings server;
    TextList faults;
    uint64_t seed;
    bool quiet;
} ServeSettings;

#define AT(field) offsetof(ServeSettings, field)

static const Option options[] = {
    {"port", OPTION_COUNT, AT(server.port), "N", "the TCP and UDP port; 0 picks a free one", "2049",
     .most = UINT16_MAX},
    {"bind", OPTION_TEXT, AT(server.bind), "ADDR",
     "the address to listen on; whoever can reach it may read and change every file", "127.0.0.1"},
    {"capacity", OPTION_SIZE, AT(server.capacity), "SIZE",
     "the room for files and names (default: half of the available memory)", .least = 64 * KIB},
    {"max-io", OPTION_SIZE, AT(server.max_io), "SIZE", "the largest READ or WRITE", "1MiB",
     .least = 512, .most = SERVER_IO_LIMIT},
    {"read-only", OPTION_FLAG, AT(server.read_only), NULL, "refuse every change"},
    {"squash", OPTION_FLAG, AT(server.squash), NULL, "treat root as nobody"},
    {"null", OPTION_FLAG, AT(server.null), NULL,
     "answer every call with success and do no work, to measure a load generator"},
    {"workers", OPTION_COUNT, AT(server.workers), "N",
     "serve this many calls at once, each for the service time (default: 1)", .least = 1,
     .most = 65536},
    {"service-time", OPTION_TIME, AT(server.service_time), "T",
     "how long a worker takes over a call; the capacity is workers / T", .least = 1,
     .most = 60 * MINUTE},
    {"fault", OPTION_LIST, AT(faults), "KIND[:N]",
     "misbehave on every Nth call that the fault applies to: lost-write, corrupt-read, wrong-size, "
     "lost-remove, lost-chmod, lost-chown, lost-stable, no-permissions, jukebox, drop-connection, "
     "lost-reply, ignore, short-io, fragments, new-verifier, garbage; or, after N calls, silent or "
     "full"},
    {"seed", OPTION_COUNT, AT(seed), "N", "the seed for the faults corrupt-read and garbage", "1"},
    {"quiet", OPTION_FLAG, AT(quiet), NULL, "print only the URL", .letter = 'q'},
    {0},
};

static bool check_null(const ServerSettings *server, Error *error)
{
    static const FaultKind need_files[] = {
        FAULT_LOST_WRITE, FAULT_CORRUPT_READ, FAULT_WRONG_SIZE,  FAULT_LOST_REMOVE,
        FAULT_LOST_CHMOD, FAULT_LOST_CHOWN,   FAULT_LOST_STABLE, FAULT_NO_PERMISSIONS,
        FAULT_SHORT_IO,   FAULT_NEW_VERIFIER};
    if (server->read_only || server->squash || server->capacity)
        return error_set(error, "--null keeps no files, so it takes no --capacity, --read-only or "
                                "--squash");
    for (size_t i = 0; i < COUNT_OF(need_files); i++)
        if (server->faults.kinds[need_files[i]].period != 0)
            return error_set(error, "--null keeps no files, so it cannot have the fault %s",
                             fault_name(need_files[i]));
    return true;
}

static bool complete_settings(ServeSettings *settings, Error *error)
{
    ServerSettings *server = &settings->server;
    server->faults.random = random_seeded(settings->seed);
    ARRAY_EACH(fault, &settings->faults)
        if (!faults_add(&server->faults, *fault, error))
            return false;
    if (server->workers > 0 && server->service_time == 0)
        return error_set(error, "--workers needs --service-time");
    return !server->null || check_null(server, error);
}

static void report_faults(const Faults *faults)
{
    for (FaultKind kind = 0; kind < FAULT_KINDS; kind++)
        if (faults->kinds[kind].period != 0)
            console_say("calls struck by %s: %s", fault_name(kind),
                        units_count(faults_struck(faults, kind)).text);
}

static Exit run(void *untyped, const TextList *operands, Error *error)
{
    (void)operands;
    ServeSettings *settings = untyped;
    if (!complete_settings(settings, error))
        return EXIT_USAGE;
    Server *server = server_start(&settings->server, error);
    if (!server)
        return EXIT_FAILED;
    puts(server_url(server));
    fflush(stdout);
    while (!interrupted())
        clock_sleep(SECOND); /* a signal cuts it short */
    Faults faults;
    server_stop_and_tell(server, &faults);
    if (!settings->quiet)
        report_faults(&faults);
    return EXIT_DONE;
}

static const Command serve = {
    .name = "serve",
    .rank = 150,
    .operands = "",
    .summary = "run the built-in NFSv3 server",
    .description =
        "Serves an empty export \"/\" from memory, with NFSv3 and MOUNT on one port, and prints "
        "its URL. It runs until Ctrl-C, and its files end with it. It is for trying things out. "
        "Options give it an exact capacity, or make it misbehave on purpose.",
    .example = "nfsplay serve --port 20490 --workers 4 --service-time 1ms",
    .groups = (const OptionGroup[]){{options}, {0}},
    .settings_size = sizeof(ServeSettings),
    .run = run,
};
REGISTER_COMMAND(serve)
