#include "replay/load/workload/parameters.h"

#include <ctype.h>

#define FIELD(name) offsetof(Workload, name)
#define LONGEST (24.0 * 60 * MINUTE)

const Parameter parameters[] = {
    {"description", PARAMETER_TEXT, FIELD(description), "TEXT"},
    {"rules", PARAMETER_CHOICE, FIELD(rules), "none|sfs"},
    {"rate", PARAMETER_RATE, FIELD(rate), "N", .preset = "1000", .least = 1e-3, .most = 1e9},

    {"mix", PARAMETER_MIX, FIELD(mix), "OP:WEIGHT,...",
     "operations and their weights, as in getattr:9,read:1", "getattr", .fstress_name = "op"},
    {"arrivals", PARAMETER_CHOICE, FIELD(arrivals), "even|poisson", "how calls are spaced in time"},
    {"clients", PARAMETER_COUNT, FIELD(clients), "N", "spread the calls over this many clients",
     "1", .least = 1, .most = 4096},
    {"think", PARAMETER_TIME, FIELD(think), "T",
     "use no rate: each client pauses for T after each reply", .most = LONGEST},
    {"busy", PARAMETER_TIME, FIELD(spells.busy), "T",
     "send calls in spells of this length, with --idle between them", .least = MILLISECOND,
     .most = LONGEST},
    {"idle", PARAMETER_TIME, FIELD(spells.idle), "T", "the pause between two spells",
     .most = LONGEST},
    {"failed-lookups", PARAMETER_SHARE, FIELD(failed_lookups), "SHARE",
     "the share of lookups that ask for a missing name"},
    {"truncations", PARAMETER_SHARE, FIELD(truncations), "SHARE",
     "the share of setattr calls that cut a file back to its first size"},
    {"opens", PARAMETER_SHARES, FIELD(opens), "by-name|by-handle|creating",
     "how an open finds its file, or several ways with weights; by-name if not given"},
    {"memory-hit-ratio", PARAMETER_SHARE, FIELD(memory_hit_ratio), "SHARE",
     "model a web proxy that serves this share of its requests from memory"},
    {"disk-hit-ratio", PARAMETER_SHARE, FIELD(disk_hit_ratio), "SHARE",
     "the share of that proxy's other requests that it serves from disk"},

    {"data-per-rate", PARAMETER_SIZE, FIELD(data_per_rate), "SIZE",
     "this much file data for each op/s of load", .most = (double)SIZE_LIMIT},
    {"files-per-rate", PARAMETER_NUMBER, FIELD(files_per_rate), "N",
     "this many files for each op/s of load", .most = 1e9},
    {"files", PARAMETER_COUNT, FIELD(files), "N", "use N files, however high the rate", .least = 1,
     .most = 1e9},
    {"links", PARAMETER_COUNT, FIELD(links), "N", "at least this many symbolic links", .most = 1e9},
    {"max-depth", PARAMETER_COUNT, FIELD(max_depth), "N", "levels of folders; the top is level 1",
     "2", .least = 1, .most = 100, .fstress_name = "maxdepth"},
    {"files-per-folder", PARAMETER_DISTRIBUTION, FIELD(files_per_folder), "DIST",
     "files in each folder; 2x is two for each op/s of load", "100",
     .quantity = QUANTITY_SCALED_COUNT, .fstress_name = "fcnt"},
    {"folders-per-folder", PARAMETER_DISTRIBUTION, FIELD(folders_per_folder), "DIST",
     "subfolders in each folder", "9", .quantity = QUANTITY_SCALED_COUNT, .fstress_name = "dcnt"},
    {"links-per-folder", PARAMETER_DISTRIBUTION, FIELD(links_per_folder), "DIST",
     "symbolic links in each folder", "0", .quantity = QUANTITY_SCALED_COUNT,
     .fstress_name = "lcnt"},
    {"file-size", PARAMETER_DISTRIBUTION, FIELD(file_size), "DIST", "the sizes of files", "8k",
     .quantity = QUANTITY_SIZE, .fstress_name = "fsize"},
    {"new-file-size", PARAMETER_SIZE, FIELD(new_file_size), "SIZE",
     "sequential writes fill new files of this size, which are never read",
     .most = (double)SIZE_LIMIT},
    {"max-growth", PARAMETER_SIZE, FIELD(max_growth), "SIZE",
     "once the files have grown by this much, overwrite instead of adding"},

    {"file-popularity", PARAMETER_DISTRIBUTION, FIELD(file_popularity), "DIST",
     "how the calls are spread over the files", "uniform", .quantity = QUANTITY_POPULARITY,
     .fstress_name = "fpop"},
    {"folder-popularity", PARAMETER_DISTRIBUTION, FIELD(folder_popularity), "DIST",
     "how the calls are spread over the folders", "uniform", .quantity = QUANTITY_POPULARITY,
     .fstress_name = "dpop"},
    {"link-popularity", PARAMETER_DISTRIBUTION, FIELD(link_popularity), "DIST",
     "how the calls are spread over the symbolic links", "uniform", .quantity = QUANTITY_POPULARITY,
     .fstress_name = "lpop"},
    {"block-popularity", PARAMETER_DISTRIBUTION, FIELD(block_popularity), "DIST",
     "how random reads and writes are spread over a file's blocks",
     .quantity = QUANTITY_POPULARITY},
    {"popular-files", PARAMETER_CHOICE, FIELD(popular_files), "any|large|small",
     "which files are the most popular"},
    {"file-choice", PARAMETER_CHOICE, FIELD(file_choice), "popularity|best-fit|long-enough",
     "how the file of a read or write is picked"},

    {"reads", PARAMETER_SHARES, FIELD(reads), "random|sequential",
     "the pattern of reads, or several with weights", "random"},
    {"writes", PARAMETER_SHARES, FIELD(writes), "random|sequential|append",
     "the pattern of writes, or several with weights", "random"},
    {"stability", PARAMETER_SHARES, FIELD(stability), "unstable|data-sync|file-sync|by-size",
     "whether the server must store a write before it replies; one choice, or several with weights",
     "unstable"},
    {"read-size", PARAMETER_DISTRIBUTION, FIELD(read_size), "DIST", "the sizes of read requests",
     "8k", .quantity = QUANTITY_SIZE, .fstress_name = "rsize"},
    {"write-size", PARAMETER_DISTRIBUTION, FIELD(write_size), "DIST", "the sizes of write requests",
     "8k", .quantity = QUANTITY_SIZE, .fstress_name = "wsize"},
    {"block-size", PARAMETER_SIZE, FIELD(block_size), "SIZE",
     "the most that one call moves; a longer request takes several", "8k", .least = 1,
     .most = (double)(64 * MIB)},
    {"read-ahead", PARAMETER_COUNT, FIELD(read_ahead), "N",
     "with each read, also send the request's next N reads", .most = 64},
    {"write-behind", PARAMETER_COUNT, FIELD(write_behind), "N",
     "with each write, also send the request's next N writes", .most = 64},
    {0},
};

static bool is_spelled(const char *name, const char *typed)
{
    for (; name && *name == (*typed == '_' ? '-' : tolower((unsigned char)*typed)); name++, typed++)
        if (!*name)
            return true;
    return false;
}

const Parameter *parameter_find(const char *name)
{
    for (const Parameter *parameter = parameters; parameter->name; parameter++)
        if (is_spelled(parameter->name, name) || is_spelled(parameter->fstress_name, name))
            return parameter;
    return NULL;
}

size_t parameter_word_count(const Parameter *parameter)
{
    size_t count = 1;
    for (const char *at = parameter->value; *at; at++)
        count += *at == '|';
    return count;
}
