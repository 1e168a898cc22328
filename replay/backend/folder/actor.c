#include "replay/backend/folder/actor.h"

#include <errno.h>
#include <sched.h>
#include <sys/fsuid.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#define NO_ID UINT32_MAX

/* A sandbox may forbid a thread its own umask. Modes are then set a second time. */
Actor actor_new(FolderMount *mount)
{
    bool has_own_umask = unshare(CLONE_FS) == 0;
    if (has_own_umask)
        umask(0);
    return (Actor){mount, has_own_umask ? 0 : ACCESSPERMS, {NO_ID, NO_ID, NO_ID}};
}

/* The C library's setgroups would change every thread. setfsuid reports no failure, so it is asked
 * again. */
int actor_become(Actor *actor, const Credential *who)
{
    Credential *acting = &actor->acting;
    if (!actor->mount->is_root || memcmp(acting, who, sizeof *who) == 0)
        return 0;
    bool has_groups = acting->group_count == who->group_count &&
                      memcmp(acting->groups, who->groups, sizeof who->groups) == 0;
    has_groups = has_groups || syscall(SYS_setgroups, (size_t)who->group_count, who->groups) == 0 ||
                 who->group_count == 0;
    setfsgid(who->gid);
    setfsuid(who->uid);
    bool became = has_groups && (uint32_t)setfsgid(NO_ID) == who->gid &&
                  (uint32_t)setfsuid(NO_ID) == who->uid;
    *acting = became ? *who : (Credential){NO_ID, NO_ID, NO_ID};
    return became ? 0 : EPERM;
}
