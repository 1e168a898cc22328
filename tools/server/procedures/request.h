/* One NFS call on its way through the server, and the procedures that answer it. */
#pragma once

#include "base/table.h"
#include "nfs/nfs3.h"
#include "tools/server/faults.h"
#include "tools/server/store/store.h"

/* What all calls share. */
typedef struct ServedExport {
    Store store;
    Faults faults;
    bool read_only;
    uint64_t write_verifier;
} ServedExport;

/* How far a listing has come. */
typedef struct ListCursor {
    uint64_t cookie;
    uint32_t position;
    bool with_attributes;
} ListCursor;

typedef struct ServerRequest {
    ServedExport *export;
    Credential who;
    bool unchecked; /* the no-permissions fault gives it the rights of root */
    uint32_t io_limit;
    Record call;
    WireArguments wire;

    Inode *object;
    Inode *other; /* of wire.other */
    Reply reply;
    Attributes other_before;

    /* What the reply's views point at. */
    InodeHandle handle;
    ListCursor cursor;
    uint8_t link_target[LINK_TARGET_LIMIT];
} ServerRequest;

/* Fills in the reply, which is clear. A READ's data is fetched later, straight into the message. */
void request_execute(ServerRequest *request);
void request_fetch_data(ServerRequest *request, uint8_t *to);
/* A plausible success, with no work done. */
void null_server_answer(ServerRequest *request);
InodeHandle null_server_root(void);

/* Gives the reply its subject. */
static inline Status request_found(ServerRequest *request, const Inode *node)
{
    request->handle = store_handle(&request->export->store, node);
    request->reply.handle = KEY_OF(request->handle);
    request->reply.subject = node->attributes;
    return NFS_OK;
}

/* For the faults that give wrong answers, which spare nfsplay's own files. */
static inline bool request_wrongs(ServerRequest *request, const Inode *node, FaultKind kind)
{
    return !node->bookkeeping && faults_strike(&request->export->faults, kind);
}

Status procedure_setattr(ServerRequest *request);
Status procedure_read(ServerRequest *request);
Status procedure_write(ServerRequest *request);
Status procedure_commit(ServerRequest *request);
Status procedure_readlink(ServerRequest *request);
Status procedure_lookup(ServerRequest *request);
Status procedure_create(ServerRequest *request);
Status procedure_make(ServerRequest *request); /* MKDIR, SYMLINK and MKNOD */
Status procedure_link(ServerRequest *request);
Status procedure_remove(ServerRequest *request); /* and RMDIR */
Status procedure_rename(ServerRequest *request);
Status procedure_list(ServerRequest *request); /* READDIR and READDIRPLUS */

/* SETATTR's checks and effects, for any node. */
Status settings_apply(ServerRequest *request, Inode *node, const Settings *set);
/* Only the effects. */
void settings_impose(ServerRequest *request, Inode *node, const Settings *set);
