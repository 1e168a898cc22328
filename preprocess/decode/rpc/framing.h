/* Cuts one direction of a TCP stream into RPC messages (RFC 5531, section 11). It counts by wire
 * length, so that missing file data costs nothing. When it has lost its place, it searches. */
#pragma once

#include "preprocess/decode/rpc/messages.h"

#define MESSAGE_LIMIT (65 * MIB)
#define BUFFER_LIMIT (64 * MIB) /* for the unfinished messages of all streams together */

Decoder *framer_open(TcpStreams *streams, const Route *route);
