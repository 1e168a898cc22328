/* Records, entries and the summary as the items of a trace file's sections. */
#pragma once

#include "traceformat/entry.h"
#include "traceformat/section.h"
#include "traceformat/summary.h"

#define TRACE_MAGIC "\211FEUT\r\n\032"
#define TAG_MAP "MAP "
#define TAG_RECORDS "RECS"
#define TAG_SUMMARY "SUMM"
#define TAG_END "END "

enum { TRACE_MAGIC_SIZE = 8, TRACE_HEADER_SIZE = 12 };

/* What one record of a section passes on to the next. Zero it at the start of each section. */
typedef struct RecordContext {
    int64_t microseconds;
    uint32_t dependencies[DEPENDENCY_LIMIT];
} RecordContext;

/* `credential` stands for record->who: 0 for none, else 1 + its index in the summary. */
void record_pack(SectionWriter *writer, RecordContext *context, const Record *record,
                 uint32_t credential);
/* These fail on anything that the format or the summary does not allow. */
bool record_unpack(Unpacker *in, RecordContext *context, const Summary *summary, Record *record);

void entry_pack(Packer *packer, const Entry *entry);
bool entry_unpack(Unpacker *in, const Summary *summary, Entry *entry);

void summary_pack(Packer *packer, const Summary *summary);
bool summary_unpack(Unpacker *in, Summary *summary);
