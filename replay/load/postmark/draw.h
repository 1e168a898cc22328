/* What PostMark 1.5 does to which file, drawn from the same random numbers in the same order. */
#pragma once

#include "replay/load/postmark/script.h"
#include "replay/load/postmark/twister.h"

typedef enum PostmarkPhase {
    PHASE_CREATION,
    PHASE_TRANSACTIONS,
    PHASE_DELETION,
    PHASE_COUNT,
} PostmarkPhase;

typedef enum DeedKind { DEED_CREATE, DEED_READ, DEED_APPEND, DEED_DELETE, DEED_KINDS } DeedKind;

typedef struct PostmarkSlot {
    uint32_t size;   /* 0 when free */
    uint32_t folder; /* counts the subdirectories of each location in turn */
    uint64_t serial; /* the file's name */
} PostmarkSlot;

typedef struct Deed {
    DeedKind kind;
    uint32_t slot;
    PostmarkSlot file;
    uint32_t offset; /* the bytes from here to the file's size are read or written */
} Deed;

typedef struct PostmarkDraw {
    const PostmarkConfig *config;
    Twister twister;
    PostmarkSlot *slots;
    uint32_t slot_count;
    uint32_t in_use;
    uint32_t after_last;  /* the slot after the last one allocated */
    uint32_t lowest_free; /* none below it is free */
    uint64_t serial;
    PostmarkPhase phase;
    uint64_t turn; /* within the phase; a transaction has two */
    bool out_of_files;
} PostmarkDraw;

/* The state in which a run starts. Takes time in proportion to the largest file size. */
Twister postmark_draw_seed(const PostmarkConfig *config);
PostmarkDraw postmark_draw_new(const PostmarkConfig *config, const Twister *seeded);
/* False at the end of the phase. The phases must be drawn in order, each to its end. */
bool postmark_draw_next(PostmarkDraw *draw, PostmarkPhase phase, Deed *deed);
void postmark_draw_free(PostmarkDraw *draw);
