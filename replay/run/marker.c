#include "replay/run/marker.h"

#include <errno.h>
#include <inttypes.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/hash.h"

/* Markers outlive the program that wrote them, so this is a format: add fields only at the end. */
#define MARKER_START "nfsplay-1"

enum { OWNER_FOLDER, OWNER_HOST, OWNER_PID, OWNER_STARTED, OWNER_FIELDS };
enum {
    IMAGE_IDENTITY,
    IMAGE_SEED,
    IMAGE_COMPRESSIBLE,
    IMAGE_DUPLICATE,
    IMAGE_TRACE_FORMAT,
    IMAGE_ADAPTATIONS,
    IMAGE_NAME_LIMIT,
    IMAGE_HAS_ACCESS,
    IMAGE_SET_SEED,
    IMAGE_SET_RATE,
    IMAGE_SET_NUMBERS,
    IMAGE_FIELDS
};

bool marker_is_name(Bytes name)
{
    return bytes_equal(name, bytes_of(MARKER_LIVE)) || bytes_equal(name, bytes_of(MARKER_KEPT));
}

static MarkerText write_fields(const uint64_t *fields, size_t count)
{
    MarkerText marker = {MARKER_START};
    for (size_t i = 0; i < count; i++) {
        size_t used = strlen(marker.text);
        snprintf(marker.text + used, sizeof marker.text - used, ":%" PRIx64, fields[i]);
    }
    return marker;
}

static bool read_fields(const char *text, uint64_t *fields, size_t count)
{
    if (strncmp(text, MARKER_START, strlen(MARKER_START)) != 0)
        return false;
    text += strlen(MARKER_START);
    for (size_t i = 0; i < count; i++) {
        char *end;
        if (*text != ':')
            return false;
        fields[i] = strtoull(text + 1, &end, 16);
        text = end;
    }
    return true;
}

static bool read_line(const char *path, char *line, int size)
{
    FILE *file = fopen(path, "re");
    bool read = file && fgets(line, size, file);
    if (file)
        fclose(file);
    return read;
}

/* Equal only for hosts on which process ids mean the same; 0 if that cannot be told. */
static uint64_t this_host(void)
{
    char boot[64];
    struct stat namespace;
    if (!read_line("/proc/sys/kernel/random/boot_id", boot, sizeof boot) ||
        stat("/proc/self/ns/pid", &namespace) != 0)
        return 0;
    return hash_bytes(bytes_of(boot), namespace.st_ino);
}

/* Tells a process from a later one with its id. 0 if it has ended. */
static uint64_t start_time(uint64_t pid)
{
    enum { FIELDS_FROM_STATE = 19 };
    char path[48];
    char line[1024];
    snprintf(path, sizeof path, "/proc/%" PRIu64 "/stat", pid);
    const char *at = read_line(path, line, sizeof line) ? strrchr(line, ')') : NULL;
    if (!at || strncmp(at, ") Z", 3) == 0)
        return 0;
    for (int field = 0; at && field <= FIELDS_FROM_STATE; field++)
        at = strchr(at + 1, ' ');
    return at ? strtoull(at, NULL, 10) : 0;
}

MarkerText marker_of_owner(const char *folder)
{
    uint64_t pid = (uint64_t)getpid();
    const uint64_t fields[OWNER_FIELDS] = {hash_bytes(bytes_of(folder), 0), this_host(), pid,
                                           start_time(pid)};
    return write_fields(fields, OWNER_FIELDS);
}

bool marker_names_folder(const char *text, const char *folder)
{
    uint64_t fields[OWNER_FIELDS];
    return read_fields(text, fields, OWNER_FIELDS) &&
           fields[OWNER_FOLDER] == hash_bytes(bytes_of(folder), 0);
}

Liveness marker_owner_liveness(const char *text)
{
    uint64_t fields[OWNER_FIELDS];
    if (!read_fields(text, fields, OWNER_FIELDS) || fields[OWNER_HOST] == 0 ||
        fields[OWNER_HOST] != this_host() || fields[OWNER_STARTED] == 0 ||
        fields[OWNER_PID] > INT32_MAX)
        return OWNER_ELSEWHERE;
    /* Another user's process may be hidden from us in /proc. */
    if (kill((pid_t)fields[OWNER_PID], 0) != 0 && errno == EPERM)
        return OWNER_ALIVE;
    return start_time(fields[OWNER_PID]) == fields[OWNER_STARTED] ? OWNER_ALIVE : OWNER_DEAD;
}

MarkerText marker_of_image(const ImageNote *note)
{
    uint64_t fields[IMAGE_FIELDS] = {note->identity,   note->seed,         note->compressible,
                                     note->duplicate,  note->trace_format, note->adaptations,
                                     note->name_limit, note->has_access,   note->set_seed};
    fields[IMAGE_SET_NUMBERS] = note->set_numbers;
    memcpy(&fields[IMAGE_SET_RATE], &note->set_rate, sizeof note->set_rate);
    return write_fields(fields, IMAGE_FIELDS);
}

bool marker_read_image(const char *text, ImageNote *note)
{
    uint64_t fields[IMAGE_FIELDS] = {[IMAGE_TRACE_FORMAT] = 1}; /* the first markers leave it out */
    if (!(read_fields(text, fields, IMAGE_FIELDS) || read_fields(text, fields, IMAGE_SET_NUMBERS) ||
          read_fields(text, fields, IMAGE_SET_SEED) ||
          read_fields(text, fields, IMAGE_TRACE_FORMAT)) ||
        fields[IMAGE_COMPRESSIBLE] > MILLION || fields[IMAGE_DUPLICATE] > MILLION)
        return false;
    *note = (ImageNote){fields[IMAGE_IDENTITY],
                        fields[IMAGE_SEED],
                        (uint32_t)fields[IMAGE_COMPRESSIBLE],
                        (uint32_t)fields[IMAGE_DUPLICATE],
                        (uint32_t)fields[IMAGE_TRACE_FORMAT],
                        (uint32_t)fields[IMAGE_ADAPTATIONS],
                        (uint32_t)fields[IMAGE_NAME_LIMIT],
                        fields[IMAGE_HAS_ACCESS] != 0,
                        fields[IMAGE_SET_SEED],
                        .set_numbers = (uint32_t)fields[IMAGE_SET_NUMBERS]};
    memcpy(&note->set_rate, &fields[IMAGE_SET_RATE], sizeof note->set_rate);
    return note->set_rate >= 0 && note->set_rate <= 1e9;
}
