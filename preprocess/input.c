#include "preprocess/input.h"

#include "base/hash.h"
#include "base/text.h"
#include "base/units.h"
#include "preprocess/readers/capture/packet_source.h"
#include "preprocess/readers/input_parts.h"
#include "preprocess/readers/nfsdump/nfsdump.h"
#include "preprocess/state/resume.h"

enum { OVERLAP_LIMIT = 256 /* captures that cover the same moment */ };

typedef struct Reader {
    const Inputs *inputs;
    History *history;
    uint64_t *tallies;
    InputParts parts;
    uint64_t size;
    uint64_t reported;
    bool is_text;
    CaptureFacts facts;
    Resume resume;
} Reader;

/* The captures that are open, the one with the earliest frame first. */
typedef struct Merge {
    InputPart *open[OVERLAP_LIMIT];
    size_t count;
} Merge;

static bool note_progress(Reader *reader, Error *error)
{
    uint64_t done = reader->parts.bytes_read;
    if (done - reader->reported < MIB)
        return true;
    reader->reported = done;
    watch_tell(&reader->inputs->watch, WORK_READING, done, reader->size);
    return resume_save_if_due(&reader->resume, error);
}

static uint64_t hash_of_start(Bytes bytes, Nanos time)
{
    enum { TELLING_SIZE = 256 };
    return hash_bytes((Bytes){bytes.data, MIN(bytes.size, TELLING_SIZE)}, (uint64_t)time);
}

/* An input that the state holds already was counted then, if it was cut. */
static bool finish_part(Reader *reader, InputPart *part, Error *error)
{
    if (part->bookmark) {
        part->known_cut |= part->bookmark->was_cut;
        part->bookmark->was_cut |= part->reading->ending.cut && !part->reading->ending.failed;
    }
    return part_close(&reader->parts, part, error);
}

static bool pass_frames_taken(Reader *reader, InputPart *part, Error *error)
{
    PartReader *reading = part->reading;
    const Frame *frame = &reading->frame;
    if (!reader->resume.state || !reading->has_frame)
        return true;
    part->bookmark = resume_bookmark(&reader->resume, part->name,
                                     hash_of_start(frame->bytes, frame->time), frame->time, error);
    for (uint64_t left = part->bookmark ? part->bookmark->taken : 0; left > 0 && reading->has_frame;
         left--) {
        if (left == 1 && hash_of_start(frame->bytes, frame->time) != part->bookmark->last_taken)
            return error_set(error, "%s starts like a file that the state holds, but is another",
                             part->name);
        reading->has_frame = packet_file_next(reading->packets, &reading->frame);
    }
    return part->bookmark != NULL;
}

static bool take_frame(Reader *reader, Capture *capture, InputPart *part, Error *error)
{
    PartReader *reading = part->reading;
    const Frame *frame = &reading->frame;
    if (part->bookmark) {
        part->bookmark->taken++;
        part->bookmark->last_taken = hash_of_start(frame->bytes, frame->time);
        reader->resume.latest_frame = frame->time;
    }
    capture_add(capture, frame);
    reading->has_frame = packet_file_next(reading->packets, &reading->frame);
    return note_progress(reader, error);
}

/* At equal times, the file that started first goes first. */
static bool comes_before(const InputPart *a, const InputPart *b)
{
    Nanos lead = b->reading->frame.time - a->reading->frame.time;
    return lead > 0 || (lead == 0 && a < b);
}

/* Moves the first capture back to its place, or closes it if it has ended. */
static bool merge_place_first(Reader *reader, Merge *merge, Error *error)
{
    InputPart *first = merge->open[0];
    bool ended = !first->reading->has_frame;
    size_t at = 0;
    for (; at + 1 < merge->count && (ended || comes_before(merge->open[at + 1], first)); at++)
        merge->open[at] = merge->open[at + 1];
    merge->open[at] = first;
    merge->count -= ended;
    return !ended || finish_part(reader, first, error);
}

static bool merge_admit(Reader *reader, Merge *merge, InputPart *part, Error *error)
{
    if (merge->count == OVERLAP_LIMIT) {
        error_set(error, "%s: more than %d captures overlap in time", part->name, OVERLAP_LIMIT);
        return error_hint(error, "Join some of them first, with mergecap.");
    }
    if (!part_open(&reader->parts, part, error) || !pass_frames_taken(reader, part, error))
        return false;
    for (size_t at = merge->count++; at > 0; at--)
        merge->open[at] = merge->open[at - 1];
    merge->open[0] = part;
    return true;
}

/* A file is opened only when its time has come, so rotated files are open one at a time. */
static bool merge_captures(Reader *reader, Capture *capture, Error *error)
{
    Merge merge = {0};
    InputPart *due = reader->parts.list.items;
    const InputPart *end = due + reader->parts.list.count;
    while (due < end || merge.count > 0) {
        PartReader *first = merge.count > 0 ? merge.open[0]->reading : NULL;
        bool goes_on = first && (due == end || first->frame.time <= due->first_time);
        if (!(goes_on ? take_frame(reader, capture, merge.open[0], error)
                      : merge_admit(reader, &merge, due++, error)) ||
            !merge_place_first(reader, &merge, error))
            return false;
    }
    return true;
}

static void report_facts(const CaptureFacts *facts, uint64_t tallies[TALLY_COUNT])
{
    const size_t step = 64;
    unopened_report(&facts->unopened, tallies);
    tallies[TALLY_SNAP_LENGTH] = facts->snap_length;
    if (facts->snap_length > 0 && facts->shortfall > 0)
        tallies[TALLY_SNAP_LENGTH_NEEDED] = roundup(facts->snap_length + facts->shortfall, step);
}

static bool read_packets(Reader *reader, Error *error)
{
    history_list_only_used_servers(reader->history);
    Capture *capture = capture_open(reader->history, reader->tallies);
    bool done =
        resume_attach(&reader->resume, false, capture_checkpoint, capture, error) &&
        (reader->inputs->interface ? live_capture(reader->inputs, capture, reader->tallies, error)
                                   : merge_captures(reader, capture, error));
    done = resume_finish(&reader->resume, done, error);
    reader->facts = capture_close(capture);
    report_facts(&reader->facts, reader->tallies);
    return done;
}

static bool read_text(Reader *reader, Nfsdump *dump, InputPart *part, Error *error)
{
    if (!part_open(&reader->parts, part, error))
        return false;
    ByteStream *stream = part->reading->stream;
    part->bookmark =
        resume_bookmark(&reader->resume, part->name, hash_of_start(stream_peek(stream), 0),
                        part->first_time, error);
    if (!part->bookmark)
        return false;
    uint8_t chunk[STREAM_PEEK_SIZE];
    uint64_t *taken = &part->bookmark->taken;
    const uint64_t taken_before = *taken;
    uint64_t at = 0;
    for (size_t size; (size = stream_read(stream, chunk, sizeof chunk)) > 0; at += size) {
        size_t old = (size_t)MIN(*taken - at, size);
        nfsdump_feed(dump, (Bytes){chunk + old, size - old});
        *taken += size - old;
        if (!note_progress(reader, error))
            return false;
    }
    if (!stream->ending->failed && at > taken_before)
        nfsdump_end_file(dump);
    return finish_part(reader, part, error);
}

static bool read_texts(Reader *reader, Error *error)
{
    if (reader->inputs->filter)
        return error_set(error, "a packet filter cannot be applied to nfsdump text");
    Nfsdump *dump = nfsdump_open(reader->history, reader->tallies);
    bool done = resume_attach(&reader->resume, true, nfsdump_checkpoint, dump, error);
    ARRAY_EACH(part, &reader->parts.list)
        done = done && read_text(reader, dump, part, error);
    done = resume_finish(&reader->resume, done, error);
    nfsdump_close(dump);
    return done;
}

static bool find_parts(Reader *reader, Error *error)
{
    InputParts *parts = &reader->parts;
    for (size_t i = 0; i < reader->inputs->count; i++)
        if (!parts_add(parts, reader->inputs->paths[i], error))
            return false;
    parts_sort(parts);
    ARRAY_EACH(part, &parts->list) {
        const InputPart *first = parts->list.items;
        reader->is_text = first->is_text;
        if (part->is_text != first->is_text)
            return error_set(error, "%s and %s: captures and nfsdump text cannot be read together",
                             first->name, part->name);
    }
    reader->size = parts_size(parts);
    parts->bytes_read = 0;
    return true;
}

/* ---- Why there was nothing to use ---- */

static bool blame_snap_length(const Reader *reader)
{
    enum { ENOUGH_FOR_HEADERS = 300 };
    return reader->tallies[TALLY_SNAPPED_PACKETS] > 0 &&
           (reader->tallies[TALLY_UNREADABLE_CALLS] > 0 ||
            reader->facts.snap_length < ENOUGH_FOR_HEADERS);
}

static bool explain_absence(const Reader *reader, Error *error)
{
    const uint64_t *tallies = reader->tallies;
    const char *unit = reader->is_text ? "lines" : "packets";
    if (tallies[TALLY_PACKETS] == 0 && reader->inputs->filter)
        return error_set(error, "no packet passed the filter");
    if (tallies[TALLY_PACKETS] == 0 && tallies[TALLY_CUT_FILES] > 0)
        return error_set(error, "the file is cut short before its first packet ends");
    if (tallies[TALLY_PACKETS] == 0)
        return error_set(error, "the capture is empty: it has no %s", unit);
    if (tallies[TALLY_LONE_REPLIES] > 0) {
        error_set(error, "there are %s replies, but not their calls",
                  units_count(tallies[TALLY_LONE_REPLIES]).text);
        return error_hint(error, "Capture both directions: `port 2049`, not `src port 2049`.");
    }
    if (reader->facts.saw_rdma) {
        error_set(error, "there is RDMA traffic, and NFS over RDMA cannot be decoded");
        return error_hint(error, "Mount with proto=tcp while you capture.");
    }
    const ObstacleName commonest = unopened_name(tallies);
    if (commonest.text[0] && tallies[TALLY_OTHER_PACKETS] > tallies[TALLY_PACKETS] / 2) {
        error_set(error,
                  "none of its %s packets holds one, and the commonest kind among them is %s",
                  units_count(tallies[TALLY_PACKETS]).text, commonest.text);
        return error_hint(error,
                          "If NFS travels inside those, they are encrypted or of a kind that "
                          "is not read: capture where it is bare, on a client or the server.");
    }
    error_set(error, "none of its %s %s holds one", units_count(tallies[TALLY_PACKETS]).text, unit);
    return reader->is_text ? false
                           : error_hint(error, "Check the interface and the filter of the capture, "
                                               "and that clients were busy while it ran.");
}

static bool explain(const Reader *reader, Error *error)
{
    const uint64_t *tallies = reader->tallies;
    if (tallies[TALLY_ENCRYPTED] > 0) {
        error_set(error, "the traffic is encrypted (Kerberos krb5p, or TLS) and cannot be decoded");
        return error_hint(error, "Capture a mount with sec=krb5i, krb5 or sys, without xprtsec.");
    }
    if (blame_snap_length(reader)) {
        error_set(error, "a snap length of %zu bytes cuts the packets too short to read",
                  reader->facts.snap_length);
        return error_hint(error, "Capture again with whole packets: tcpdump -s 0.");
    }
    if (tallies[TALLY_UNREADABLE_CALLS] > 0)
        return error_set(error, "all %s calls are cut or malformed",
                         units_count(tallies[TALLY_UNREADABLE_CALLS]).text);
    if (tallies[TALLY_REJECTED_CALLS] > 0)
        return error_set(error, "the server refused all %s calls at the RPC layer",
                         units_count(tallies[TALLY_REJECTED_CALLS]).text);
    return explain_absence(reader, error);
}

/* NULL calls get through where nothing else does: they are short, and never encrypted. */
static bool check_usable(const Reader *reader, Error *error)
{
    bool only_pings = !reader->is_text && reader->facts.calls == 0;
    bool hindered = reader->tallies[TALLY_ENCRYPTED] > 0 || blame_snap_length(reader);
    if (history_calls(reader->history) + reader->tallies[TALLY_DESELECTED] > 0 &&
        !(only_pings && hindered))
        return true;
    explain(reader, error);
    const Inputs *inputs = reader->inputs;
    if (inputs->interface)
        return error_prefix(error, "no usable NFS call on %s", text_safe(inputs->interface).text);
    if (inputs->state)
        return error_prefix(error, "no usable NFS call in %s", state_file_name(inputs->state));
    if (reader->parts.list.count == 1)
        return error_prefix(error, "no usable NFS call in %s", reader->parts.list.items->name);
    return error_prefix(error, "no usable NFS call in %zu files", reader->parts.list.count);
}

static bool read_all(Reader *reader, Error *error)
{
    const Inputs *inputs = reader->inputs;
    uint64_t settings = hash_bytes(bytes_of(inputs->filter ? inputs->filter : ""), inputs->servers);
    if (!resume_open(&reader->resume, inputs->state, reader->history, settings, error))
        return false;
    reader->is_text = reader->resume.is_text;
    if (!inputs->interface && !find_parts(reader, error))
        return false;
    if (reader->parts.trace && *reader->parts.trace)
        return true;
    return (reader->is_text ? read_texts(reader, error) : read_packets(reader, error)) &&
           (inputs->only_saves || check_usable(reader, error));
}

bool input_read(const Inputs *inputs, History *history, uint64_t tallies[TALLY_COUNT], Error *error)
{
    Reader reader = {inputs, history, tallies, {.filter = inputs->filter, .tallies = tallies}};
    if (inputs->trace) {
        *inputs->trace = NULL;
        reader.parts.trace = inputs->count == 1 && !inputs->state ? inputs->trace : NULL;
    }
    bool done = read_all(&reader, error);
    resume_close(&reader.resume);
    parts_free(&reader.parts);
    return done;
}
