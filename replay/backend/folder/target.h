/* A target that is a folder of this host: /path, ./path or file:///path, with options after a "?".
 */
#pragma once

#include <limits.h>

#include "base/error.h"
#include "traceformat/record.h"

enum { FOLDER_URL_SIZE = 7 * PATH_MAX };

typedef struct FolderTarget {
    char path[PATH_MAX];
    bool direct;       /* past the kernel's caches */
    bool uses_ring;    /* io_uring, where the kernel allows it */
    bool has_identity; /* uid= or gid=: make every call as `identity` */
    Credential identity;
} FolderTarget;

/* Takes NULL. */
bool folder_target_recognize(const char *text);
bool folder_target_parse(const char *text, FolderTarget *target, Error *error);
/* The text that names the folder at this path, whatever characters that has. Returns `url`. */
const char *folder_target_spell(const char *path, const char *options, char url[FOLDER_URL_SIZE]);
