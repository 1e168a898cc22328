/* What the kernel says of a mount. It is all read from /proc, so a mount that hangs is no
 * hindrance. */
#pragma once

#include "replay/result/mount_facts.h"

/* Fills in the mount point, the file system, its source and its options. */
void mount_table_describe(int descriptor, MountFacts *facts);
/* What the kernel's NFS or SMB client has sent for that mount; no counts for any other. */
CallCounts mount_table_count_calls(const MountFacts *facts);
