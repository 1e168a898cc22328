/* PostMark's commands, read into steps. A whole file is read before any step is taken, so that a
 * mistake on its last line costs no run. */
#pragma once

#include <stdio.h>

#include "base/arena.h"
#include "base/error.h"
#include "base/memory.h"

enum { BIAS_OFF = -1 };

typedef struct Location {
    const char *name;
    uint32_t weight;
} Location;

typedef struct PostmarkConfig {
    int32_t number;
    int32_t transactions;
    int32_t size_low;
    int32_t size_high;
    int32_t seed;
    int32_t subdirectories;
    int32_t read_block;
    int32_t write_block;
    int32_t bias_read;
    int32_t bias_create;
    bool buffered;
    bool terse;
    const Location *locations; /* the script's */
    size_t location_count;
} PostmarkConfig;

typedef enum StepKind { STEP_PROMPT, STEP_RUN, STEP_SHOW, STEP_HELP, STEP_QUIT } StepKind;

typedef struct PostmarkStep {
    StepKind kind;
    const char *path; /* where a run's report goes; NULL for standard output */
    PostmarkConfig config;
} PostmarkStep;

typedef struct PostmarkScript {
    PostmarkConfig config; /* after all that has been read */
    ARRAY(PostmarkStep) steps;
    ARRAY(const char *) files; /* that were read */
    size_t commands;
    bool quit;
    unsigned loads_left; /* how deep `load` may still nest */
    Arena arena;
} PostmarkScript;

PostmarkScript postmark_script_new(void);
/* Each of these adds steps, and the first two cut up their text. */
bool postmark_script_line(PostmarkScript *script, char *line, Error *error);
bool postmark_script_text(PostmarkScript *script, const char *name, char *text, bool prompts,
                          Error *error);
bool postmark_script_file(PostmarkScript *script, const char *path, Error *error);
void postmark_script_free(PostmarkScript *script);

void postmark_print_help(FILE *out);
