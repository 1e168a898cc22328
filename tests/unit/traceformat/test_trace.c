#include <setjmp.h>
#include <stdarg.h>
#include <unistd.h>

#include "base/outfile.h"
#include "tests/unit/support/made_trace.h"
#include "traceformat/codec.h"

#include <cmocka.h>

static const Credential someone;
static const uint32_t distances[] = {1, 70000};
static const Entry entries[] = {
    {.object = TOP_OBJECT, .type = TYPE_FOLDER, .mode = 0755},
    {2,
     1,
     NAME("odd\0/\xff"),
     3,
     4,
     TYPE_SYMLINK,
     true,
     false,
     5,
     6,
     7,
     5 * GIB,
     true,
     8,
     9,
     NAME("\1\4\2\5"),
     UINT64_MAX,
     NAME("target"),
     10,
     11,
     12},
};
static const Record full = {
    .time = 3 * SECOND,
    .latency = 7 * MICROSECOND,
    .op = OP_COPY,
    .version = VERSION_4_2,
    .flags = RECORD_STORED_FLAGS,
    .status = NFSERR_NOXATTR,
    .how = UINT32_MAX,
    .who = &someone,
    .object = 2,
    .subject = 3,
    .other = 4,
    .replaced = 5,
    .name = NAME("a"),
    .name2 = NAME("b\0c"),
    .offset = UINT64_MAX,
    .length = 6,
    .offset2 = 7,
    .done = 8,
    .set = {9, 10, 11, 12, 13, -SECOND, 15},
    .compound = {16, 17, 18, 19, 20, {21, 22, 23}},
    .barrier = 24,
    .dependency_count = 2,
    .dependencies = distances,
};

static void expect_same_record(const Record *got, const Record *wanted)
{
    assert_memory_equal(got, wanted, offsetof(Record, who));
    assert_memory_equal(&got->object, &wanted->object, 4 * sizeof(ObjectId));
    assert_true(bytes_equal(got->name, wanted->name) && bytes_equal(got->name2, wanted->name2));
    assert_memory_equal(&got->offset, &wanted->offset,
                        offsetof(Record, dependencies) - offsetof(Record, offset));
    assert_memory_equal(got->dependencies, wanted->dependencies, sizeof distances);
    assert_int_equal(got->who->groups[1], 5);
}

static void every_field_comes_back_across_many_sections(void **state)
{
    (void)state;
    enum { COUNT = 5000 };
    Record *records = memory_alloc(COUNT, sizeof *records);
    for (int i = 0; i < COUNT; i++) {
        records[i] = full;
        records[i].time += (i % 2 ? i : -i) * MICROSECOND;
    }
    Error error;
    Trace *trace = trace_open(made_trace_file(entries, 2, records, COUNT), "t", &error);
    Source *source = trace->load.open_records(&trace->load, 0, &error);
    EntrySource *map = trace->load.open_map(&trace->load, 0, &error);
    Record record;
    for (int i = 0; i < COUNT; i++) {
        assert_int_equal(source->next(source, &record, &error), NEXT_ITEM);
        expect_same_record(&record, &records[i]);
    }
    assert_int_equal(source->next(source, &record, &error), NEXT_END);

    Entry entry;
    assert_true(map->next(map, &entry, &error) == NEXT_ITEM &&
                map->next(map, &entry, &error) == NEXT_ITEM);
    assert_true(bytes_equal(entry.name, entries[1].name) &&
                bytes_equal(entry.target, entries[1].target));
    assert_true(entry.born == 3 && entry.died == 4 && entry.type == TYPE_SYMLINK && entry.is_link);
    assert_true(entry.mode == 5 && entry.uid == 6 && entry.gid == 7);
    assert_true(entry.size == 5 * GIB && entry.size_unseen && entry.device == UINT64_MAX);
    assert_true(entry.data_offset == 8 && entry.data_size == 9);
    assert_true(bytes_equal(entry.extents, entries[1].extents));
    assert_true(entry.padding_files == 10 && entry.padding_folders == 11 &&
                entry.padding_name_size == 12);
    source->close(source);
    map->close(map);
    trace_close(trace);
    free(records);
}

static bool opens(const uint8_t *bytes, size_t size, Error *error)
{
    FILE *stream = outfile_scratch(error);
    assert_int_equal(write(fileno(stream), bytes, size), size);
    Trace *trace = trace_open(stream, "t", error);
    trace_close(trace);
    return trace != NULL;
}

static void any_cut_or_changed_byte_is_refused(void **state)
{
    (void)state;
    uint8_t bytes[1024] = {0};
    FILE *stream = made_trace_file(entries, 2, &full, 1);
    size_t size = (size_t)pread(fileno(stream), bytes, sizeof bytes, 0);
    fclose(stream);
    Error error;
    assert_true(opens(bytes, size, &error));
    assert_false(opens(bytes, size + 1, &error));
    for (size_t at = 0; at < size; at++) {
        assert_false(opens(bytes, at, &error));
        bytes[at] ^= 0x10;
        assert_false(opens(bytes, size, &error));
        bytes[at] ^= 0x10;
    }
    bytes[TRACE_MAGIC_SIZE]++;
    assert_false(opens(bytes, size, &error));
    assert_non_null(strstr(error.hint, "newer nfsplay"));
}

static void an_unknown_section_is_passed_over(void **state)
{
    (void)state;
    Error error;
    SectionWriter writer = {.stream = outfile_scratch(&error), .deflate = true};
    ItemContext context = {0};
    fwrite(TRACE_MAGIC "\1\0\0\0", TRACE_HEADER_SIZE, 1, writer.stream);
    for (int i = 0; i < 2; i++) {
        pack_bytes(section_next_item(&writer, "NEWS"), bytes_of("from a later version"));
        record_pack(&writer, &context, &(Record){.op = OP_COMMIT, .time = SECOND}, 0);
    }
    summary_pack(section_next_item(&writer, TAG_SUMMARY), &(Summary){.objects = 1, .records = 2});
    section_next_item(&writer, TAG_END);
    assert_true(section_writer_finish(&writer));

    Trace *trace = trace_open(writer.stream, "t", &error);
    Source *source = trace->load.open_records(&trace->load, 0, &error);
    Record record;
    for (int i = 0; i < 2; i++)
        assert_true(source->next(source, &record, &error) == NEXT_ITEM && record.op == OP_COMMIT &&
                    record.time == SECOND);
    source->close(source);
    trace_close(trace);
}

static void a_record_cannot_reach_beyond_its_trace(void **state)
{
    (void)state;
    const Record bad[] = {{.object = 101},
                          {.client = 1},
                          {.flags = RECORD_BINDS},
                          {.op = OP_V3_COUNT},
                          {.time = -SECOND}};
    for (size_t i = 0; i < COUNT_OF(bad); i++) {
        Error error;
        Record record;
        Record written[] = {bad[i]};
        written[0].flags |= RECORD_REPAIR; /* so that the summary does not count it by its op */
        Trace *trace = trace_open(made_trace_file(entries, 1, written, 1), "t", &error);
        Source *source = trace->load.open_records(&trace->load, 0, &error);
        assert_int_equal(source->next(source, &record, &error), NEXT_FAILED);
        source->close(source);
        trace_close(trace);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_field_comes_back_across_many_sections),
        cmocka_unit_test(any_cut_or_changed_byte_is_refused),
        cmocka_unit_test(an_unknown_section_is_passed_over),
        cmocka_unit_test(a_record_cannot_reach_beyond_its_trace),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
