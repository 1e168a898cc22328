/* Cuts one direction of a TCP stream into SMB messages, and those into their commands. It counts by
 * wire length, so that missing file data costs nothing. When it has lost its place, it searches. */
#pragma once

#include "preprocess/decode/decoder.h"

/* Whether the segment opens a connection to SMB's port, or starts with one of its messages. On a
 * stream that has shown RPC, that is taken for file data unless the port is SMB's. */
bool smb_framer_recognizes(const Packet *segment, bool has_shown_rpc);
Decoder *smb_framer_open(TcpStreams *streams, const Route *route);
