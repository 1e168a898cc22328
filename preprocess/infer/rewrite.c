#include "preprocess/infer/model.h"

#include "base/interrupt.h"
#include "preprocess/infer/dependencies.h"
#include "traceformat/trace.h"

typedef struct Rewrite {
    Model *model;
    Layout layout;
    Summary spilled; /* the summary, but with objects counted as the spill file numbers them */
    Dependencies *dependencies;
    TraceWriter *writer;
    uint64_t left;
    unsigned interrupts; /* before this pass: one is how a live capture ends */
} Rewrite;

static void write_entry(void *writer, const Entry *entry)
{
    trace_write_entry(writer, entry);
}

/* The name had not been touched yet, so it was as it had been from the start. */
static void decide_lookup(Tree *tree, Record *record)
{
    record->subject = tree_slot(tree, record->object, tree_word(tree, record->name))->initial;
    record->status = record->subject ? NFS_OK : NFSERR_NOENT;
}

static bool rewrite_section(Rewrite *rewrite, Unpacker *items, Error *error)
{
    const ObjectId *numbers = rewrite->layout.numbers;
    RecordContext context = {0};
    for (Record record; items->at < items->end; rewrite->left--) {
        if (!record_unpack(items, &context, &rewrite->spilled, &record))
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
    return interrupt_count() == rewrite->interrupts || error_set(error, "interrupted");
}

static bool rewrite_records(Rewrite *rewrite, Error *error)
{
    SectionReader spill = {.descriptor = fileno(rewrite->model->spill.stream)};
    bool sound = true;
    while (sound && rewrite->left > 0)
        sound = (section_read(&spill, error) || error_prefix(error, "the temporary file")) &&
                section_unpack(&spill, error) && rewrite_section(rewrite, &spill.items, error);
    section_reader_free(&spill);
    return sound;
}

bool rewrite_trace(Model *model, const MountPoint *mounts, size_t mount_count, FILE *stream,
                   Error *error)
{
    if (!section_writer_finish(&model->spill)) {
        error_system(error, "cannot write the temporary file");
        return error_hint(error, "Set TMPDIR to a folder with more room.");
    }
    Summary *summary = model->summary;
    Rewrite rewrite = {
        .model = model,
        .layout = layout_finish(&model->tree, &model->usage, mounts, mount_count),
        .spilled = *summary,
        .dependencies = dependencies_open(),
        .writer = trace_writer_open(stream, summary),
        .left = model->tree.record - 1,
        .interrupts = interrupt_count(),
    };
    rewrite.spilled.objects = model->tree.last_node;
    summary->objects = rewrite.layout.objects;
    summary->tallies[TALLY_ORPHANS] = rewrite.layout.orphans;
    if (rewrite.layout.export) {
        Bytes path = rewrite.layout.export->text;
        path.size = MIN(path.size, sizeof summary->export - 1);
        *bytes_copy((uint8_t *)summary->export, path) = '\0';
    }
    layout_list(&rewrite.layout, write_entry, rewrite.writer);
    bool written = rewrite_records(&rewrite, error);
    written = trace_writer_finish(rewrite.writer, written ? error : &(Error){0}) && written;
    dependencies_close(rewrite.dependencies);
    layout_free(&rewrite.layout);
    return written;
}
