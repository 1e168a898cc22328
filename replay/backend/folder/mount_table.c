#include "replay/backend/folder/mount_table.h"

#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>
#include <strings.h>

typedef void LineTaker(void *context, char *line);

static void read_lines(const char *path, LineTaker *take, void *context)
{
    FILE *file = fopen(path, "re");
    char *line = NULL;
    size_t capacity = 0;
    while (file && getline(&line, &capacity, file) > 0) {
        line[strcspn(line, "\n")] = '\0';
        take(context, line);
    }
    free(line);
    if (file)
        fclose(file);
}

/* The next word, with its octal escapes undone. Empty at the end. */
static char *take_word(char **line)
{
    char *word = *line ? strsep(line, " ") : NULL;
    char *to = word;
    for (const char *from = word; from && *from; from++) {
        bool is_escape = *from == '\\' && strspn(from + 1, "01234567") >= 3;
        *to++ = (char)(is_escape ? (from[1] - '0') << 6 | (from[2] - '0') << 3 | (from[3] - '0')
                                 : *from);
        from += is_escape ? 3 : 0;
    }
    if (!word)
        return (char *)"";
    *to = '\0';
    return word;
}

/* A FUSE file system may show whatever it was started with. */
static bool looks_secret(const char *text)
{
    static const char *const words[] = {"pass", "secret", "token", "key"};
    const char *value = strchr(text, '=');
    for (size_t i = 0; value && i < COUNT_OF(words); i++) {
        const char *found = strcasestr(text, words[i]);
        if (found && found < value)
            return true;
    }
    return false;
}

static void add_options(char *to, size_t size, char *options)
{
    for (const char *option; (option = strsep(&options, ","));) {
        size_t used = strlen(to);
        bool is_repeat = used > 0 && (strcmp(option, "rw") == 0 || strcmp(option, "ro") == 0) &&
                         strncmp(to, option, 2) == 0;
        if (*option && !is_repeat && !looks_secret(option))
            snprintf(to + used, size - used, "%s%s", used > 0 ? "," : "", option);
    }
}

/* Without the password of "user:password@host". */
static void copy_source(MountFacts *facts, char *source)
{
    char *at = strchr(source, '@');
    char *colon = at ? memrchr(source, ':', (size_t)(at - source)) : NULL;
    if (colon && colon[1] != '/')
        memmove(colon, at, strlen(at) + 1);
    if (looks_secret(source))
        source[strcspn(source, ",?")] = '\0';
    snprintf(facts->source, sizeof facts->source, "%s", source);
}

typedef struct Search {
    MountFacts *facts;
    long mount_id;
} Search;

static void take_mount_id(void *context, char *line)
{
    if (strncmp(line, "mnt_id:", strlen("mnt_id:")) == 0)
        ((Search *)context)->mount_id = strtol(line + strlen("mnt_id:"), NULL, 10);
}

/* See proc_pid_mountinfo(5). */
static void take_mount(void *context, char *line)
{
    const Search *search = context;
    MountFacts *facts = search->facts;
    if (strtol(take_word(&line), NULL, 10) != search->mount_id)
        return;
    for (int skipped = 0; skipped < 3; skipped++)
        take_word(&line);
    snprintf(facts->mount_point, sizeof facts->mount_point, "%s", take_word(&line));
    add_options(facts->options, sizeof facts->options, take_word(&line));
    while (line && strcmp(take_word(&line), "-") != 0)
        continue;
    snprintf(facts->file_system, sizeof facts->file_system, "%s", take_word(&line));
    copy_source(facts, take_word(&line));
    add_options(facts->options, sizeof facts->options, take_word(&line));
}

void mount_table_describe(int descriptor, MountFacts *facts)
{
    char path[48];
    Search search = {facts, -1};
    snprintf(path, sizeof path, "/proc/self/fdinfo/%d", descriptor);
    read_lines(path, take_mount_id, &search);
    snprintf(facts->file_system, sizeof facts->file_system, "unknown");
    read_lines("/proc/self/mountinfo", take_mount, &search);
}

typedef struct Counting {
    const MountFacts *facts;
    CallCounts counts;
    bool is_ours; /* the lines are about this mount */
    bool is_per_call;
} Counting;

static void add_count(Counting *counting, char *line)
{
    char *name = line + strspn(line, " \t");
    char *count = strchr(name, ':');
    if (!count)
        return;
    *count++ = '\0';
    for (char *at = name; *at; at++)
        *at = (char)tolower((unsigned char)*at);
    call_counts_add(&counting->counts, name, strtoull(count, NULL, 10));
}

/* "device SOURCE mounted on POINT with fstype nfs4". Of mounts on one point, the last is seen. */
static void take_nfs_line(void *context, char *line)
{
    Counting *counting = context;
    if (strncmp(line, "device ", strlen("device ")) == 0) {
        char *point = strstr(line, " mounted on ");
        point = point ? point + strlen(" mounted on ") : NULL;
        counting->is_ours = strcmp(take_word(&point), counting->facts->mount_point) == 0;
        counting->is_per_call = false;
        counting->counts.count = counting->is_ours ? 0 : counting->counts.count;
    } else if (counting->is_ours && counting->is_per_call) {
        add_count(counting, line);
    } else {
        counting->is_per_call = strstr(line, "per-op statistics");
    }
}

/* "1) \\host\share", and then lines such as "Reads: 12 total 0 failed". Each session has its own.
 */
static void take_smb_line(void *context, char *line)
{
    Counting *counting = context;
    char *share = line + strspn(line, "0123456789");
    if (share > line && strncmp(share, ") ", 2) == 0) {
        share += 2;
        share[strcspn(share, "\t")] = '\0';
        for (char *at = share; (at = strchr(at, '\\'));)
            *at = '/';
        const char *source = counting->facts->source;
        counting->is_ours =
            strncasecmp(source, share, strlen(share)) == 0 && strchr("/", source[strlen(share)]);
    } else if (counting->is_ours && strstr(line, " total ") && strstr(line, " failed")) {
        add_count(counting, line);
    }
}

CallCounts mount_table_count_calls(const MountFacts *facts)
{
    Counting counting = {facts};
    if (mount_protocol(facts) == MOUNT_OF_NFS)
        read_lines("/proc/self/mountstats", take_nfs_line, &counting);
    else if (mount_protocol(facts) == MOUNT_OF_SMB)
        read_lines("/proc/fs/cifs/Stats", take_smb_line, &counting);
    return counting.counts;
}
