/* How a trace's reads and writes move through a file. */
#pragma once

#include "traceformat/record.h"

/* Where the last read of a file ended, and the last write. */
typedef struct TransferEnds {
    uint64_t read;
    uint64_t write;
} TransferEnds;

static inline bool op_transfers(Op op)
{
    return op_reads(op) || op == OP_WRITE;
}

/* Whether the read or write starts where the last one ended. */
static inline bool transfer_goes_on(const TransferEnds *ends, const Record *record)
{
    return record->offset == (op_reads(record->op) ? ends->read : ends->write);
}

/* Moves the end, and tells whether the transfer was sequential. */
static inline bool transfer_follow(TransferEnds *ends, const Record *record)
{
    bool sequential = record->offset == 0 || transfer_goes_on(ends, record);
    *(op_reads(record->op) ? &ends->read : &ends->write) = record->offset + record->length;
    return sequential;
}

/* A transfer whose reply was not captured is taken to have moved all that it asked for. */
static inline uint64_t transfer_size(const Record *record)
{
    return record->flags & RECORD_UNANSWERED ? record->length : record->done;
}
