#include "traceformat/summary.h"

#include "traceformat/codec.h"

/* The summary's first list. Add only at the end. */
typedef enum Fact {
    FACT_START,
    FACT_DURATION,
    FACT_RECORDS,
    FACT_CALLS,
    FACT_OBJECTS,
    FACT_ENTRIES,
    FACT_IMAGE_OBJECTS,
    FACT_IMAGE_BYTES,
    FACT_IMAGE_APPARENT,
    FACT_GROWTH_BYTES,
    FACT_MODIFIES,
    FACT_ANONYMIZED,
    FACT_PADDING,
    FACT_FROM_FORMAT_1,
    FACT_COUNT,
} Fact;

void summary_free(Summary *summary)
{
    ARRAY_FREE(&summary->clients);
    ARRAY_FREE(&summary->servers);
    ARRAY_FREE(&summary->credentials);
}

uint64_t summary_calls_to(const Summary *summary, NfsService service)
{
    uint64_t calls = 0;
    for (Op op = OP_NULL; op < OP_COUNT; op++)
        calls = add_saturating(calls, op_service(op) == service ? summary->calls_by_op[op] : 0);
    return calls;
}

static uint64_t sum_tallies(const uint64_t tallies[TALLY_COUNT], Tally first, Tally last)
{
    uint64_t sum = 0;
    for (Tally tally = first; tally <= last; tally++)
        sum = add_saturating(sum, tallies[tally]);
    return sum;
}

uint64_t tallies_untranslated(const uint64_t tallies[TALLY_COUNT])
{
    return sum_tallies(tallies, TALLY_SMB_LEASES, TALLY_SMB_OTHER);
}

uint64_t tallies_unread_smb(const uint64_t tallies[TALLY_COUNT])
{
    return sum_tallies(tallies, TALLY_SMB1, TALLY_SMB_COMPRESSED);
}

const char *tally_name(Tally tally)
{
    static const char *const names[TALLY_COUNT] = {
        "packets",
        "other_packets",
        "damaged_packets",
        "snapped_packets",
        "repeated_packets",
        "dropped_packets",
        "gaps",
        "gap_bytes",
        "unframed_bytes",
        "lost_datagrams",
        "cut_files",
        "over_limit",
        "unreadable_calls",
        "unreadable_replies",
        "encrypted",
        "mount_calls",
        "nfsacl_calls",
        "nlm_calls",
        "nsm_calls",
        "other_calls",
        "rejected_calls",
        "duplicates",
        "duplicate_replies",
        "lone_replies",
        "unanswered",
        "reordered",
        "repairs",
        "orphans",
        "renamed",
        "deselected",
        "skipped_inputs",
        "adjustments",
        "side_calls_left_out",
        "unseen_state",
        "unknown_sizes",
        "translated_calls",
        "pnfs_calls",
        "pnfs_calls_left_out",
        "snap_length",
        "snap_length_needed",
        "other_link_type",
        "other_ethertype",
        "other_ip_protocol",
        "other_udp_port",
        "other_tcp_port",
        "tls_no_secret",
        "tls_wrong_secret",
        "tls_no_handshake",
        "krb5p_no_keytab",
        "krb5p_wrong_key",
        "krb5p_no_context",
        "other_cipher",
        "encrypted_gaps",
        "other_tls",
        "unopened_tickets",
        "smb_requests",
        "smb_calls",
        "smb_upkeep",
        "smb_leases",
        "smb_notices",
        "smb_pipes",
        "smb_streams",
        "smb_security",
        "smb_refused",
        "smb_other",
        "smb_breaks",
        "smb1",
        "smb_encrypted",
        "smb_compressed",
    };
    return names[tally];
}

static void pack_numbers(Packer *packer, const uint64_t *numbers, size_t count)
{
    pack_number(packer, count);
    for (size_t i = 0; i < count; i++)
        pack_number(packer, numbers[i]);
}

/* A shorter list leaves the rest zero; what a longer one adds is passed over. */
static void unpack_numbers(Unpacker *in, uint64_t *numbers, size_t count)
{
    uint64_t stored = unpack_number(in);
    for (uint64_t i = 0; i < stored && !in->failed; i++) {
        uint64_t number = unpack_number(in);
        if (i < count)
            numbers[i] = number;
    }
}

static void pack_hosts(Packer *packer, const HostList *hosts)
{
    pack_number(packer, hosts->count);
    ARRAY_EACH(host, hosts)
        pack_bytes(packer, bytes_of(host->text));
}

static void unpack_hosts(Unpacker *in, HostList *hosts)
{
    for (uint64_t left = unpack_upto(in, SUMMARY_LIST_LIMIT); left > 0 && !in->failed; left--) {
        Host host = {{0}};
        bytes_copy((uint8_t *)host.text, unpack_bytes(in, sizeof host.text - 1));
        ARRAY_PUSH(hosts, host);
    }
}

void credential_pack(Packer *packer, const Credential *who)
{
    pack_number(packer, who->uid);
    pack_number(packer, who->gid);
    pack_number(packer, who->group_count);
    for (uint32_t i = 0; i < who->group_count; i++)
        pack_number(packer, who->groups[i]);
}

Credential credential_unpack(Unpacker *in)
{
    Credential who = {.uid = (uint32_t)unpack_upto(in, UINT32_MAX)};
    who.gid = (uint32_t)unpack_upto(in, UINT32_MAX);
    who.group_count = (uint32_t)unpack_upto(in, GROUP_LIMIT);
    for (uint32_t i = 0; i < who.group_count; i++)
        who.groups[i] = (uint32_t)unpack_upto(in, UINT32_MAX);
    return who;
}

/* Later tallies are left off while they are zero, so that a new one changes no trace's checksum. */
static size_t tallies_to_pack(const uint64_t tallies[TALLY_COUNT])
{
    size_t count = TALLY_COUNT;
    while (count > TALLY_OTHER_TCP_PORT + 1 && tallies[count - 1] == 0)
        count--;
    return count;
}

void summary_pack(Packer *packer, const Summary *summary)
{
    const uint64_t facts[FACT_COUNT] = {
        [FACT_START] = (uint64_t)(summary->start / MICROSECOND),
        [FACT_DURATION] = (uint64_t)(summary->duration / MICROSECOND),
        [FACT_RECORDS] = summary->records,
        [FACT_CALLS] = summary->calls,
        [FACT_OBJECTS] = summary->objects,
        [FACT_ENTRIES] = summary->entries,
        [FACT_IMAGE_OBJECTS] = summary->image_objects,
        [FACT_IMAGE_BYTES] = summary->image_bytes,
        [FACT_IMAGE_APPARENT] = summary->image_apparent,
        [FACT_GROWTH_BYTES] = summary->growth_bytes,
        [FACT_MODIFIES] = summary->modifies,
        [FACT_ANONYMIZED] = summary->anonymized,
        [FACT_PADDING] = summary->padding,
        [FACT_FROM_FORMAT_1] = summary->from_format_1,
    };
    pack_numbers(packer, facts, FACT_COUNT);
    pack_numbers(packer, summary->calls_by_op, OP_COUNT);
    pack_numbers(packer, summary->tallies, tallies_to_pack(summary->tallies));
    pack_bytes(packer, bytes_of(summary->export));
    pack_hosts(packer, &summary->clients);
    pack_hosts(packer, &summary->servers);
    pack_number(packer, summary->credentials.count);
    ARRAY_EACH(who, &summary->credentials)
        credential_pack(packer, who);
}

static Nanos from_microseconds(uint64_t microseconds)
{
    return (Nanos)MIN(microseconds, INT64_MAX / MICROSECOND) * MICROSECOND;
}

bool summary_unpack(Unpacker *in, Summary *summary)
{
    uint64_t facts[FACT_COUNT] = {0};
    unpack_numbers(in, facts, FACT_COUNT);
    *summary = (Summary){
        .start = from_microseconds(facts[FACT_START]),
        .duration = from_microseconds(facts[FACT_DURATION]),
        .records = facts[FACT_RECORDS],
        .calls = facts[FACT_CALLS],
        .objects = (ObjectId)facts[FACT_OBJECTS],
        .entries = facts[FACT_ENTRIES],
        .image_objects = facts[FACT_IMAGE_OBJECTS],
        .image_bytes = facts[FACT_IMAGE_BYTES],
        .image_apparent = facts[FACT_IMAGE_APPARENT],
        .growth_bytes = facts[FACT_GROWTH_BYTES],
        .modifies = facts[FACT_MODIFIES],
        .anonymized = facts[FACT_ANONYMIZED],
        .padding = facts[FACT_PADDING],
        .from_format_1 = facts[FACT_FROM_FORMAT_1],
    };
    unpack_numbers(in, summary->calls_by_op, OP_COUNT);
    unpack_numbers(in, summary->tallies, TALLY_COUNT);
    bytes_copy((uint8_t *)summary->export, unpack_bytes(in, sizeof summary->export - 1));
    unpack_hosts(in, &summary->clients);
    unpack_hosts(in, &summary->servers);
    for (uint64_t left = unpack_upto(in, SUMMARY_LIST_LIMIT); left > 0 && !in->failed; left--)
        ARRAY_PUSH(&summary->credentials, credential_unpack(in));
    for (Op op = OP_NULL; op < OP_COUNT; op++)
        if (summary->calls_by_op[op] && !op_name(op))
            return false;
    return !in->failed && facts[FACT_OBJECTS] >= TOP_OBJECT && facts[FACT_OBJECTS] < UINT32_MAX &&
           summary->padding < UINT32_MAX && summary->duration <= 2 * NEVER;
}
