#include "preprocess/infer/model.h"

#include "base/interrupt.h"
#include "traceformat/dependencies.h"
#include "traceformat/trace.h"

typedef struct Rewrite {
    Model *model;
    Layout layout;
    Summary spilled; /* the summary, but with objects counted as the spill file numbers them */
    Dependencies *dependencies;
    TraceWriter *writer;
    const Watch *watch;
    uint64_t left;
    unsigned interrupts; /* before this pass: one is how a live capture ends */
} Rewrite;

static void write_entry(void *context, const Entry *inferred)
{
    Rewrite *rewrite = context;
    Entry entry = *inferred;
    declared_complete(&rewrite->model->declared, &entry);
    trace_write_entry(rewrite->writer, &entry);
}

/* The name had not been touched yet, so it was as it had been from the start. */
static void decide_lookup(const Tree *tree, Record *record)
{
    const Word name = word_of(record->name);
    record->subject = tree_first_occupant(tree, record->object, &name);
    record->status = record->subject ? NFS_OK : NFSERR_NOENT;
}

static bool rewrite_section(Rewrite *rewrite, SectionReader *spill, Error *error)
{
    const ObjectId *numbers = rewrite->layout.numbers;
    ItemContext context = {0};
    for (Record record; section_has_more(spill); rewrite->left--) {
        if (!record_unpack(spill, &context, &rewrite->spilled, &record))
            return error_set(error, "a call holds values that a trace cannot");
        if (record.status == STATUS_UNDECIDED && (record.flags & RECORD_UNANSWERED))
            decide_lookup(&rewrite->model->tree, &record);
        record.object = numbers[record.object];
        record.subject = numbers[record.subject];
        record.other = numbers[record.other];
        record.replaced = numbers[record.replaced];
        if (record.op == OP_RENAME && record.other != record.object &&
            rewrite->layout.holds_folders[record.subject])
            record.flags |= RECORD_MOVES_FOLDER;
        dependencies_add(rewrite->dependencies, &record);
        trace_write_record(rewrite->writer, &record);
    }
    uint64_t all = rewrite->model->tree.record - 1;
    watch_tell(rewrite->watch, WORK_WRITING, all - rewrite->left, all);
    return interrupt_count() == rewrite->interrupts || error_set(error, "interrupted");
}

static bool rewrite_records(Rewrite *rewrite, Error *error)
{
    SectionReader spill = {"the temporary file", fileno(rewrite->model->spill.stream)};
    bool sound = true;
    while (sound && rewrite->left > 0)
        sound = section_read(&spill, error) && section_unpack(&spill, error) &&
                rewrite_section(rewrite, &spill, error);
    section_reader_free(&spill);
    return sound;
}

bool rewrite_trace(Model *model, FILE *stream, const Watch *watch, Error *error)
{
    if (!section_writer_finish(&model->spill)) {
        error_system(error, "cannot write the temporary file");
        return error_hint(error, "Set TMPDIR to a folder with more room.");
    }
    identity_free(&model->identities);
    Summary *summary = model->summary;
    Rewrite rewrite = {
        .model = model,
        .layout =
            layout_finish(&model->tree, &model->usage, model->mounts.items, model->mounts.count),
        .spilled = *summary,
        .dependencies = dependencies_open(DEPENDENCY_HORIZON),
        .writer = trace_writer_open(stream, summary),
        .watch = watch,
        .left = model->tree.record - 1,
        .interrupts = interrupt_count(),
    };
    rewrite.spilled.objects = model->tree.last_node;
    summary->objects = rewrite.layout.objects;
    summary->tallies[TALLY_ORPHANS] = rewrite.layout.orphans;
    Bytes export = rewrite.layout.export;
    export.size = MIN(export.size, sizeof summary->export - 1);
    if (export.data)
        *bytes_copy((uint8_t *)summary->export, export) = '\0';
    layout_list(&rewrite.layout, write_entry, &rewrite);
    bool written = rewrite_records(&rewrite, error) && tree_check(&model->tree, error);
    written = trace_writer_finish(rewrite.writer, written ? error : &(Error){0}) && written;
    dependencies_close(rewrite.dependencies);
    layout_free(&rewrite.layout);
    return written;
}
