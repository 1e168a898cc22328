/* Runs a load's map and records against a tree in memory, and fails the test where a record
 * expects what a server would not answer. It shares no code with the generators. */
#pragma once

#include "base/sparse.h"
#include "base/table.h"
#include "traceformat/source.h"

typedef struct PaperObject {
    FileType type;
    uint32_t names;
    uint32_t entries;
    uint32_t depth;
    uint64_t size;
    uint64_t uses;
} PaperObject;

typedef struct PaperServer {
    Sparse objects; /* of PaperObject */
    Table entries;  /* an ObjectId, by folder and name */
    uint64_t counts[TYPE_COUNT];
    uint64_t bytes;
    uint64_t most_bytes;
} PaperServer;

PaperServer paper_server_new(void);
/* Also checks the sizes that the load announces. */
void paper_server_build(PaperServer *server, Load *load, uint32_t copy);
void paper_server_apply(PaperServer *server, const Record *record);
void paper_server_free(PaperServer *server);

static inline PaperObject *paper_object(PaperServer *server, ObjectId object)
{
    return sparse_at(&server->objects, object);
}
