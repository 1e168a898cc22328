#include "tools/report/mount_report.h"

#include "tools/report/pages/page.h"

/* Below this share of the calls played, the kernel has kept some from the server. */
#define REACHED_SHARE 0.95

enum { KIND_OPS = 4, KIND_NAMES = 5 };

/* The kinds of call that a client can answer from its caches. Changes always reach the server. */
static const struct CallKind {
    const char *key;
    const char *noun;
    Op ops[KIND_OPS];
    const char *names[2][KIND_NAMES]; /* the kernel's, for NFS and SMB, like the advice */
    const char *advice[2];
} kinds[] = {
    {"attributes",
     "calls for attributes, names and rights",
     {OP_GETATTR, OP_LOOKUP, OP_ACCESS, OP_LOOKUPP},
     {{"getattr", "lookup", "access", "lookupp"}, {"queryinfos"}},
     {"actimeo=0,lookupcache=none", "actimeo=0,nolease,nohandlecache"}},
    {"reads",
     "reads",
     {OP_READ, OP_READ_PLUS},
     {{"read", "read_plus"}, {"reads"}},
     {NULL, "cache=none"}},
    {"writes", "writes", {OP_WRITE}, {{"write"}, {"writes"}}, {"sync", "cache=none"}},
    {"listings",
     "listings",
     {OP_READDIR, OP_READDIRPLUS},
     {{"readdir", "readdirplus"}, {"querydirectories"}},
     {NULL, "nohandlecache"}},
    {"links", "reads of a link", {OP_READLINK}, {{"readlink"}}},
};

json_t *mount_report_facts(const MountFacts *facts)
{
    return json_pack(
        "{s:o, s:o, s:o, s:o, s:b, s:b, s:[]}", "file_system", json_safe(facts->file_system),
        "source", json_safe(facts->source), "mount_point", json_safe(facts->mount_point), "options",
        json_safe(facts->options), "direct", facts->is_direct && !facts->direct_refused, "io_uring",
        facts->uses_ring, "notes");
}

static void add_kind(json_t *mount, const Result *result, const struct CallKind *kind)
{
    const MountFacts *facts = &result->mount;
    size_t protocol = mount_protocol(facts) == MOUNT_OF_SMB;
    uint64_t played = 0;
    uint64_t sent = 0;
    for (size_t i = 0; i < KIND_OPS && kind->ops[i] != OP_NULL; i++)
        played += result->by_op[kind->ops[i]].latency.count;
    for (size_t i = 0; i < KIND_NAMES && kind->names[protocol][i]; i++)
        sent += call_counts_of(&facts->sent, kind->names[protocol][i]);
    if (!kind->names[protocol][0] || played == 0)
        return;
    json_object_set_new(
        field(mount, "reached"), kind->key,
        json_pack("{s:o, s:o}", "played", json_count(played), "sent", json_count(sent)));
    if ((double)sent >= REACHED_SHARE * (double)played)
        return;

    const char *options = kind->advice[protocol];
    char advice[128] = "No mount option changes that.";
    if (!facts->is_direct)
        snprintf(advice, sizeof advice, "Leave out direct=0 to bypass its caches.");
    else if (options)
        snprintf(advice, sizeof advice, "Mount with %s to close the gap.", options);
    document_note(mount,
                  "The kernel's client sent %s calls for the %s %s that were played, which "
                  "flatters the server. %s",
                  units_count(sent).text, units_count(played).text, kind->noun, advice);
}

static void add_counts(json_t *mount, const Result *result)
{
    const CallCounts *sent = &result->mount.sent;
    json_t *by_op = json_object();
    uint64_t total = 0;
    for (uint32_t i = 0; i < sent->count; i++) {
        if (sent->items[i].calls > 0)
            json_object_set_new(by_op, text_safe(sent->items[i].name).text,
                                json_count(sent->items[i].calls));
        total += sent->items[i].calls;
    }
    json_object_update_new(mount, json_pack("{s:o, s:o, s:{}}", "sent_calls", json_count(total),
                                            "sent_by_op", by_op, "reached"));
    for (size_t i = 0; i < COUNT_OF(kinds); i++)
        add_kind(mount, result, &kinds[i]);
}

void mount_report_add(json_t *document, const Result *result)
{
    const MountFacts *facts = &result->mount;
    if (!facts->file_system[0])
        return;
    json_t *mount = mount_report_facts(facts);
    if (facts->sent.count > 0)
        add_counts(mount, result);
    json_object_set_new(mount, "shortfalls", json_copy(field(mount, "notes")));
    if (facts->sent.count == 0 && mount_protocol(facts) != MOUNT_OF_OTHER && result->engines > 0)
        document_note(mount, "What reached the server is not known: the kernel's counters were out "
                             "of reach, or several ranks shared them.");
    if (result->wrong_answers.count > 0 && mount_protocol(facts) != MOUNT_OF_OTHER)
        document_note(mount,
                      "The wrong answers may be those of the kernel's caches, and not the "
                      "server's. To rule that out, mount with %s.",
                      kinds->advice[mount_protocol(facts) == MOUNT_OF_SMB]);
    if (facts->direct_refused)
        document_note(mount,
                      "The file system refuses direct I/O. Data was flushed and dropped from the "
                      "cache after each call instead, and may still have been cached on the way.");
    if (!facts->is_direct)
        document_note(mount, "With direct=0, this host's caches served what they could.");
    json_object_set_new(document, "mount", mount);
}

char *mount_report_describe(const json_t *mount)
{
    char *text;
    if (asprintf(&text, "%s from %s (%s)", field_text(mount, "file_system"),
                 field_text(mount, "source"), field_text(mount, "options")) < 0)
        memory_exhausted();
    return text;
}

void mount_report_note_unlike(json_t *comparison)
{
    size_t mounts = 0;
    JSON_EACH(server, field(comparison, "servers"))
        mounts += field(server, "mount") != NULL;
    JSON_EACH(server, field(comparison, "servers")) {
        if (field(server, "mount") && mounts < json_array_size(field(comparison, "servers")))
            document_note(comparison,
                          "%s went through the kernel (%s), and not every other server did. The "
                          "difference includes the "
                          "kernel client's own time and its own calls.",
                          page_server_name(server), field_text(server, "mount.file_system"));
        JSON_EACH(note, field(server, "mount.notes"))
            document_note(comparison, "%s: %s", page_server_name(server), field_text(note, ""));
    }
}
