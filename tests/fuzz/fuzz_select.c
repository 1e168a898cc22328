/* Any history, written as nfsdump text. Its calls must split into those before and after a moment,
 * and anonymizing must keep them all. */
#include "base/outfile.h"
#include "preprocess/readers/nfsdump/nfsdump.h"
#include "preprocess/select/select.h"

static Error error;

static Trace *must_open(FILE *stream, bool written)
{
    Trace *trace = written ? trace_open(stream, "trace", &error) : NULL;
    if (!trace) {
        fprintf(stderr, "%s\n", error.what);
        abort();
    }
    return trace;
}

static Trace *prepare(Bytes text)
{
    Summary summary = {0};
    History *history = history_open(&summary, &error);
    Nfsdump *dump = nfsdump_open(history, summary.tallies);
    nfsdump_feed(dump, text);
    nfsdump_close(dump);
    FILE *stream = outfile_scratch(&error);
    Trace *trace = must_open(stream, history_write(history, stream, &error));
    history_close(history);
    summary_free(&summary);
    return trace;
}

static uint64_t calls_in(Trace *trace)
{
    uint64_t calls = trace->summary.calls;
    trace_close(trace);
    return calls;
}

static uint64_t calls_selected(Trace *trace, Selection selection)
{
    FILE *stream = outfile_scratch(&error);
    bool written = select_trace(trace, &selection, stream, &error);
    if (written || !strstr(error.what, "nothing is selected"))
        return calls_in(must_open(stream, written));
    fclose(stream);
    return 0;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    Trace *trace = prepare((Bytes){data, size});
    uint64_t calls = trace->summary.calls;
    Nanos middle = trace->summary.duration / 2 + 1;
    Secret secret = {0};
    FILE *stream = outfile_scratch(&error);
    if (calls_selected(trace, (Selection){.to = middle}) +
                calls_selected(trace, (Selection){.from = middle}) !=
            calls ||
        calls_selected(trace, (Selection){.kept.paths = {(const char *[]){"a/b"}, 1},
                                          .follows = true}) > calls ||
        calls_in(must_open(stream, anonymize_trace(trace, &secret, size % 2, stream, &error))) !=
            calls)
        abort();
    trace_close(trace);
    return 0;
}
