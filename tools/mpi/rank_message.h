/* What the processes of nfsplay-mpi tell each other. */
#pragma once

#include "base/memory.h"
#include "replay/cluster/ranks.h"
#include "tools/cli/command.h"

typedef enum RankMessageKind {
    MESSAGE_WELCOME,     /* from a supervisor to its worker: its rank, and how many there are */
    MESSAGE_ARRIVAL,     /* from a worker to the leader: it is at a barrier */
    MESSAGE_VERDICT,     /* the leader's answer to `rank` */
    MESSAGE_ALARM,       /* from a worker to all */
    MESSAGE_LOSS,        /* from a supervisor to all: `rank` will not be heard of again */
    MESSAGE_COMPLETIONS, /* from an engine to `engine` of `rank`; its body is not deflated */
    MESSAGE_BEAT,        /* between supervisors: a sign of life */
    MESSAGE_DONE,        /* a supervisor's last */
    MESSAGE_FINISH,      /* the last of the leader's supervisor, with the exit status */
} RankMessageKind;

typedef struct HostName {
    char text[256];
} HostName;

typedef struct RankMessage {
    RankMessageKind kind;
    uint32_t rank;
    uint32_t rank_count;
    uint32_t engine;
    HostName host;
    BarrierStep step;
    Exit status;
    Error error;
    size_t body_size;
    uint8_t body[]; /* deflated: a result is megabytes, nearly all zeros */
} RankMessage;

typedef ARRAY(uint8_t) MessageBuffer;

static inline size_t rank_message_size(const RankMessage *message)
{
    return sizeof *message + message->body_size;
}

/* A message with this head and body. Release it, like any message, with free. */
RankMessage *rank_message_new(const RankMessage *head, const void *data, size_t size);
RankMessage *rank_message_copy(const RankMessage *message);
/* Fails unless the body has exactly this size. */
bool rank_message_unpack(const RankMessage *message, void *data, size_t size);

void message_buffer_add(MessageBuffer *buffer, const RankMessage *message);
/* The first message, if all of it is there. */
RankMessage *message_buffer_take(MessageBuffer *buffer);
/* Waits until the socket has taken it, or is closed. */
void rank_message_send(const RankMessage *message, int socket);
/* Neither waits. They fail once the other end is closed. */
bool message_buffer_fill(MessageBuffer *buffer, int socket);
bool message_buffer_drain(MessageBuffer *buffer, int socket);
