/* How likely it is that one reply set off a later call of the same client. Processes have habits:
 * which operation follows which, on what, and after how long. These are learnt from the trace. */
#pragma once

#include "traceformat/record.h"

enum { TRAIL_LENGTH = 4 };

/* What a call touches, and when. */
typedef struct CallFootprint {
    Op op;
    const Credential *who;
    uint32_t owner;
    Nanos sent;
    Nanos answered;
    ObjectId object; /* the file or folder that it is about; NO_OBJECT for a name that is free */
    ObjectId folder; /* the one that holds the object, or that is listed or searched */
    ObjectId above;  /* the one that holds `folder` */
    bool is_folder;
    uint32_t
        treatment; /* a bit for each kind of call that its client makes on names of that stem */
    uint32_t neighbours; /* how many objects `folder` ever holds */
    uint32_t name;       /* a hash of the object's name */
    uint32_t stem;       /* a hash of that name without its extension */
    uint64_t process;    /* the number of the first call of the process that it is taken for */
    uint64_t last_user;  /* the process that used its object before */
    /* What the calls before it in its strand touched, the latest first. */
    ObjectId earlier_objects[TRAIL_LENGTH];
    ObjectId earlier_folders[TRAIL_LENGTH];
} CallFootprint;

/* How near a call is to the one before it, the nearest first. */
typedef enum Relation {
    RELATION_SAME_OBJECT,
    RELATION_EARLIER_OBJECT,
    RELATION_SAME_STEM, /* as from main.c to main.o */
    RELATION_SAME_FOLDER,
    RELATION_EARLIER_FOLDER,
    RELATION_NEXT_FOLDER,
    RELATION_NONE,
    RELATION_COUNT,
} Relation;

uint32_t footprint_kind_bit(const CallFootprint *call);
Relation footprint_relation(const CallFootprint *before, const CallFootprint *call);
/* Gives the call the trail of the one that it continues. */
void footprint_follow(CallFootprint *call, const CallFootprint *before);

/* Counts of the links that were inferred so far. Release with free. */
typedef struct Habits Habits;

Habits *habits_new(void);
void habits_learn(Habits *habits, const CallFootprint *before, const CallFootprint *call);
/* A probability density: only its ratio to others for the same call means anything. */
double habits_likelihood(const Habits *habits, const CallFootprint *before,
                         const CallFootprint *call);
/* The same density for a new process, where `rate` of them start each nanosecond. */
double habits_likelihood_of_start(const CallFootprint *call, double rate);
/* Whether such a call seldom follows such a reply, as where one program ends and another starts. */
bool habits_find_unusual(const Habits *habits, const CallFootprint *before,
                         const CallFootprint *call);

/* Of the pauses that are like this one, how many there were and how many ended with all of the
 * client's strands starting together. */
typedef struct Pauses {
    uint32_t count;
    uint32_t ended_together;
} Pauses;

Pauses *habits_pauses(Habits *habits, const CallFootprint *before, const CallFootprint *call);
