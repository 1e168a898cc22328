/* One NFS call on its way through the server, and the procedures that answer it. */
#pragma once

#include "base/table.h"
#include "nfs/nfs3.h"
#include "tools/server/faults.h"
#include "tools/server/store/store.h"

/* What all calls share. */
typedef struct Export {
    Store store;
    Faults faults;
    bool read_only;
    uint64_t write_verifier;
} Export;

/* How far a listing has come. */
typedef struct ListCursor {
    uint64_t cookie;
    uint32_t position;
    bool with_attributes;
} ListCursor;

typedef struct Request {
    Export *export;
    Credential who;
    uint32_t io_limit;
    Record call;
    WireArguments wire;

    Node *object;
    Node *other; /* of wire.other */
    Reply reply;
    Attributes other_before;

    /* What the reply's views point at. */
    NodeHandle handle;
    ListCursor cursor;
    uint8_t link_target[LINK_TARGET_LIMIT];
} Request;

/* Fills in the reply, which is clear. A READ's data is fetched later, straight into the message. */
void request_execute(Request *request);
void request_fetch_data(Request *request, uint8_t *to);
/* A plausible success, with no work done. */
void request_pretend(Request *request);
NodeHandle request_pretended_root(void);

/* Gives the reply its subject. */
static inline Status request_found(Request *request, const Node *node)
{
    request->handle = store_handle(&request->export->store, node);
    request->reply.handle = KEY_OF(request->handle);
    request->reply.subject = node->attributes;
    return NFS_OK;
}

/* For the faults that give wrong answers, which spare nfsplay's own files. */
static inline bool request_wrongs(Request *request, const Node *node, FaultKind kind)
{
    return !node->bookkeeping && faults_strike(&request->export->faults, kind);
}

Status procedure_setattr(Request *request);
Status procedure_read(Request *request);
Status procedure_write(Request *request);
Status procedure_commit(Request *request);
Status procedure_readlink(Request *request);
Status procedure_lookup(Request *request);
Status procedure_create(Request *request);
Status procedure_make(Request *request); /* MKDIR, SYMLINK and MKNOD */
Status procedure_link(Request *request);
Status procedure_remove(Request *request); /* and RMDIR */
Status procedure_rename(Request *request);
Status procedure_list(Request *request); /* READDIR and READDIRPLUS */

/* SETATTR's checks and effects, for any node. */
Status settings_apply(Request *request, Node *node, const Settings *set);
/* Only the effects. */
void settings_impose(Request *request, Node *node, const Settings *set);
