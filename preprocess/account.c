#include "preprocess/account.h"

#include <ctype.h>
#include <inttypes.h>

#include "base/console/plural.h"
#include "base/units.h"
#include "preprocess/net/unopened.h"

typedef enum Topic {
    LOST,
    UNREADABLE,
    INFERRED,
    INSERTED,
    ADJUSTED,
    UNTRANSLATED,
    PASSED_OVER,
    TOPIC_COUNT,
    FIRST_HARMLESS = ADJUSTED, /* from here on they leave a capture clean */
} Topic;

static const char *const topic_names[TOPIC_COUNT] = {
    "lost", "unreadable", "inferred", "inserted", "adjusted", "left out", "passed over",
};

typedef enum Remedy {
    NO_REMEDY,
    LARGER_BUFFER,
    WHOLE_PACKETS,
    WHOLE_FILES,
    EARLIER_START,
    SEE_LIMITS,
    REMEDY_COUNT,
} Remedy;

static const char *const remedies[REMEDY_COUNT] = {
    [LARGER_BUFFER] = "To lose less, capture again with a larger buffer (tcpdump -B 262144), "
                      "to a fast local disk.",
    [WHOLE_PACKETS] = "To keep whole packets, capture again with a larger snap length "
                      "(tcpdump -s 0).",
    [WHOLE_FILES] = "A cut file was used as far as it goes. Stop the capture before you copy it.",
    [EARLIER_START] = "To see every name, start the capture before the clients mount.",
    [SEE_LIMITS] = "The limits are listed in docs/internals/decoding.md.",
};

typedef struct Remark {
    Tally tally;
    Topic topic;
    const char *one;
    const char *many;
    Remedy remedy;
} Remark;

static const Remark findings[] = {
    {TALLY_DROPPED_PACKETS, LOST, "packet dropped by the kernel", "packets dropped by the kernel",
     LARGER_BUFFER},
    {TALLY_GAPS, LOST, "gap in a TCP stream", "gaps in TCP streams", LARGER_BUFFER},
    {TALLY_GAP_BYTES, LOST, "byte in gaps", "bytes in gaps"},
    {TALLY_LOST_DATAGRAMS, LOST, "datagram lacks fragments", "datagrams lack fragments",
     LARGER_BUFFER},
    {TALLY_LONE_REPLIES, LOST, "call of which only the reply was seen",
     "calls of which only the reply was seen"},
    {TALLY_SNAPPED_PACKETS, LOST, "packet cut short", "packets cut short", WHOLE_PACKETS},
    {TALLY_CUT_FILES, LOST, "file cut short", "files cut short", WHOLE_FILES},
    {TALLY_UNREADABLE_CALLS, UNREADABLE, "call", "calls"},
    {TALLY_UNREADABLE_REPLIES, UNREADABLE, "reply", "replies"},
    {TALLY_DAMAGED_PACKETS, UNREADABLE, "damaged packet or line", "damaged packets or lines"},
    {TALLY_UNFRAMED_BYTES, UNREADABLE, "byte outside any message", "bytes outside any message"},
    {TALLY_ENCRYPTED, UNREADABLE, "encrypted call or connection", "encrypted calls or connections"},
    {TALLY_ENCRYPTED_GAPS, UNREADABLE, "gap in encrypted data", "gaps in encrypted data"},
    {TALLY_UNOPENED_TICKETS, UNREADABLE, "Kerberos ticket that the keytab does not open",
     "Kerberos tickets that the keytab does not open"},
    {TALLY_SMB1, UNREADABLE, "SMB1 call", "SMB1 calls"},
    {TALLY_SMB_ENCRYPTED, UNREADABLE, "encrypted SMB message", "encrypted SMB messages"},
    {TALLY_SMB_COMPRESSED, UNREADABLE, "compressed SMB message", "compressed SMB messages"},
    {TALLY_OVER_LIMIT, UNREADABLE, "item over a limit", "items over a limit", SEE_LIMITS},
    {TALLY_SKIPPED_INPUTS, UNREADABLE, "file that holds no capture", "files that hold no capture"},
    {TALLY_UNANSWERED, INFERRED, "outcome of a call with no reply",
     "outcomes of calls with no reply"},
    {TALLY_ORPHANS, INFERRED, "place for an object never named", "places for objects never named",
     EARLIER_START},
    {TALLY_REORDERED, INFERRED, "change of order between racing calls",
     "changes of order between racing calls"},
    {TALLY_RENAMED, INFERRED, "stand-in for an unsafe name", "stand-ins for unsafe names"},
    {TALLY_REPAIRS, INSERTED, "operation that the replies imply",
     "operations that the replies imply"},
    {TALLY_ADJUSTMENTS, ADJUSTED, "attribute change made outside NFS calls",
     "attribute changes made outside NFS calls"},
    {TALLY_UNSEEN_STATE, ADJUSTED, "open, lock or unlock that was not captured",
     "opens, locks or unlocks that were not captured"},
    {TALLY_PNFS_CALLS, ADJUSTED, "call to a pNFS data server", "calls to pNFS data servers"},
    {TALLY_SMB_BREAKS, UNTRANSLATED, "lease break", "lease breaks"},
    {TALLY_SMB_LEASES, UNTRANSLATED, "answer to a lease break", "answers to lease breaks"},
    {TALLY_SMB_NOTICES, UNTRANSLATED, "request for change notices", "requests for change notices"},
    {TALLY_SMB_PIPES, UNTRANSLATED, "request on a named pipe", "requests on named pipes"},
    {TALLY_SMB_STREAMS, UNTRANSLATED, "request on a stream", "requests on streams"},
    {TALLY_SMB_SECURITY, UNTRANSLATED, "request on a security descriptor",
     "requests on security descriptors"},
    {TALLY_SMB_REFUSED, UNTRANSLATED, "SMB request that failed as no NFS call would",
     "SMB requests that failed as no NFS call would"},
    {TALLY_SMB_OTHER, UNTRANSLATED, "other SMB request with no counterpart",
     "other SMB requests with no counterpart"},
    {TALLY_SMB_UPKEEP, PASSED_OVER, "SMB request that needs no call",
     "SMB requests that need no call"},
    {TALLY_TRANSLATED, PASSED_OVER, "copy of a call across a NAT or proxy",
     "copies of calls across a NAT or proxy"},
    {TALLY_PNFS_LEFT_OUT, PASSED_OVER, "mirrored, failed or server-to-server pNFS call",
     "mirrored, failed or server-to-server pNFS calls"},
    {TALLY_DUPLICATES, PASSED_OVER, "duplicate call", "duplicate calls"},
    {TALLY_DUPLICATE_REPLIES, PASSED_OVER, "duplicate reply", "duplicate replies"},
    {TALLY_REPEATED_PACKETS, PASSED_OVER, "repeated packet", "repeated packets"},
    {TALLY_REJECTED_CALLS, PASSED_OVER, "call refused by RPC", "calls refused by RPC"},
    {TALLY_SIDE_LEFT_OUT, PASSED_OVER, "NFSACL or NLM call", "NFSACL or NLM calls"},
    {TALLY_NSM_CALLS, PASSED_OVER, "NSM call", "NSM calls"},
    {TALLY_OTHER_CALLS, PASSED_OVER, "other RPC call", "other RPC calls"},
    {TALLY_OTHER_TLS, PASSED_OVER, "TLS connection on another port",
     "TLS connections on other ports"},
    {TALLY_OTHER_PACKETS, PASSED_OVER, "packet without RPC", "packets without RPC"},
    {TALLY_DESELECTED, PASSED_OVER, "call not selected", "calls not selected"},
};

/* Why traffic was not read. The count and its unit follow the cause. */
static const struct Obstruction {
    Tally tally;
    const char *cause;
    const char *unit;
    const char *advice;
} obstructions[] = {
    {TALLY_TLS_NO_SECRET, "no key log has the secrets of", "TLS connection",
     "Collect them with SSLKEYLOGFILE while you capture, and give that file with --keylog."},
    {TALLY_TLS_WRONG_SECRET, "the key log has wrong secrets for", "TLS connection",
     "Give --keylog the file as the client or the server wrote it."},
    {TALLY_TLS_NO_HANDSHAKE, "the capture lacks the handshake of", "TLS connection",
     "Start the capture before the clients connect, and capture both directions."},
    {TALLY_KRB5P_NO_KEYTAB, "no keytab was given for", "krb5p call",
     "Give the NFS server's keytab with --keytab."},
    {TALLY_KRB5P_WRONG_KEY, "the keytab has the wrong keys for", "krb5p call",
     "Give --keytab the key of nfs/SERVER, in the version that the clients' tickets were made "
     "for."},
    {TALLY_KRB5P_NO_CONTEXT, "the capture lacks the start of the Kerberos context of", "krb5p call",
     "Start the capture before the clients mount, and capture all their connections both ways."},
    {TALLY_OTHER_CIPHER, "an old or unknown cipher kept traffic from being decrypted in", "place",
     "Use AES with Kerberos, and TLS 1.3 or an AEAD suite of TLS 1.2."},
    {TALLY_ENCRYPTED_GAPS, "lost or damaged bytes kept data from being decrypted in", "place",
     "Capture whole packets and lose none: tcpdump -s 0 -B 262144."},
    {TALLY_SMB_ENCRYPTED, "SMB's encryption, which cannot be read, hides", "message",
     "While you capture, turn encryption off on the server and the share, and mount without seal. "
     "Signing can stay on."},
    {TALLY_SMB_COMPRESSED, "SMB's compression, which cannot be read, hides", "message",
     "While you capture, turn SMB compression off on the client or the server."},
    {TALLY_SMB1, "SMB1 (CIFS), which cannot be read, carries", "call",
     "Let the clients use SMB 2 or later, as with the mount option vers=3."},
};

bool account_explain_encryption(const uint64_t tallies[TALLY_COUNT], Error *error)
{
    const struct Obstruction *commonest = obstructions;
    for (size_t i = 1; i < COUNT_OF(obstructions); i++)
        if (tallies[obstructions[i].tally] > tallies[commonest->tally])
            commonest = &obstructions[i];
    error_set(error, "%s%s %s",
              commonest->tally == TALLY_SMB1 || commonest->tally == TALLY_SMB_COMPRESSED
                  ? ""
                  : "the traffic is encrypted, and ",
              commonest->cause, plural(tallies[commonest->tally], commonest->unit).text);
    return error_hint(error, "%s", commonest->advice);
}

static void print_obstructions(FILE *stream, const uint64_t *tallies)
{
    for (size_t i = 0; i < COUNT_OF(obstructions); i++) {
        const struct Obstruction *each = &obstructions[i];
        if (tallies[each->tally] > 0)
            fprintf(stream, "  %c%s %s. %s\n", toupper(each->cause[0]), each->cause + 1,
                    plural(tallies[each->tally], each->unit).text, each->advice);
    }
}

static bool has_topic(const Summary *summary, Topic topic)
{
    for (size_t i = 0; i < COUNT_OF(findings); i++)
        if (findings[i].topic == topic && summary->tallies[findings[i].tally] > 0)
            return true;
    return false;
}

/* A few such packets are in any capture. Many may be NFS in a wrapping that is not read. */
static void print_commonest_other(FILE *stream, const uint64_t *tallies)
{
    const ObstacleName name = unopened_name(tallies);
    if (name.text[0] && tallies[TALLY_OTHER_PACKETS] > tallies[TALLY_PACKETS] / 10)
        fprintf(stream, " (most often %s)", name.text);
}

static void print_findings(FILE *stream, const uint64_t *tallies, Topic topic)
{
    const char *separator = "";
    for (size_t i = 0; i < COUNT_OF(findings); i++) {
        uint64_t count = tallies[findings[i].tally];
        if (findings[i].topic != topic || count == 0)
            continue;
        fprintf(stream, "%s%s %s", separator, units_count(count).text,
                count == 1 ? findings[i].one : findings[i].many);
        if (findings[i].tally == TALLY_OTHER_PACKETS)
            print_commonest_other(stream, tallies);
        separator = ", ";
    }
}

static bool is_one_way(const Summary *summary)
{
    uint64_t unanswered = summary->tallies[TALLY_UNANSWERED];
    return unanswered > 0 && unanswered >= summary->calls - summary->calls / 10;
}

/* Races and changes made on the server explain a few repairs in a whole capture. */
static bool seems_misread(const Summary *summary)
{
    enum { FEW_REPAIRS = 10, CALLS_FOR_A_REPAIR = 50 };
    uint64_t few = MAX(FEW_REPAIRS, summary->calls / CALLS_FOR_A_REPAIR);
    return summary->tallies[TALLY_REPAIRS] > few && summary->tallies[TALLY_UNANSWERED] <= few &&
           !has_topic(summary, LOST) && !has_topic(summary, UNREADABLE);
}

static void print_snap_advice(FILE *stream, const uint64_t *tallies)
{
    fprintf(
        stream,
        "  Packets were cut at %" PRIu64 " bytes. Capture again with tcpdump -s %" PRIu64
        " to hold the calls and replies seen here, or with tcpdump -s 0 to keep listings too.\n",
        tallies[TALLY_SNAP_LENGTH], tallies[TALLY_SNAP_LENGTH_NEEDED]);
}

static void print_remedies(FILE *stream, const Summary *summary)
{
    bool given[REMEDY_COUNT] = {[NO_REMEDY] = true};
    if (is_one_way(summary)) {
        fputs("  The capture holds one direction only: calls, but not their replies. Capture both "
              "directions: `host filer`, not `dst host filer`, and mirror what the port sends and "
              "receives.\n",
              stream);
        given[EARLIER_START] = true; /* names are tied to objects by replies */
    } else if (seems_misread(summary)) {
        fputs("  Nothing was lost, yet many operations had to be inserted, so the capture was "
              "probably misread. It may show calls twice, as around a proxy that rewrites them, or "
              "lack some clients or servers. Capture on the server's own interface.\n",
              stream);
    }
    print_obstructions(stream, summary->tallies);
    if (summary->tallies[TALLY_SNAP_LENGTH_NEEDED] > 0) {
        print_snap_advice(stream, summary->tallies);
        given[WHOLE_PACKETS] = true;
        given[EARLIER_START] |= summary->export[0] != '\0'; /* the mount was seen */
    }
    for (size_t i = 0; i < COUNT_OF(findings); i++) {
        Remedy remedy = findings[i].remedy;
        if (summary->tallies[findings[i].tally] > 0 && !given[remedy]) {
            fprintf(stream, "  %s\n", remedies[remedy]);
            given[remedy] = true;
        }
    }
}

static void print_clean(FILE *stream, const Summary *summary)
{
    fputs("Capture quality: clean", stream);
    for (Topic topic = FIRST_HARMLESS; topic < TOPIC_COUNT; topic++) {
        if (!has_topic(summary, topic))
            continue;
        fprintf(stream, "; %s ", topic_names[topic]);
        print_findings(stream, summary->tallies, topic);
    }
    fputs(".\n", stream);
}

void account_print_untranslated(FILE *stream, const uint64_t tallies[TALLY_COUNT])
{
    print_findings(stream, tallies, UNTRANSLATED);
}

bool account_is_clean(const Summary *summary)
{
    for (Topic topic = 0; topic < FIRST_HARMLESS; topic++)
        if (has_topic(summary, topic))
            return false;
    return true;
}

void account_print(FILE *stream, const Summary *summary)
{
    if (account_is_clean(summary)) {
        print_clean(stream, summary);
        return;
    }
    fputs("Capture quality:\n", stream);
    for (Topic topic = 0; topic < TOPIC_COUNT; topic++) {
        if (!has_topic(summary, topic))
            continue;
        fprintf(stream, "  %-12s ", topic_names[topic]);
        print_findings(stream, summary->tallies, topic);
        fputc('\n', stream);
    }
    print_remedies(stream, summary);
}
