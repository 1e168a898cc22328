/* The back end that plays records as system calls, in a folder of whatever is mounted there. */
#pragma once

#include "replay/backend/backend.h"
#include "replay/backend/folder/target.h"

/* The payload stays the caller's. */
Backend *folder_backend_open(const FolderTarget *target, uint32_t depth, Nanos timeout,
                             const Payload *payload, Error *error);
