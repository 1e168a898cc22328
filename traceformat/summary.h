/* What a trace holds, known without reading its records. */
#pragma once

#include "base/memory.h"
#include "traceformat/record.h"

/* A host as text: an IP address, or an nfsdump label. Zero-filled, so that it can be a key. */
typedef struct Host {
    char text[48];
} Host;

typedef ARRAY(Host) HostList;

enum { SUMMARY_LIST_LIMIT = 1 << 19 }; /* clients, servers or credentials in one trace */

/* What preparing met and did. The numbers are part of the trace format: add only at the end. */
typedef enum Tally {
    TALLY_PACKETS,         /* or lines of text */
    TALLY_OTHER_PACKETS,   /* that carry no RPC */
    TALLY_DAMAGED_PACKETS, /* or lines: malformed, or cut before their payload */
    TALLY_SNAPPED_PACKETS, /* captured only in part */
    TALLY_REPEATED_PACKETS,
    TALLY_DROPPED_PACKETS, /* by the kernel, in a live capture */
    TALLY_GAPS,            /* in TCP streams */
    TALLY_GAP_BYTES,
    TALLY_UNFRAMED_BYTES,   /* passed over in search of a message's start */
    TALLY_LOST_DATAGRAMS,   /* whose IP fragments did not come together */
    TALLY_CUT_FILES,        /* inputs that end in the middle of a packet */
    TALLY_OVER_LIMIT,       /* anything skipped for passing a stated limit */
    TALLY_UNREADABLE_CALLS, /* NFS calls too short or too malformed to use */
    TALLY_UNREADABLE_REPLIES,
    TALLY_ENCRYPTED, /* krb5p calls and TLS connections that were not decrypted */
    TALLY_MOUNT_CALLS,
    TALLY_NFSACL_CALLS,
    TALLY_NLM_CALLS,
    TALLY_NSM_CALLS,
    TALLY_OTHER_CALLS,    /* other programs, and NFSv4 callbacks */
    TALLY_REJECTED_CALLS, /* refused by the RPC layer, and so never run */
    TALLY_DUPLICATES,     /* calls sent again */
    TALLY_DUPLICATE_REPLIES,
    TALLY_LONE_REPLIES, /* whose call was not captured */
    TALLY_UNANSWERED,
    TALLY_REORDERED, /* calls moved ahead of one that they raced with */
    TALLY_REPAIRS,
    TALLY_ORPHANS,        /* objects whose place was never seen */
    TALLY_RENAMED,        /* unsafe names that were replaced */
    TALLY_DESELECTED,     /* calls left out on request */
    TALLY_SKIPPED_INPUTS, /* members of an archive that are no capture */
    TALLY_ADJUSTMENTS,    /* inserted changes of mode, owner or extended attribute */
    TALLY_SIDE_LEFT_OUT,  /* NFSACL and NLM calls that the trace does not hold */
    TALLY_UNSEEN_STATE,   /* inserted opens, locks and unlocks */
    TALLY_UNKNOWN_SIZES,  /* initial files whose size was never seen */
    TALLY_TRANSLATED,     /* copies of calls from the other side of a NAT or proxy */
    TALLY_PNFS_CALLS,     /* I/O at a data server, recorded against the metadata server's file */
    TALLY_PNFS_LEFT_OUT,  /* such I/O that only went to a further mirror, or that failed */
    /* These are no counts. They are 0 where they do not apply. */
    TALLY_SNAP_LENGTH,
    TALLY_SNAP_LENGTH_NEEDED, /* to hold all that was cut, but for file data and listings */
    TALLY_OTHER_LINK_TYPE,    /* one of these five names the commonest of the other packets */
    TALLY_OTHER_ETHERTYPE,
    TALLY_OTHER_IP_PROTOCOL,
    TALLY_OTHER_UDP_PORT,
    TALLY_OTHER_TCP_PORT,
    /* Counts again. The first eight are the causes of TALLY_ENCRYPTED. */
    TALLY_TLS_NO_SECRET,
    TALLY_TLS_WRONG_SECRET,
    TALLY_TLS_NO_HANDSHAKE,
    TALLY_KRB5P_NO_KEYTAB,
    TALLY_KRB5P_WRONG_KEY,
    TALLY_KRB5P_NO_CONTEXT,
    TALLY_OTHER_CIPHER,
    TALLY_ENCRYPTED_GAPS,   /* cut or damaged: krb5p calls and replies, and runs of TLS records */
    TALLY_OTHER_TLS,        /* connections of which nothing suggests that they carry NFS */
    TALLY_UNOPENED_TICKETS, /* of Kerberos, for which the keytab has no key */
    TALLY_SMB_REQUESTS,     /* of SMB2 and SMB3, each part of a compound being one */
    TALLY_SMB_CALLS,        /* the trace's calls that were translated from them */
    TALLY_SMB_UPKEEP,       /* requests that need no call of their own */
    TALLY_SMB_LEASES,       /* from here to TALLY_SMB_OTHER: requests that have no counterpart */
    TALLY_SMB_NOTICES,
    TALLY_SMB_PIPES,
    TALLY_SMB_STREAMS,
    TALLY_SMB_SECURITY,
    TALLY_SMB_REFUSED,
    TALLY_SMB_OTHER,
    TALLY_SMB_BREAKS, /* of leases and oplocks, which the server sends unasked */
    TALLY_SMB1,       /* these three are not read */
    TALLY_SMB_ENCRYPTED,
    TALLY_SMB_COMPRESSED,
    TALLY_COUNT,
} Tally;

/* Where a tally names the cause of a failure, this says that there was none. */
#define NO_CAUSE TALLY_PACKETS

typedef struct Summary {
    Nanos start; /* of the capture, since 1970 */
    Nanos duration;
    uint64_t records; /* with repairs and each part of a COMPOUND */
    uint64_t calls;   /* as record_is_call counts them; `calls_by_op` has the side calls too */
    uint64_t calls_by_op[OP_COUNT];
    ObjectId objects; /* numbered 1 to this */
    uint64_t entries;
    uint64_t image_objects;
    uint64_t image_bytes;    /* of data */
    uint64_t image_apparent; /* with holes */
    uint64_t growth_bytes;
    uint64_t padding; /* names that the image's folders are filled out with: see Entry */
    /* It is, or was made from, a trace of format 1: that has no side calls and no padding, and
     * only a guess at where a sparse file's data lies. */
    bool from_format_1;
    bool modifies;
    bool anonymized;
    uint64_t tallies[TALLY_COUNT];
    char export[1025]; /* the traced path of the top folder; empty when not seen */
    HostList clients;
    HostList servers;
    ARRAY(Credential) credentials;
} Summary;

void summary_free(Summary *summary);
uint64_t summary_calls_to(const Summary *summary, NfsService service);
/* How many of SMB's requests have no counterpart in a trace. */
uint64_t tallies_untranslated(const uint64_t tallies[TALLY_COUNT]);
/* How many of its messages are of a kind that is not read. */
uint64_t tallies_unread_smb(const uint64_t tallies[TALLY_COUNT]);
/* Its key in JSON. */
const char *tally_name(Tally tally);
