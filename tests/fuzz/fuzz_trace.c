/* A trace with sound checksums around any content: the input is its map and its records, each as
 * counted bytes, and then its summary. It is read, printed, simulated and turned into an image. */
#include "base/outfile.h"
#include "fsimage/builder.h"
#include "fsimage/paths.h"
#include "replay/run/simulation.h"
#include "traceformat/codec.h"
#include "traceformat/record_text.h"
#include "traceformat/trace.h"

enum { MOST_OBJECTS = 1 << 16, MOST_RECORDS = 2000 };

static Error error;

static void write_section(SectionWriter *writer, const char *tag, Unpacker *in)
{
    Packer *columns = section_next_item(writer, tag);
    for (SectionColumn column = 0; column < (tag_has_columns(tag) ? COLUMN_COUNT : 1); column++)
        pack_exactly(&columns[column], unpack_bytes(in, SIZE_MAX));
}

/* An input of even size has the rows of format 1. */
static Trace *wrap(Bytes input)
{
    Unpacker in = {input.data, input.data + input.size};
    SectionWriter writer = {.stream = outfile_scratch(&error)};
    fwrite(TRACE_MAGIC "\1\0\0\0", TRACE_HEADER_SIZE, 1, writer.stream);
    write_section(&writer, input.size % 2 ? TAG_MAP : TAG_MAP_ROWS, &in);
    write_section(&writer, input.size % 2 ? TAG_RECORDS : TAG_RECORD_ROWS, &in);
    pack_exactly(section_next_item(&writer, TAG_SUMMARY), (Bytes){in.at, (size_t)(in.end - in.at)});
    section_next_item(&writer, TAG_END);
    section_writer_finish(&writer);
    return trace_open(writer.stream, "trace", &error);
}

static void print_all(Source *source, const Paths *paths)
{
    static FILE *nowhere;
    nowhere = nowhere ? nowhere : fopen("/dev/null", "w");
    Record record;
    for (uint64_t number = 1;
         number < MOST_RECORDS && source->next(source, &record, &error) == NEXT_ITEM; number++) {
        PathBuilder path = {0};
        paths_prepend(paths, record.object, number, &path);
        record_print(nowhere, &record, "client", path_text(&path), "");
    }
    source->close(source);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    Trace *trace = wrap((Bytes){data, size});
    if (trace && trace->summary.objects <= MOST_OBJECTS) {
        Load *load = &trace->load;
        Paths paths;
        paths_load(&paths, load, 0, NULL, 0, &error);
        print_all(load->open_records(load, 0, &error), &paths);
        print_all(builder_open(load->open_map(load, 0, &error)), &paths);
        paths_free(&paths);
        for (Order order = ORDER_OBJECT; order <= ORDER_CAPTURED; order++)
            simulation_max_rate(&(Plan){&load, 1}, &(Simulation){order, 8, .usual_latency = 1},
                                &error);
    }
    trace_close(trace);
    return 0;
}
