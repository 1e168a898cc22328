/* Records, entries and the summary as the items of a trace file's sections. */
#pragma once

#include "traceformat/entry.h"
#include "traceformat/section.h"
#include "traceformat/summary.h"

#define TRACE_MAGIC "\211FEUT\r\n\032"
#define TAG_MAP "map "
#define TAG_RECORDS "recs"
#define TAG_MAP_ROWS "MAP " /* like the next, only read */
#define TAG_RECORD_ROWS "RECS"
#define TAG_SUMMARY "SUMM"
#define TAG_END "END "

enum { TRACE_MAGIC_SIZE = 8, TRACE_HEADER_SIZE = 12 };

enum { FIELD_LIMIT = 32 };

/* What one item of a section passes on to the next. Zero it when a section has been read. */
typedef struct ItemContext {
    int64_t microseconds;
    uint32_t last[FIELD_LIMIT]; /* of the fields that are kept as steps */
    uint32_t dependencies[DEPENDENCY_LIMIT];
} ItemContext;

/* `credential` stands for record->who: 0 for none, else 1 + its index in the summary. */
void record_pack(SectionWriter *writer, ItemContext *context, const Record *record,
                 uint32_t credential);
void entry_pack(SectionWriter *writer, ItemContext *context, const Entry *entry);
/* These fail on anything that the format or the summary does not allow. */
bool record_unpack(SectionReader *reader, ItemContext *context, const Summary *summary,
                   Record *record);
bool entry_unpack(SectionReader *reader, ItemContext *context, const Summary *summary,
                  Entry *entry);

/* A record on its own, without its times, credential and dependencies. It must start as zeros. */
void record_pack_call(Packer *packer, const Record *record);
void record_unpack_call(Unpacker *in, Record *record);

void credential_pack(Packer *packer, const Credential *who);
Credential credential_unpack(Unpacker *in);
void summary_pack(Packer *packer, const Summary *summary);
bool summary_unpack(Unpacker *in, Summary *summary);
