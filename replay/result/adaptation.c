#include "replay/result/adaptation.h"

#define AS_ONE_IDENTITY "calls are made as one identity"
#define AS_A_FAULT "the run goes on, and counts that as a fault"

static const char *const texts[ADAPTATION_COUNT][2] = {
    [ADAPT_SQUASHED] = {"the export squashes root", AS_ONE_IDENTITY},
    [ADAPT_UNKNOWN_USERS] = {"the server refuses traced users", AS_ONE_IDENTITY},
    [ADAPT_NO_PRINCIPAL] =
        {"users= has no principal that the server takes for some traced user's uid",
         AS_ONE_IDENTITY},
    [ADAPT_NO_CHOWN] = {"the server does not give files to other owners", AS_ONE_IDENTITY},
    [ADAPT_NO_CHMOD] = {"the server does not change modes",
                        "SETATTR leaves them out, and traced " AS_ONE_IDENTITY},
    [ADAPT_CHECKS_PATH] = {"the server checks a user's right to the folders above a file",
                           "a call that this stops is made again as root"},
    [ADAPT_LATE_SETTINGS] = {"the server refuses some attributes in a create",
                             "a SETATTR follows it"},
    [ADAPT_REFUSED_SETTINGS] = {"the server refused an attribute in a SETATTR",
                                "it is sent again without that"},
    [ADAPT_NO_EXCLUSIVE] = {"the server has no exclusive CREATE", "a guarded one stands in"},
    [ADAPT_NO_SYMLINKS] = {"the server refuses symbolic links",
                           "files stand in for them, and GETATTR for READLINK"},
    [ADAPT_NO_LINKS] = {"the server refuses hard links", "empty files hold the further names"},
    [ADAPT_NO_SPECIAL_FILES] = {"the server refuses special files", "plain files stand in"},
    [ADAPT_FOLDS_CASE] = {"the server ignores letter case",
                          "names with capitals or accents get stand-ins"},
    [ADAPT_REFUSED_NAME] = {"the server refuses some names, or keeps them for itself",
                            "other names stand in"},
    [ADAPT_OWN_ENTRIES] = {"the server lists entries of its own", "--verify passes over them"},
    [ADAPT_STALE_HANDLES] = {"handles of living objects went stale",
                             "the objects are looked up again"},
    [ADAPT_NO_READDIRPLUS] = {"the server refuses READDIRPLUS", "READDIR stands in"},
    [ADAPT_EMPTY_WRITES] = {"the server answered a WRITE with a count of 0 bytes",
                            "it is sent again"},
    [ADAPT_DEAD_CONNECTIONS] = {"a connection died in silence",
                                "it is replaced, and idle ones are kept alive"},
    [ADAPT_PASSING_REFUSAL] = {"the server refused a call, and then took the same call",
                               AS_A_FAULT},
    [ADAPT_UNBUILT] = {"the server refused a part of the image",
                       "the run goes on without it, and skips the calls that need it"},
    [ADAPT_FOLDS_ACCENTS] = {"the server ignores how accents are spelled",
                             "names with accents get stand-ins"},
    [ADAPT_NO_COMMIT] = {"the server makes every write stable, and has no COMMIT",
                         "GETATTR stands in"},
    [ADAPT_ERROR_AFTER_CHANGE] = {"the server made a change, and answered with an error",
                                  AS_A_FAULT},
    [ADAPT_LATER_PART_FAILED] = {"a COMPOUND failed after its main operation", AS_A_FAULT},
    [ADAPT_HANDLES_ARE_PATHS] = {"a handle below a renamed folder still means the old path",
                                 "the object is looked up again before it is used"},
};

const char *adaptation_cause(Adaptation adaptation)
{
    return texts[adaptation][0];
}

const char *adaptation_effect(Adaptation adaptation)
{
    return texts[adaptation][1];
}
