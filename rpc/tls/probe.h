/* The NULL call with which a client asks for TLS (RFC 9289, section 4.1). */
#pragma once

#include "base/error.h"
#include "rpc/channel.h"
#include "rpc/xdr_cursor.h"

/* With its record mark. */
void tls_probe_put(XdrOut *out, uint32_t xid, uint32_t program, uint32_t version);
/* Looks at all that has come so far: CONNECT_DONE if the server agrees, and has sent nothing more.
 */
Connecting tls_probe_get(uint8_t *bytes, size_t size, uint32_t xid, Error *error);
