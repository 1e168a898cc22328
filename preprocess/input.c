#include "preprocess/input.h"

#include "base/console/plural.h"
#include "base/hash.h"
#include "base/text.h"
#include "base/units.h"
#include "preprocess/account.h"
#include "preprocess/readers/reader.h"

static bool find_parts(Reading *reading, Error *error)
{
    InputParts *parts = &reading->parts;
    for (size_t i = 0; i < reading->inputs->count; i++)
        if (!parts_add(parts, reading->inputs->paths[i], error))
            return false;
    parts_sort(parts);
    ARRAY_EACH(part, &parts->list) {
        const InputPart *first = parts->list.items;
        reading->kind = first->kind;
        if (part->kind != first->kind)
            return error_set(error, "%s and %s: %s and %s cannot be read together", first->name,
                             part->name, first->kind->name, part->kind->name);
    }
    reading->size = parts_size(parts);
    parts->bytes_read = 0;
    return true;
}

/* ---- Why there was nothing to use ---- */

static bool blame_snap_length(const Reading *reading)
{
    enum { ENOUGH_FOR_HEADERS = 300 };
    return reading->tallies[TALLY_SNAPPED_PACKETS] > 0 &&
           (reading->tallies[TALLY_UNREADABLE_CALLS] > 0 ||
            reading->facts.snap_length < ENOUGH_FOR_HEADERS);
}

static bool explain_absence(const Reading *reading, Error *error)
{
    const uint64_t *tallies = reading->tallies;
    const char *unit = reading->kind->unit;
    if (tallies[TALLY_PACKETS] == 0 && reading->inputs->filter)
        return error_set(error, "no packet passed the filter");
    if (tallies[TALLY_PACKETS] == 0 && tallies[TALLY_CUT_FILES] > 0)
        return error_set(error, "the file is cut short before its first packet ends");
    if (tallies[TALLY_PACKETS] == 0)
        return error_set(error, "the capture is empty: it has no %s", unit);
    if (tallies[TALLY_SMB_REQUESTS] > 0) {
        error_set(error, "it has %s, but none that works on a file or a folder",
                  plural(tallies[TALLY_SMB_REQUESTS], "SMB request").text);
        return error_hint(error, "Sessions, named pipes and printers make no calls. Capture while "
                                 "the clients use files.");
    }
    if (tallies[TALLY_LONE_REPLIES] > 0) {
        error_set(error, "there are %s replies, but not their calls",
                  units_count(tallies[TALLY_LONE_REPLIES]).text);
        return error_hint(error, "Capture both directions: `port 2049`, not `src port 2049`.");
    }
    if (reading->facts.saw_rdma) {
        error_set(error, "there is RDMA traffic, and NFS over RDMA cannot be decoded");
        return error_hint(error, "Mount with proto=tcp while you capture.");
    }
    if (tallies[TALLY_OTHER_TLS] > 0) {
        error_set(error, "it has %s on other ports than NFS's",
                  plural(tallies[TALLY_OTHER_TLS], "TLS connection").text);
        return error_hint(error,
                          "If NFS travels encrypted in them, give their secrets with --keylog.");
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
    return reading->kind != &capture_reader
               ? false
               : error_hint(error, "Check the interface and the filter of the capture, "
                                   "and that clients were busy while it ran.");
}

static bool explain(const Reading *reading, Error *error)
{
    const uint64_t *tallies = reading->tallies;
    if (tallies[TALLY_ENCRYPTED] > 0 || tallies_unread_smb(tallies) > 0)
        return account_explain_encryption(tallies, error);
    if (blame_snap_length(reading)) {
        error_set(error, "a snap length of %zu bytes cuts the packets too short to read",
                  reading->facts.snap_length);
        return error_hint(error, "Capture again with whole packets: tcpdump -s 0.");
    }
    if (tallies[TALLY_UNREADABLE_CALLS] > 0)
        return error_set(error, "all %s calls are cut or malformed",
                         units_count(tallies[TALLY_UNREADABLE_CALLS]).text);
    if (tallies[TALLY_REJECTED_CALLS] > 0)
        return error_set(error, "the server refused all %s calls at the RPC layer",
                         units_count(tallies[TALLY_REJECTED_CALLS]).text);
    return explain_absence(reading, error);
}

/* NULL calls get through where nothing else does: they are short, and never encrypted. */
static bool check_usable(const Reading *reading, Error *error)
{
    bool only_pings = reading->kind == &capture_reader && reading->facts.calls == 0;
    bool hindered = reading->tallies[TALLY_ENCRYPTED] > 0 || blame_snap_length(reading);
    if (history_calls(reading->history) + reading->tallies[TALLY_DESELECTED] > 0 &&
        !(only_pings && hindered))
        return true;
    explain(reading, error);
    const Inputs *inputs = reading->inputs;
    bool saw_smb =
        reading->tallies[TALLY_SMB_REQUESTS] > 0 || tallies_unread_smb(reading->tallies) > 0;
    const char *call = saw_smb ? "call" : "NFS call";
    if (inputs->interface)
        return error_prefix(error, "no usable %s on %s", call, text_safe(inputs->interface).text);
    if (inputs->state)
        return error_prefix(error, "no usable %s in %s", call, state_file_name(inputs->state));
    if (reading->parts.list.count == 1)
        return error_prefix(error, "no usable %s in %s", call, reading->parts.list.items->name);
    return error_prefix(error, "no usable %s in %zu files", call, reading->parts.list.count);
}

static bool read_keys(Keys *keys, const KeyFiles *files, Error *error)
{
    ARRAY_EACH(path, &files->keytabs)
        if (!keytab_add_file(&keys->keytab, *path, error))
            return false;
    ARRAY_EACH(path, &files->keylogs)
        if (!keylog_add_file(&keys->keylog, *path, error))
            return false;
    return true;
}

static bool read_all(Reading *reading, Error *error)
{
    const Inputs *inputs = reading->inputs;
    uint64_t settings = hash_bytes(bytes_of(inputs->filter ? inputs->filter : ""), inputs->servers);
    if (!resume_open(&reading->resume, inputs->state, reading->history, settings, error))
        return false;
    reading->kind = reader_at(inputs->interface ? 0 : reading->resume.reader_place);
    if (!inputs->interface && !find_parts(reading, error))
        return false;
    if (reading->parts.trace && *reading->parts.trace)
        return true;
    return reading->kind->read(reading, error) &&
           (inputs->only_saves || check_usable(reading, error));
}

bool input_read(const Inputs *inputs, History *history, uint64_t tallies[TALLY_COUNT], Error *error)
{
    Reading reading = {inputs, history, tallies, {.filter = inputs->filter, .tallies = tallies}};
    if (inputs->trace) {
        *inputs->trace = NULL;
        reading.parts.trace = inputs->count == 1 && !inputs->state ? inputs->trace : NULL;
    }
    reading.parts.keylog = &reading.keys.keylog;
    bool done = read_keys(&reading.keys, &inputs->keys, error) && read_all(&reading, error);
    resume_close(&reading.resume);
    parts_free(&reading.parts);
    keytab_free(&reading.keys.keytab);
    keylog_free(&reading.keys.keylog);
    return done;
}
