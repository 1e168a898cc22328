/* Cuts a record to what the target can do. When the target refuses it all the same, gives the next
 * nearest thing to try, and remembers what worked. Knows nothing of any vendor, or of the engine.
 */
#pragma once

#include "base/sparse.h"
#include "replay/backend/capabilities.h"
#include "replay/engine/adapt/links.h"
#include "replay/engine/adapt/names.h"

/* How much a refusal proves. */
typedef enum Leeway {
    LEEWAY_NONE, /* names and objects are the target's own, as in clean-up: only settings adapt */
    LEEWAY_MEASURED, /* a refusal may be a fault, which must show */
    LEEWAY_FRESH,    /* all is new and ours, so a refusal is about the target's nature */
} Leeway;

typedef struct Adapter {
    Capabilities can;
    NameBook names;
    Links links;
    Sparse stand_ins; /* of uint64_t: a bit for each file that should have been something else */
    uint64_t counts[ADAPTATION_COUNT];
} Adapter;

/* One record's way to an answer. Start it with adapter_begin. */
typedef struct Attempt {
    Leeway leeway;
    bool was_set_late;    /* the SETATTR for `late` went out */
    bool first_use;       /* of the name that it makes */
    AdaptationSet trying; /* beyond those that the target is known to need */
    AdaptationSet tried;
    AdaptationSet known; /* the needs that the last message went by */
    AdaptationSet applied;
    Status first_error; /* that something else was sent for */
    Status fault; /* an error that the call overcame, and that still counts against the server */
    Status repeated_after;            /* a refusal that the same call was sent again for */
    AdaptationSet applied_at_refusal; /* if the repeat has more, another call has shown the need */
    uint32_t withheld;                /* SettingBit */
    Settings late;                    /* for a SETATTR after the create */
    StandIn names[2];
} Attempt;

void adapter_init(Adapter *adapter);
void adapter_free(Adapter *adapter);
/* Whether it keeps track of objects or names that stand for others, or is bound to; or must
 * see every rename. */
bool adapter_has_stand_ins(const Adapter *adapter);

void adapter_begin(Adapter *adapter, Attempt *attempt, const Record *record, Leeway leeway);
/* Changes `sent`, which may then point into the attempt. `on_folder` is about its object. */
void adapter_apply(Adapter *adapter, Attempt *attempt, Record *sent, bool on_folder);
/* After an answer that the record does not expect. True if there is something else to send. */
bool adapter_try_again(Adapter *adapter, Attempt *attempt, const Record *record, const Record *sent,
                       Status status);
/* When a good handle was of no use to the record's user. True if root may do better. */
bool adapter_try_as_root(const Adapter *adapter, Attempt *attempt, const Record *record);
/* After the answer that it expects. Returns false if it acted on a placeholder, not on its file. */
bool adapter_learn(Adapter *adapter, Attempt *attempt, const Record *record, const Record *sent);
/* Whether the handle in the reply may be an empty file's that holds a name of the subject. */
bool adapter_may_have_met_placeholder(const Adapter *adapter, const Attempt *attempt,
                                      const Record *record);
/* After an error that a second run of the change would get. True if an earlier try, which failed,
 * is taken to have made it. The record must then be applied again. */
bool adapter_finds_change_made(Attempt *attempt, const Record *record, Status status);

static inline void adapter_note_fault(Attempt *attempt, Adaptation kind, Status status)
{
    attempt->applied |= adaptation_bit(kind);
    attempt->fault = status;
}

/* When the record is over. */
void adapter_count(Adapter *adapter, const Attempt *attempt);

/* For an image that is there already: the name may be itself or its stand-in. */
void adapter_begin_search(Attempt *attempt, const Record *record);
bool adapter_search_again(Attempt *attempt);

/* Whether the record must fail by the type of an object that a plain file stands in for. */
bool adapter_defeats(const Adapter *adapter, const Record *record);
/* Whether a listed name that the run does not know is one of the server's own. Counts it if so. */
bool adapter_excuses_entry(Adapter *adapter, ObjectId folder, Bytes name);
