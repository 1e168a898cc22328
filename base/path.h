/* A path for people to read, put together from its last name to its first. */
#pragma once

#include "base/common.h"

/* All zeros is the top. */
typedef struct PathBuilder {
    size_t length;
    bool cut;
    char buffer[2048];
} PathBuilder;

/* Escapes the name. False, and the path starts with "...", once there is no more room. */
bool path_prepend(PathBuilder *path, Bytes name);
/* Prepends a name that is safe to show already. */
bool path_prepend_text(PathBuilder *path, const char *text);
/* "/" for the top. */
const char *path_text(const PathBuilder *path);
