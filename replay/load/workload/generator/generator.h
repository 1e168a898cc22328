/* Makes one copy's calls: deals an action, picks its objects, and keeps the inventory in step. */
#pragma once

#include "replay/load/workload/generator/inventory.h"
#include "replay/load/workload/generator/op_mix.h"

#define LINK_TARGET "nfsplay.target" /* of every symbolic link; nothing has this name */

enum { FILE_MODE = 0644, FOLDER_MODE = 0755, UNCOMMITTED_LIMIT = 16 };
enum { OPEN_LIMIT = 32, LOCKER_COUNT = 64 };

/* A request that takes several calls. Later draws of its action carry it on. */
typedef struct Transfer {
    ObjectId object; /* NO_OBJECT when none is open */
    uint32_t client;
    uint64_t offset;
    uint64_t end;
    Stability stability;
    bool fills; /* a new file, which joins the set when it is complete */
} Transfer;

/* A client's open of a file, or its lock on one. */
typedef struct FileState {
    ObjectId object;
    uint32_t client;
    uint32_t state;
    uint32_t share; /* of an open */
} FileState;

typedef struct OpenState {
    FileState opens[OPEN_LIMIT]; /* the oldest first */
    uint32_t open_count;
    FileState lockers[LOCKER_COUNT]; /* each keeps to one file, which is never removed */
    uint32_t locker_count;
    uint32_t last_state;
} OpenState;

typedef struct Generator {
    Inventory inventory;
    OpMix op_mix;
    Transfer reads[PATTERN_COUNT];
    Transfer writes[PATTERN_COUNT];
    OpenState open_state;
    uint64_t size_draws[2]; /* of reads, and of writes, under long-enough */
    uint64_t read_length;   /* drawn already, if the read waits for a repair */
    Action burst_action;    /* read-ahead or write-behind that is still to be sent */
    uint64_t burst_left;
    ObjectId uncommitted[UNCOMMITTED_LIMIT]; /* the newest last */
    size_t uncommitted_count;
    int64_t growth_limit;
    bool reached_growth_limit;
    bool must_redo; /* `redo` had to wait for a repair */
    Action redo;
    Name name;
    Name name2;
} Generator;

typedef enum Made {
    MADE_CALL,
    MADE_FOLLOWER,  /* goes out together with the call before it */
    MADE_SIDE_CALL, /* likewise, and does not count toward the rate */
    MADE_REPAIR,    /* outside the mix: gives the next call something to work on */
    MADE_NOTHING,   /* there are more objects than numbers for them */
} Made;

/* Fills in all of the record but its time. */
Made generator_next(Generator *generator, Record *record);

/* Its parts. Each takes a record that is blank but for its flags and client. */

/* For an operation that adds, removes or changes a name. */
Made namespace_change(Generator *generator, Op op, Record *record);
/* Creates a file as a repair. */
Made namespace_supply_file(Generator *generator, Record *record);
/* Sets the record's folder, name and subject to those of `object`. */
void namespace_name(Generator *generator, ObjectId object, Record *record);

/* For an operation that opens, closes, locks or unlocks. */
Made open_state_change(Generator *generator, Action action, Record *record);
bool open_state_has_lock(const OpenState *open_state, ObjectId object);
bool open_state_has_open(const OpenState *open_state, ObjectId object);
/* Closes one open of the file, as a repair. */
Made open_state_close(OpenState *open_state, ObjectId object, Record *record);

/* Whether the next sequential write needs a file of new-file-size that the mix has not made. */
bool transfer_needs_new_file(Generator *generator);
/* These two return whether the transfer is still open. */
bool transfer_read(Generator *generator, Pattern pattern, Record *record);
bool transfer_write(Generator *generator, Pattern pattern, Record *record);
void transfer_commit(Generator *generator, Record *record);
/* Ends the transfers of a file that is being removed or cut. */
void transfer_abandon(Generator *generator, ObjectId object);
