/* What a run measured. Plain data with no pointers, so that it can be merged and sent. */
#pragma once

#include "base/distinct.h"
#include "base/error.h"
#include "base/histogram.h"
#include "replay/result/adaptation.h"
#include "replay/result/mount_facts.h"
#include "replay/result/wire_facts.h"
#include "traceformat/source.h"
#include "traceformat/summary.h"

enum { TIMELINE_POINTS = 240, FINDING_LIMIT = 20, MISMATCH_KIND_LIMIT = 64, CLIENT_LIMIT = 4096 };

enum { PAGE_SIZE_BITS = 12, SLOWEST_LIMIT = 10, LOAD_LIMIT = 32 };

/* A call sent later than this after its planned time counts as delayed. */
#define DELAYED_AFTER MILLISECOND

typedef struct OpCounts {
    uint64_t matched;
    uint64_t mismatched;
    uint64_t skipped; /* not sent */
    uint64_t failed;  /* never answered */
} OpCounts;

typedef struct OpResult {
    OpCounts counts;
    uint64_t retransmitted;
    uint64_t translated; /* sent as its nearest equivalent in the target's version */
    uint64_t lone_calls; /* sent with at most one other in flight */
    double lone_latency; /* the sum of the lone calls' latencies */
    Histogram latency;
    Histogram traced_latency;
} OpResult;

/* Whether a status is the traced one. If it differs for a reason that is ours or the traced
 * server's, not the target's, it is excused: each value between the first and the last is a reason.
 */
typedef enum Match {
    MATCH_EXACT,
    EXCUSED_TRACED_TROUBLE,
    EXCUSED_UNEXPLAINED,
    EXCUSED_ONE_IDENTITY,
    EXCUSED_TWO_ERRORS,
    EXCUSED_REMOVED_OBJECT,
    EXCUSED_NOTHING_TO_CANCEL,
    EXCUSED_TRANSLATED_OPEN,
    EXCUSED_TRANSLATED_SEEK,
    EXCUSED_RAN_TWICE,
    EXCUSED_LOST_STATE,
    MATCH_NONE,
} Match;

typedef enum SkipReason {
    SKIP_MISSING_OBJECT, /* the call that should have made its object failed */
    SKIP_UNSAFE_NAME,
    SKIP_NEEDS_IDENTITY, /* a change that was refused to a user whom we cannot be */
    SKIP_NO_EQUIVALENT,
    SKIP_TRACED_TROUBLE, /* a change that the traced server put off or could not make */
    SKIP_UNDECODED,
    SKIP_CUT_OFF, /* due, but still waiting its turn when the run ended */
    SKIP_UPKEEP,  /* of sessions and delegations, or a try in vain: the engine's own business */
    SKIP_REASON_COUNT,
} SkipReason;

typedef enum Event {
    EVENT_RECONNECT,
    EVENT_RETRANSMIT,
    EVENT_JUKEBOX,
    EVENT_SHORT_READ,
    EVENT_SHORT_WRITE,
    EVENT_SPLIT, /* larger than the server takes in one call */
    EVENT_FRAGMENTED_REPLY,
    EVENT_VERIFIER_CHANGE,
    EVENT_MALFORMED_REPLY,
    EVENT_STRAY_REPLY,
    EVENT_LISTING_RESTART,
    EVENT_EXCUSED, /* all of `excused` */
    EVENT_REPAIR_SENT,
    EVENT_REPAIR_FAILED,
    EVENT_SESSION_RECOVERY,
    EVENT_WARMUP_MISMATCH,
    EVENT_COUNT,
} Event;

typedef enum Limit {
    LIMIT_SCHEDULE,
    LIMIT_SERVER,
    LIMIT_DEPENDENCIES,
    LIMIT_GENERATOR,
    LIMIT_UNKNOWN
} Limit;

/* Why records that were due did not go out. */
typedef enum Wait {
    WAIT_NONE,         /* none was due */
    WAIT_SERVER,       /* calls in flight were at --depth, or the server took no more */
    WAIT_DEPENDENCIES, /* all that were due waited for others */
    WAIT_WINDOW,       /* the look-ahead window was full of records that waited for others */
    WAIT_SOURCE,       /* the next record had not been read or made yet */
    WAIT_PEERS,        /* nothing was in flight, and a record waited for another engine's */
    WAIT_COUNT,
} Wait;

typedef struct MismatchKind {
    Op op;
    Status expected;
    Status got;
    uint64_t count;
} MismatchKind;

/* The last call before a finding that decided what was expected there. */
typedef struct EarlierCall {
    uint64_t record; /* 0 if none is known: the initial image decided it, or the load is no trace */
    Op op;
    char path[2048];
} EarlierCall;

/* A mismatch, a wrong answer that --verify found, or a slow or unanswered call, spelled out. Texts
 * are safe to print. */
typedef struct Finding {
    uint64_t record; /* its number in its own load, from 1; 0 while the tree is built or checked */
    Op op;
    uint32_t stream; /* which copy */
    ObjectId object; /* as the run numbers it; with `name`, it gives `path` */
    char name[1024];
    char path[2048];
    char aspect[24]; /* "status", "size", "data"... */
    char expected[320];
    char got[320];
    Nanos sent; /* of a slow or unanswered call, since the start */
    Nanos latency;

    /* What was wrong, for finding the earlier call. */
    ObjectId subject;   /* if that is not `object` */
    uint64_t name_hash; /* of the record's name, or of the listed one */
    uint64_t offset;    /* of the first wrong byte */
    bool follows_all;   /* it is from reading the tree back after all of the load's records */
    EarlierCall earlier;
} Finding;

typedef struct Findings {
    uint64_t count; /* the first FINDING_LIMIT are kept */
    Finding first[FINDING_LIMIT];
} Findings;

typedef struct TimelinePoint {
    uint64_t ops; /* answered in this interval */
    uint64_t bytes;
    uint64_t delayed;
    Nanos latency_sum;
    Nanos latency_max;
    Nanos lateness_sum;
} TimelinePoint;

typedef struct Timeline {
    Nanos interval; /* a millisecond, doubled as often as the run's length requires */
    uint32_t count;
    TimelinePoint points[TIMELINE_POINTS];
} Timeline;

/* One traced client, from its first call to its last reply, in the copy where that took longest. */
typedef struct ClientResult {
    Host address;
    uint64_t calls; /* answered, in all copies */
    Nanos traced;
    Nanos elapsed;
} ClientResult;

/* One load of the plan, in all copies. The times leave side calls out. */
typedef struct LoadResult {
    OpCounts by_op[OP_COUNT];
    uint64_t bytes_read;
    uint64_t bytes_written;
    Histogram latency;
    Histogram response;
} LoadResult;

/* Where the time went along a chain of calls in which each waited for the one before. */
typedef struct CriticalPath {
    Nanos thinking;
    Nanos waiting[OP_COUNT];
    Nanos elsewhere; /* waiting for another engine's call */
} CriticalPath;

/* Where the clients of one copy were divided among engines or ranks. */
typedef struct PeerWaits {
    bool shared;
    uint64_t messages; /* that the engines sent each other, one for each record and addressee */
    uint64_t calls;    /* that waited for one */
    double waited;     /* in all */
} PeerWaits;

/* The whole rounds of a loop that was paced by its clients. */
typedef struct RoundTimes {
    uint64_t count;
    double elapsed; /* sums, like the next */
    double traced;
} RoundTimes;

static inline void round_times_add(RoundTimes *into, const RoundTimes *from)
{
    into->count += from->count;
    into->elapsed += from->elapsed;
    into->traced += from->traced;
}

typedef enum Work { WORK_READ, WORK_WRITTEN, WORK_LISTED, WORK_COUNT } Work;

/* What the server did for the records whose turn came, against what the traced server did. */
typedef struct Fidelity {
    uint64_t traced[WORK_COUNT]; /* bytes, or entries */
    uint64_t replayed[WORK_COUNT];
    uint64_t side_calls_left_out; /* that went with them, and that the traces do not hold */
    uint64_t smb_calls_left_out;  /* likewise, for lack of a counterpart */
    uint64_t side_calls_cut_off;
    uint64_t side_calls_retried;   /* skipped, since the trace also has the try that worked */
    uint64_t repair_bytes;         /* written beside the traced ones */
    uint64_t acl_stand_ins;        /* ACL calls that went as GETATTR or SETATTR */
    uint64_t tallies[TALLY_COUNT]; /* of one copy of each trace, like `padding` */
    uint64_t padding;
    bool unpadded;      /* `padding` was left out on request */
    bool from_format_1; /* as in Summary */
} Fidelity;

typedef enum Settled { SETTLED_NOT_ASKED, SETTLED_UNKNOWN, SETTLED_NO, SETTLED_YES } Settled;

typedef struct Steadiness {
    Settled settled;
    double rounds; /* of a loop */
    double range;  /* of the figure that was judged, as shares of its mean */
    double trend;
} Steadiness;

typedef struct Result {
    LoadKind load_kind;
    Nanos elapsed;
    Nanos traced_elapsed; /* until the last of the answered calls was answered in the capture */
    bool paced;           /* by its clients */
    bool cut_off;         /* a paced run ended before its clients did */
    CriticalPath critical_path; /* of a paced run: the one that ended it */
    RoundTimes round_times;
    uint32_t client_count; /* of all the traces; the first CLIENT_LIMIT are in `by_client` */
    ClientResult by_client[CLIENT_LIMIT];
    uint32_t load_count; /* of those in `by_load`: the first LOAD_LIMIT */
    LoadResult by_load[LOAD_LIMIT];
    bool timed;      /* records were sent at planned times, not at full speed */
    Nanos scheduled; /* the planned length; 0 at full speed */
    OpCounts ops;
    OpCounts side_ops; /* these are in `by_op` and among the mismatches, and in no other figure */
    uint64_t bytes_read;
    uint64_t bytes_written;
    Fidelity fidelity;
    uint64_t delayed;
    Histogram latency;  /* on the wire: from the actual send to the reply's arrival */
    Histogram lateness; /* from the planned to the actual send; zeros at full speed */
    Histogram response; /* from the planned send until the reply was taken in */
    Histogram traced_latency;
    OpResult by_op[OP_COUNT];
    uint64_t skips[SKIP_REASON_COUNT];
    bool cut_off_is_estimated; /* too many calls were overdue to count them one by one */
    uint64_t events[EVENT_COUNT];
    uint64_t excused[MATCH_NONE];
    uint64_t adaptations[ADAPTATION_COUNT]; /* with those of building the image */
    Timeline timeline;
    Steadiness steadiness;

    uint32_t mismatch_kind_count;
    MismatchKind mismatch_kinds[MISMATCH_KIND_LIMIT];
    Findings mismatches;
    bool verified;
    uint64_t verified_bytes;
    uint64_t unverified_holes; /* bytes of an image */
    Findings wrong_answers;
    bool stopped_at_finding;
    Findings unanswered;
    Findings slowest; /* SLOWEST_LIMIT of them, in no order */
    Nanos slow_above; /* the least latency among those, once there are so many */

    PeerWaits peers;
    Nanos waits[WAIT_COUNT];
    Nanos at_limit;       /* how long --depth or --window held back a record that was due */
    Nanos short_of_slots; /* how long a call waited for a slot of its session */
    Nanos busy;           /* CPU time of the engine's busiest thread */
    Nanos queued;         /* the longest that one of its threads was kept waiting for a processor */
    Nanos starved;        /* how long the server had nearly nothing to do while we worked */
    double own_lateness;  /* the part of all lateness that neither server nor trace explains */
    Limit limited_by;
    Limit likely_limit;     /* the same, but with a guess for a run that is too short to tell */
    char limit_advice[400]; /* a sentence: what limited the rate, and what would lift it */

    Version version;
    MountFacts mount;
    WireFacts wire;
    uint32_t engines; /* in one process; the most of any rank */
    uint32_t depth;
    uint32_t window;
    uint32_t connections;
    uint32_t slots; /* of a session; 0 over NFSv3 */
    uint32_t clients;
    bool one_identity; /* every call was sent as `identity_uid` */
    uint32_t identity_uid;
    uint64_t image_objects;
    uint64_t image_bytes;
    Nanos image_elapsed;
    double compressible; /* of the data, like the next; an image decides them for its runs */
    double duplicate;
    uint64_t warmup_ops;
    uint64_t touched_objects;
    uint64_t touched_bytes; /* in distinct 4 KiB pages, estimated to about 1% */
    Distinct pages;
    Distinct objects; /* for adding up those of engines that share a copy */
    bool complete;    /* false when the run was cut short */
    char folder[256]; /* in the export */
    bool kept;
    bool server_silent;
} Result;

static inline uint64_t op_counts_total(const OpCounts *counts)
{
    return counts->matched + counts->mismatched + counts->skipped + counts->failed;
}

void op_counts_add(OpCounts *into, const OpCounts *from);
Finding finding_of(const Record *record);
/* Room for one more finding about the record, zeroed; NULL when it is only counted. */
Finding *findings_add(Findings *findings, const Record *record);
void findings_merge(Findings *into, const Findings *from);
/* Keeps it among the slowest, in place of a faster one. Its latency must be above `slow_above`. */
void result_note_slow(Result *result, const Finding *call);
void result_count_mismatches(Result *result, MismatchKind kind);
/* The point that holds a time, counted from the start. */
TimelinePoint *timeline_at(Timeline *timeline, Nanos time);
void timeline_add(TimelinePoint *into, const TimelinePoint *from);

/* The calls whose turn came before the run ended. */
uint64_t result_calls_played(const Result *result);
/* Elapsed over traced time; NAN if the run does not show that. */
double result_slowdown(const Result *result);
Nanos critical_path_waiting(const CriticalPath *path);
/* Takes in a further copy of the client. */
void client_result_add(ClientResult *into, const ClientResult *from);
/* Calls a second that got the expected answer. */
double result_rate(const Result *result);
double result_megabytes_per_s(const Result *result, uint64_t bytes);
/* Adds a run that went on at the same time, exactly, and judges the limit afresh. */
void result_merge(Result *into, const Result *from);

/* Sets `limited_by` and `limit_advice` from the rest. */
void result_judge_limit(Result *result);

const char *limit_name(Limit limit);
const char *excuse_name(Match match);
const char *event_name(Event event);
const char *skip_reason_name(SkipReason reason);
