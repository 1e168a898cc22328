/* Decrypts one direction of a TLS session, from its hello on, and feeds another decoder. */
#pragma once

#include "preprocess/decode/decoder.h"
#include "preprocess/decode/tls/record_key.h"

/* What a stream knows of TLS. */
typedef struct TlsLayer {
    Decoder *decoder;  /* NULL unless a session is under way */
    TlsHellos *hellos; /* shared with the other direction */
    Tally cause;       /* why a session that has ended could not be read, or NO_CAUSE */
} TlsLayer;

/* Whether TLS_HEADER_SIZE bytes are like the start of a record. */
bool tls_is_header(const uint8_t *header);
/* Without RPC before it, NFS's port or a key log, TLS on a stream is taken for other traffic. */
bool tls_may_carry_nfs(const Decoder *inner);

/* Starts a session if the segment starts with a hello: after RFC 9289's probe, or at the stream's
 * first byte. `inner` has had the stream so far, and gets the plaintext from here on. */
void tls_detect(TlsLayer *layer, Decoder **inner, Bytes segment);
/* A quick test that spares nearly all segments that call. */
static inline bool tls_may_start(Bytes segment)
{
    return segment.size > 0 && segment.data[0] == TLS_HANDSHAKE;
}
/* Ends the session, if there is one. */
void tls_end(TlsLayer *layer);
/* Ends the open group with its own values, and may add further groups. */
void tls_checkpoint(TlsLayer *layer, Decoder **inner, Checkpoint *checkpoint);
