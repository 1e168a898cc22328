/* The table of TCP connections. */
#pragma once

#include "preprocess/decode/rpc/messages.h"

/* Beyond it, the one that has been silent longest is forgotten; it is found again if it goes on. */
enum { CONNECTION_LIMIT = 32768 };

typedef struct TcpTable TcpTable;

TcpTable *tcp_table_open(Messages *messages, KeyLog *keylog, uint64_t tallies[TALLY_COUNT],
                         Unopened *unopened);
void tcp_table_add(TcpTable *connections, const Packet *segment);
/* Gives up on holes that have been open too long. */
void tcp_table_expire(TcpTable *connections, Nanos now);
void tcp_table_checkpoint(TcpTable *connections, Checkpoint *checkpoint);
/* Hands over what there is of unfinished messages. */
void tcp_table_close(TcpTable *connections);
