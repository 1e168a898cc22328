/* The RPC layer of a captured message: how to know it, and how to get at what it carries. */
#pragma once

#include "nfs/excerpt.h"
#include "rpc/message.h"

/* The least that a call's or an accepted reply's header can be known by. */
enum { ENVELOPE_PROBE_SIZE = 24 };

typedef enum Protection {
    PROTECTION_NONE,
    PROTECTION_INTEGRITY,
    PROTECTION_PRIVACY,
    PROTECTION_DECRYPTED, /* the call had privacy, and its reply still has */
} Protection;

typedef struct CallEnvelope {
    RpcCall rpc;
    Protection protection;
    Bytes context; /* RPCSEC_GSS's handle, unless the call only sets that up or ends it */
    bool starts_context;
    size_t header_size;
    Excerpt arguments;
} CallEnvelope;

/* Whether ENVELOPE_PROBE_SIZE bytes are like the start of a message. */
bool envelope_is_likely(const uint8_t *start);
/* These fail if the header is cut or malformed. */
bool envelope_open_call(const Excerpt *message, CallEnvelope *call);
bool envelope_open_reply(const Excerpt *message, Protection protection, RpcReply *reply,
                         Excerpt *results);
/* For the header of a call with privacy, once its arguments have been replaced by plain ones. */
void envelope_mark_decrypted(uint8_t *header);

static inline uint32_t envelope_word(const uint8_t *start, size_t index)
{
    uint32_t word;
    memcpy(&word, start + index * sizeof word, sizeof word);
    return be32toh(word);
}

static inline uint32_t envelope_xid(const uint8_t *start)
{
    return envelope_word(start, 0);
}

static inline bool envelope_is_call(const uint8_t *start)
{
    return envelope_word(start, 1) == RPC_KIND_CALL;
}
