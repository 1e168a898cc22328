/* What the processes of nfsplay-mpi tell each other. */
#pragma once

#include "base/memory.h"
#include "tools/cli/command.h"
#include "tools/run/ranks.h"

typedef enum LetterKind {
    LETTER_WELCOME, /* from a courier to its worker: its rank, and the team's size */
    LETTER_ARRIVAL, /* from a worker to the leader: it is at a meeting */
    LETTER_VERDICT, /* the leader's answer to `rank` */
    LETTER_ALARM,   /* from a worker to all */
    LETTER_LOSS,    /* from a courier to all: `rank` will not be heard of again */
    LETTER_BEAT,    /* the rest are between couriers */
    LETTER_DONE,    /* a courier's last */
    LETTER_FINISH,  /* the last of the leader's courier, with the exit status */
} LetterKind;

typedef struct HostName {
    char text[256];
} HostName;

typedef struct Letter {
    LetterKind kind;
    uint32_t rank;
    uint32_t team_size;
    HostName host;
    Step step;
    Exit status;
    Error error;
    size_t body_size;
    uint8_t body[]; /* deflated: a result is megabytes, nearly all zeros */
} Letter;

typedef ARRAY(uint8_t) Mailbag;

static inline size_t letter_size(const Letter *letter)
{
    return sizeof *letter + letter->body_size;
}

/* A letter with this head and body. Release it, like any letter, with free. */
Letter *letter_new(const Letter *head, const void *data, size_t size);
Letter *letter_copy(const Letter *letter);
/* Fails unless the body has exactly this size. */
bool letter_unpack(const Letter *letter, void *data, size_t size);

void mailbag_add(Mailbag *bag, const Letter *letter);
/* The first letter, if all of it is there. */
Letter *mailbag_take(Mailbag *bag);
/* Neither waits. They fail once the other end is closed. */
bool mailbag_fill(Mailbag *bag, int socket);
bool mailbag_drain(Mailbag *bag, int socket);
