/* The trees of a run's copies on the server: building them, adopting them and checking them. None
 * of this is measured. */
#pragma once

#include "replay/check/verify.h"
#include "replay/run/folder.h"
#include "replay/run/image.h"

typedef struct Trees {
    const RunOptions *options;
    RunFolder *folder;
    Verifier *verifier;    /* may be NULL */
    bool uses_peer_tree;   /* they are another rank's, and are only looked up */
    uint32_t tops;         /* how many streams have their top folder */
    bool has_extra_copies; /* copies that were added to an image */
    Findings found;        /* wrong answers, until a result takes them */
} Trees;

bool trees_build(Trees *trees, const Streams *streams, uint64_t seed, Error *error);
/* Finds the image in the folder, puts it back if it was used, and with a verifier checks it. */
bool trees_adopt(Trees *trees, const Streams *streams, Error *error);
/* How many of the streams, from the first on, the image has a top folder for. */
bool trees_count_built(const Trees *trees, const Streams *streams, uint32_t *count, Error *error);
/* Reads everything back, and of holes all in files of up to that size. */
bool trees_read_back(Trees *trees, uint64_t whole_up_to, Error *error);
/* Removes the copies that were added to an image. The engine's numbers are free from
 * `first_free_id`.
 */
bool trees_remove_extra_copies(Trees *trees, ObjectId first_free_id, Error *error);
