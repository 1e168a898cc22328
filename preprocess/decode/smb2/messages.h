/* Sends SMB's commands on to be paired, each on its own, and counts what cannot be read. */
#pragma once

#include "preprocess/decode/rpc/messages.h"
#include "preprocess/decode/smb2/wire.h"

/* What one direction of a connection remembers from command to command. */
typedef struct SmbStream {
    /* Of the last request, for a related one to inherit. */
    uint64_t session;
    uint32_t tree;
    SmbFileId file;

    bool has_gap;   /* commands may have been lost since the last one */
    Nanos gap_time; /* calls from before it may never get their replies; 0 once they are settled */
} SmbStream;

/* Returns false, and does nothing, if it is not SMB. */
bool smb_messages_take(TcpStreams *streams, Route *route, SmbStream *stream,
                       const Message *command);
/* How much of a command is worth keeping, judged by its header. */
size_t smb_messages_wanted(Bytes header);
