/* The notes that a run leaves at the top of its folder. Each is a symbolic link, whose target is
 * the text: that is made in one step, and read in one, over every version of NFS. Where the
 * target has no such links, it is a file that holds the text. */
#pragma once

#include "base/common.h"

#define MARKER_LIVE ".nfsplay-live"   /* a process is using the folder, or was when it was killed */
#define MARKER_KEPT ".nfsplay-kept"   /* the folder was left on purpose */
#define MARKER_IMAGE ".nfsplay-image" /* a whole initial image was built in it */
#define MARKER_USED ".nfsplay-used"   /* a run has changed that, so the next must put it back */

typedef struct MarkerText {
    char text[512];
} MarkerText;

/* Whether it is one of the two that show the folder to be ours, and so must go last. */
bool marker_is_name(Bytes name);

/* For MARKER_LIVE and MARKER_KEPT: names the folder and this process. */
MarkerText marker_of_owner(const char *folder);
/* False for a foreign link, and for a marker that was copied or moved to another folder. */
bool marker_names_folder(const char *text, const char *folder);

typedef enum Liveness { OWNER_ALIVE, OWNER_DEAD, OWNER_ELSEWHERE } Liveness;
Liveness marker_owner_liveness(const char *text);

enum { MILLION = 1000000 };

/* What it takes to use an image and check its data. */
typedef struct ImageNote {
    uint64_t identity;
    uint64_t seed;
    uint32_t compressible; /* in millionths */
    uint32_t duplicate;
    uint32_t trace_format; /* that its builder prepared captures in */
    uint32_t adaptations;  /* AdaptationSet, that its builder needed */
    uint32_t name_limit;   /* 0 for the usual one */
    bool has_access;       /* its modes and owners are the trace's */
    uint64_t set_seed;     /* of a file set, like the next */
    double set_rate;
    uint32_t set_numbers;
} ImageNote;

MarkerText marker_of_image(const ImageNote *note);
bool marker_read_image(const char *text, ImageNote *note);
