/* Reads captures that may overlap, frame by frame in the order of time. */
#include "preprocess/readers/reader.h"

enum { OVERLAP_LIMIT = 256 /* captures that cover the same moment */ };

/* The captures that are open, the one with the earliest frame first. */
typedef struct Merge {
    InputPart *open[OVERLAP_LIMIT];
    size_t count;
} Merge;

static bool pass_frames_taken(Reading *reading, InputPart *part, Error *error)
{
    PartReader *open = part->reading;
    const Frame *frame = &open->frame;
    if (!reading->resume.state || !open->has_frame)
        return true;
    part->bookmark =
        resume_bookmark(&reading->resume, part->name,
                        reading_hash_of_start(frame->bytes, frame->time), frame->time, error);
    for (uint64_t left = part->bookmark ? part->bookmark->taken : 0; left > 0 && open->has_frame;
         left--) {
        if (left == 1 &&
            reading_hash_of_start(frame->bytes, frame->time) != part->bookmark->last_taken)
            return error_set(error, "%s starts like a file that the state holds, but is another",
                             part->name);
        open->has_frame = packet_file_next(open->packets, &open->frame);
    }
    return part->bookmark != NULL;
}

static bool take_frame(Reading *reading, Capture *capture, InputPart *part, Error *error)
{
    PartReader *open = part->reading;
    const Frame *frame = &open->frame;
    if (part->bookmark) {
        part->bookmark->taken++;
        part->bookmark->last_taken = reading_hash_of_start(frame->bytes, frame->time);
        reading->resume.latest_frame = frame->time;
    }
    capture_add(capture, frame);
    open->has_frame = packet_file_next(open->packets, &open->frame);
    return reading_note_progress(reading, error);
}

/* At equal times, the file that started first goes first. */
static bool comes_before(const InputPart *a, const InputPart *b)
{
    Nanos lead = b->reading->frame.time - a->reading->frame.time;
    return lead > 0 || (lead == 0 && a < b);
}

/* Moves the first capture back to its place, or closes it if it has ended. */
static bool merge_place_first(Reading *reading, Merge *merge, Error *error)
{
    InputPart *first = merge->open[0];
    bool ended = !first->reading->has_frame;
    size_t at = 0;
    for (; at + 1 < merge->count && (ended || comes_before(merge->open[at + 1], first)); at++)
        merge->open[at] = merge->open[at + 1];
    merge->open[at] = first;
    merge->count -= ended;
    return !ended || reading_finish_part(reading, first, error);
}

static bool merge_admit(Reading *reading, Merge *merge, InputPart *part, Error *error)
{
    if (merge->count == OVERLAP_LIMIT) {
        error_set(error, "%s: more than %d captures overlap in time", part->name, OVERLAP_LIMIT);
        return error_hint(error, "Join some of them first, with mergecap.");
    }
    if (!part_open(&reading->parts, part, error) || !pass_frames_taken(reading, part, error))
        return false;
    for (size_t at = merge->count++; at > 0; at--)
        merge->open[at] = merge->open[at - 1];
    merge->open[0] = part;
    return true;
}

/* A file is opened only when its time has come, so rotated files are open one at a time. */
static bool merge_captures(Reading *reading, Capture *capture, Error *error)
{
    Merge merge = {0};
    InputPart *due = reading->parts.list.items;
    const InputPart *end = due + reading->parts.list.count;
    while (due < end || merge.count > 0) {
        PartReader *first = merge.count > 0 ? merge.open[0]->reading : NULL;
        bool goes_on = first && (due == end || first->frame.time <= due->first_time);
        if (!(goes_on ? take_frame(reading, capture, merge.open[0], error)
                      : merge_admit(reading, &merge, due++, error)) ||
            !merge_place_first(reading, &merge, error))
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

static bool read_packets(Reading *reading, Error *error)
{
    history_list_only_used_servers(reading->history);
    Capture *capture = capture_open(reading->history, &reading->keys, reading->tallies);
    bool done = resume_attach(&reading->resume, reader_place(&capture_reader), capture_checkpoint,
                              capture, error) &&
                (reading->inputs->interface ? live_capture(reading->inputs, capture,
                                                           reading->tallies, error)
                                            : merge_captures(reading, capture, error));
    done = resume_finish(&reading->resume, done, error);
    reading->facts = capture_close(capture);
    report_facts(&reading->facts, reading->tallies);
    reading->tallies[TALLY_OVER_LIMIT] += reading->keys.keylog.forgotten;
    return done;
}

/* Its time is that of its first frame, which may lie far in. */
static bool recognize(Bytes start, Nanos *first_time)
{
    *first_time = 0;
    return packet_file_recognize(start);
}

const Reader capture_reader = {"captures", "packets", recognize, read_packets};
