/* An nfsdump line as the call or reply that a codec would have made of the packet. */
#pragma once

#include "preprocess/readers/nfsdump/columns.h"
#include "preprocess/readers/nfsdump/fields.h"
#include "traceformat/reply.h"

/* Both point into themselves, and a reply's listing into its line. */
typedef struct DumpCall {
    Record record;
    WireArguments wire;
    Credential who;
    Bytes arguments;   /* as text */
    bool vague_access; /* the mask was printed as one letter */
    uint8_t handles[2][DUMP_HANDLE_LIMIT];
    uint8_t name[NAME_LIMIT];
    uint8_t name2[LINK_TARGET_LIMIT];
} DumpCall;

typedef struct DumpReply {
    Reply reply;
    uint8_t handle[DUMP_HANDLE_LIMIT]; /* of the subject, or of the entry last listed */
    uint8_t text[LINK_TARGET_LIMIT];   /* a link's target, or that entry's name */
} DumpReply;

/* These fail on a line that is cut off, lacks a value, or has a malformed one. A MOUNT call's path
 * becomes the record's name. */
bool decode_call(LineKind kind, const Columns *columns, DumpCall *call);
bool decode_reply(LineKind kind, const Columns *columns, DumpReply *reply);
/* Fills in what each of the two leaves unsaid from the other. */
void decode_reconcile(DumpCall *call, Reply *reply);
