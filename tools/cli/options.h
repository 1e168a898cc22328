/* An option is one table row. The parser, --help, the manual page and completion all read it. */
#pragma once

#include "base/error.h"
#include "base/memory.h"

/* Each names the C type of its field. */
typedef enum OptionType {
    OPTION_FLAG,       /* bool */
    OPTION_TEXT,       /* const char * */
    OPTION_FILE,       /* const char * */
    OPTION_LIST,       /* TextList: may be given many times */
    OPTION_COUNT,      /* uint64_t */
    OPTION_SIZE,       /* uint64_t */
    OPTION_TIME,       /* Nanos */
    OPTION_NUMBER,     /* double */
    OPTION_RATE,       /* double: above 0, or "max", which is stored as 0 */
    OPTION_SPEED,      /* likewise, and may end in x */
    OPTION_PERCENTILE, /* a share, or "p99" */
    OPTION_SHARE,      /* double, 0 to 1: "95", "95%" or "0.95" */
    OPTION_CHOICE,     /* an enum: the position of the word in `value`, as in "object|fine" */
} OptionType;

typedef struct Option {
    const char *name; /* without dashes; NULL ends a table */
    OptionType type;
    size_t offset;
    const char *value; /* what --help calls its value; NULL for a flag */
    const char *help;
    const char *preset; /* the default, as a user would type it; NULL leaves the field zero */
    double least;       /* bounds for numbers, in the field's own unit; */
    double most;        /* 0 here means no upper bound */
    char letter;        /* a short form, or 0 */
    bool (*check)(const char *text, Error *error); /* of a text, as it is given; may be NULL */
} Option;

/* A table, and where the struct that it fills lies within a command's settings. */
typedef struct OptionGroup {
    const Option *options; /* NULL ends a list of groups */
    size_t offset;
    void *fields; /* if not NULL, the struct itself, which is then no part of the settings */
} OptionGroup;

/* Applies the presets and then the arguments. Whatever is no option goes to `operands`. */
bool options_parse(const OptionGroup *groups, int count, char *const *arguments, void *settings,
                   TextList *operands, Error *error);
/* NULL if there is none of that name. */
const Option *options_find(const OptionGroup *groups, const char *name);
void options_free(const OptionGroup *groups, void *settings);
