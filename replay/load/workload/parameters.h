/* A workload's parameter is one table row. Files, options and --help all read it. */
#pragma once

#include "replay/load/workload/workload.h"

/* Each names the type of its field in a Workload. */
typedef enum ParameterType {
    PARAMETER_TEXT,   /* char * */
    PARAMETER_COUNT,  /* uint64_t */
    PARAMETER_SIZE,   /* uint64_t */
    PARAMETER_NUMBER, /* double */
    PARAMETER_RATE,   /* double; or in bytes, the workload's `byte_rate` */
    PARAMETER_TIME,   /* Nanos, or TIME_UNSET */
    PARAMETER_SHARE,  /* double, 0 to 1 */
    PARAMETER_CHOICE, /* an enum: the position of the word in `value` */
    /* The rest are lists, which may span lines or lie in a file. */
    PARAMETER_SHARES,       /* double[]: one for each word in `value` */
    PARAMETER_MIX,          /* double[OP_COUNT] */
    PARAMETER_DISTRIBUTION, /* Distribution */
} ParameterType;

typedef struct Parameter {
    const char *name; /* NULL ends the table */
    ParameterType type;
    size_t offset;
    const char *value;  /* what --help calls its value; for a choice, "even|poisson" */
    const char *help;   /* NULL: not an option */
    const char *preset; /* NULL leaves the field zero */
    double least;
    double most;
    Quantity quantity;
    const char *fstress_name; /* of its file in an Fstress folder */
} Parameter;

extern const Parameter parameters[];

/* Ignores letter case, and takes _ for - and Fstress's names. */
const Parameter *parameter_find(const char *name);
size_t parameter_word_count(const Parameter *parameter);
/* Whether a line that starts with `word` can be a further line of the parameter's value. */
bool parameter_continues(const Parameter *parameter, const char *word);
/* Changes nothing on failure, and then sets `*line` to the line at fault, counted from 0. */
bool parameter_parse(const Parameter *parameter, Workload *workload, const char *text, size_t *line,
                     Error *error);
/* Parses a value that may be the name of a file, which is relative to `folder`. */
bool parameter_apply(const Parameter *parameter, Workload *workload, const char *text,
                     const char *folder, size_t *line, Error *error);
/* Takes the value from a file. The error names the file and the line. */
bool parameter_read(const Parameter *parameter, Workload *workload, const char *path, Error *error);

/* The value as text that reads back the same, to be freed; NULL if the parameter is not set. */
char *parameter_text(const Parameter *parameter, const Workload *workload);

static inline void *parameter_field(const Parameter *parameter, Workload *workload)
{
    return (char *)workload + parameter->offset;
}
