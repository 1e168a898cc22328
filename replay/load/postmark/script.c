#include "replay/load/postmark/script.h"

#include <ctype.h>
#include <strings.h>

#include "base/nearest.h"
#include "base/text.h"
#include "base/textfile.h"
#include "base/units.h"

enum {
    LOAD_DEPTH = 8,
    FILE_LIMIT = 1000, /* loaded in all: a few files that load each other would never end */
    LOCATION_LIMIT = 256,
    WEIGHT_LIMIT = 1000000,
    NUMBER_LIMIT = 100000000,
    SUBDIRECTORY_LIMIT = 1000000,
    BIAS_LIMIT = 10,
};

typedef struct Verb Verb;
struct Verb {
    const char *name;
    const char *operands;
    const char *help; /* NULL for a synonym */
    bool (*obey)(PostmarkScript *script, const Verb *verb, char *operands, Error *error);
    size_t detail; /* the offset of the setting, or the StepKind */
    int32_t least;
    int32_t most;
};

static const char *keep(PostmarkScript *script, const char *text)
{
    Bytes terminated = {(const uint8_t *)text, strlen(text) + 1};
    return (const char *)arena_copy(&script->arena, terminated).data;
}

static void add_step(PostmarkScript *script, StepKind kind, const char *path)
{
    ARRAY_PUSH(&script->steps, (PostmarkStep){kind, path, script->config});
}

static bool parse_integer(const char *text, int32_t least, int32_t most, int32_t *value,
                          Error *error)
{
    uint64_t size;
    bool parsed =
        units_parse_count(text + (*text == '-' || *text == '+'), &size) && size <= INT32_MAX;
    int32_t number = !parsed ? 0 : *text == '-' ? -(int32_t)size : (int32_t)size;
    if (!parsed || number < least || number > most)
        return error_set(error, "expected a whole number from %d to %d, found \"%s\"", least, most,
                         text_safe(text).text);
    *value = number;
    return true;
}

static bool set_integer(PostmarkScript *script, const Verb *verb, char *operands, Error *error)
{
    void *setting = (char *)&script->config + verb->detail;
    return parse_integer(operands, verb->least, verb->most, setting, error);
}

/* The verb has two words to choose from, of which the first means true. */
static bool set_switch(PostmarkScript *script, const Verb *verb, char *operands, Error *error)
{
    const char *bar = strchr(verb->operands, '|');
    size_t length = (size_t)(bar - verb->operands);
    bool first = strlen(operands) == length && strncasecmp(operands, verb->operands, length) == 0;
    if (!first && strcasecmp(operands, bar + 1) != 0)
        return error_set(error, "expected %s, found \"%s\"", verb->operands,
                         text_safe(operands).text);
    *(bool *)((char *)&script->config + verb->detail) = first;
    return true;
}

/* Ends the first word, and returns the rest. */
static char *split_word(char *text)
{
    char *rest = text + strcspn(text, " ");
    if (*rest)
        *rest++ = '\0';
    return textfile_trim(rest);
}

static bool set_size(PostmarkScript *script, const Verb *verb, char *operands, Error *error)
{
    const char *second = split_word(operands);
    int32_t low = 0;
    int32_t high = 0;
    if (!parse_integer(operands, verb->least, verb->most, &low, error) ||
        (*second && !parse_integer(second, 0, verb->most, &high, error)))
        return false;
    script->config.size_low = low;
    script->config.size_high = MAX(low, high);
    return true;
}

/* Steps keep pointing at the list as it was, so each change makes a new one. */
static Location *copy_locations(PostmarkScript *script, size_t count)
{
    PostmarkConfig *config = &script->config;
    Location *locations = arena_alloc(&script->arena, (count + 1) * sizeof *locations);
    for (size_t i = 0; i < count; i++)
        locations[i] = config->locations[i];
    config->locations = locations;
    config->location_count = count;
    return locations;
}

static bool drop_location(PostmarkScript *script, const char *name, Error *error)
{
    size_t count = script->config.location_count;
    for (size_t i = 0; i < count; i++) {
        if (strcmp(script->config.locations[i].name, name) != 0)
            continue;
        Location *locations = copy_locations(script, count);
        memmove(locations + i, locations + i + 1, (count - i - 1) * sizeof *locations);
        script->config.location_count--;
        return true;
    }
    return error_set(error, "expected a location that was added, found \"%s\"",
                     text_safe(name).text);
}

static bool set_location(PostmarkScript *script, const Verb *verb, char *operands, Error *error)
{
    bool adds = *operands == '+';
    if (*operands == '-')
        return drop_location(script, textfile_trim(operands + 1), error);
    char *name = textfile_trim(operands + adds);
    char *last_word = strrchr(name, ' ');
    int32_t weight = 1;
    if (last_word && (isdigit((unsigned char)last_word[1]) || last_word[1] == '-')) {
        *last_word = '\0';
        if (!parse_integer(last_word + 1, 1, WEIGHT_LIMIT, &weight, error))
            return false;
    }
    size_t count = adds ? script->config.location_count : 0;
    if (!*name)
        return error_set(error, "expected %s", verb->operands);
    if (count == LOCATION_LIMIT)
        return error_set(error, "expected at most %d locations", LOCATION_LIMIT);
    copy_locations(script, count)[count] =
        (Location){keep(script, textfile_trim(name)), (uint32_t)weight};
    script->config.location_count++;
    return true;
}

static bool take_step(PostmarkScript *script, const Verb *verb, char *operands, Error *error)
{
    StepKind kind = (StepKind)verb->detail;
    if (*operands && !*verb->operands)
        return error_set(error, "expected nothing more, found \"%s\"", text_safe(operands).text);
    add_step(script, kind, *operands ? keep(script, operands) : NULL);
    script->quit = kind == STEP_QUIT;
    return true;
}

static bool load(PostmarkScript *script, const Verb *verb, char *operands, Error *error)
{
    if (!*operands)
        return error_set(error, "expected %s", verb->operands);
    if (script->loads_left == 0 || script->files.count >= FILE_LIMIT)
        return error_set(error, "expected files that do not load each other without end");
    script->loads_left--;
    bool loaded = postmark_script_file(script, operands, error);
    script->loads_left++;
    return loaded;
}

#define SETTING(name) offsetof(PostmarkConfig, name)

static const Verb verbs[] = {
    {"set size", "LOW [HIGH]", "the sizes of files, in bytes", set_size, 0, 1, INT32_MAX},
    {"set number", "N", "the files made before the transactions", set_integer, SETTING(number), 1,
     NUMBER_LIMIT},
    {"set seed", "N", "the seed of the random numbers", set_integer, SETTING(seed), 1, INT32_MAX},
    {"set transactions", "N", "how many to run", set_integer, SETTING(transactions), 1, INT32_MAX},
    {"set location", "[+|-]NAME [WEIGHT]", "a folder within the run's own", set_location},
    {"set subdirectories", "N", "spread the files over this many", set_integer,
     SETTING(subdirectories), 1, SUBDIRECTORY_LIMIT},
    {"set read", "BYTES", "the size of a read without buffering", set_integer, SETTING(read_block),
     1, INT32_MAX},
    {"set write", "BYTES", "the size of a write without buffering", set_integer,
     SETTING(write_block), 1, INT32_MAX},
    {"set buffering", "true|false", "gather blocks into large calls", set_switch,
     SETTING(buffered)},
    {"set bias read", "N", "reads in ten, the rest appends; -1: neither", set_integer,
     SETTING(bias_read), BIAS_OFF, BIAS_LIMIT},
    {"set bias create", "N", "creates in ten, the rest deletes; -1: neither", set_integer,
     SETTING(bias_create), BIAS_OFF, BIAS_LIMIT},
    {"set report", "terse|verbose", "the form of the report", set_switch, SETTING(terse)},
    {"run", "[FILE]", "run once; the report is added to FILE", take_step, STEP_RUN},
    {"load", "FILE", "read commands from a file", load},
    {"show", "[FILE]", "print the settings", take_step, STEP_SHOW},
    {"help", "", "print this list", take_step, STEP_HELP},
    {"?", "", NULL, take_step, STEP_HELP},
    {"quit", "", "leave", take_step, STEP_QUIT},
    {"exit", "", NULL, take_step, STEP_QUIT},
};

void postmark_print_help(FILE *out)
{
    for (const Verb *verb = verbs; verb < verbs + COUNT_OF(verbs); verb++)
        if (verb->help)
            fprintf(out, "%s %-*s %s\n", verb->name, 32 - (int)strlen(verb->name), verb->operands,
                    verb->help);
}

/* What follows the verb's words, or NULL if the line does not start with them. */
static char *match(const char *name, char *line)
{
    for (; *name; name++) {
        if (tolower((unsigned char)*line) != *name)
            return NULL;
        line += *name == ' ' ? strspn(line, " ") : 1;
    }
    return *line == ' ' || !*line ? line + strspn(line, " ") : NULL;
}

/* Without its comment, and without the prompt of a pasted transcript. */
static char *bare_command(char *line)
{
    char *comment = strstr(line, " #");
    if (comment)
        *comment = '\0';
    line = textfile_trim(line);
    while (strncasecmp(line, "pm>", 3) == 0)
        line = textfile_trim(line + 3);
    return *line == '#' ? line + strlen(line) : line;
}

bool postmark_script_line(PostmarkScript *script, char *line, Error *error)
{
    line = bare_command(line);
    if (!*line)
        return true;
    script->commands++;
    Nearest nearest = {{(const uint8_t *)line, strcspn(line, " ")}};
    if (strncasecmp(line, "set ", 4) == 0)
        nearest.typed.size = 4 + strcspn(line + 4, " ");
    for (const Verb *verb = verbs; verb < verbs + COUNT_OF(verbs); verb++) {
        char *operands = match(verb->name, line);
        nearest_offer(&nearest, verb->name);
        if (operands)
            return verb->obey(script, verb, operands, error) ||
                   error_prefix(error, "%s", verb->name);
    }
    error_set(error, "expected a command such as \"set number 500\" or \"run\", found \"%s\"",
              text_safe(line).text);
    if (*line == '!')
        return error_hint(error, "nfsplay runs no shell commands.");
    error_hint(error, "The command \"help\" lists them all.");
    return nearest_hint(&nearest, "", error);
}

bool postmark_script_text(PostmarkScript *script, const char *name, char *text, bool prompts,
                          Error *error)
{
    for (size_t number = 1; text && *text && !script->quit; number++) {
        if (prompts)
            add_step(script, STEP_PROMPT, NULL);
        if (!postmark_script_line(script, strsep(&text, "\n"), error))
            return error_prefix(error, "%s:%zu", text_safe(name).text, number);
    }
    return true;
}

bool postmark_script_file(PostmarkScript *script, const char *path, Error *error)
{
    ARRAY_PUSH(&script->files, keep(script, path));
    char *text = textfile_read(path, error);
    bool read = text && postmark_script_text(script, path, text, false, error);
    free(text);
    return read;
}

PostmarkScript postmark_script_new(void)
{
    return (PostmarkScript){.config = {.number = 500,
                                       .transactions = 500,
                                       .size_low = 500,
                                       .size_high = 10000,
                                       .seed = 42,
                                       .read_block = 512,
                                       .write_block = 512,
                                       .bias_read = 5,
                                       .bias_create = 5,
                                       .buffered = true},
                            .loads_left = LOAD_DEPTH};
}

void postmark_script_free(PostmarkScript *script)
{
    ARRAY_FREE(&script->steps);
    ARRAY_FREE(&script->files);
    arena_free(&script->arena);
}
