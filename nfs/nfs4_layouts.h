/* The handles that pNFS layouts of files (RFC 8881, section 13) and of flexible files (RFC 8435)
 * give for data servers. */
#pragma once

#include "traceformat/reply.h"

/* How the file behind a data server's handle relates to the whole file. */
typedef struct Striping {
    uint32_t stripes;
    uint32_t position; /* of this one in each round of them */
    uint32_t copies;   /* that a client sends of each write */
    /* Unless this is 0, the data file holds only its own stripe's units of this size, end to end.
     */
    uint32_t dense_unit;
    uint64_t pattern_offset;
    bool own_credential; /* calls carry one that the layout made up */
} Striping;

typedef void DataHandleVisitor(void *context, Bytes handle, const Striping *striping);

/* `layouts` starts with an array of layout4. Other types, and whatever is cut, are passed over. */
void nfs4_visit_layouts(Bytes layouts, DataHandleVisitor *visit, void *context);
/* Where a byte of the data file lies in the whole file. */
uint64_t striping_file_offset(const Striping *striping, uint64_t offset);
