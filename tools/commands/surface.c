#include <unistd.h>

#include "base/console/wrap.h"
#include "base/nearest.h"
#include "base/outfile.h"
#include "base/text.h"
#include "tools/report/document.h"
#include "tools/search/conclusion.h"
#include "tools/search/peak/peak_options.h"
#include "tools/search/surface/client_factors.h"
#include "tools/search/surface/grid.h"
#include "tools/search/surface/journal.h"
#include "tools/search/testbed.h"

#define NO_CELL SIZE_MAX

typedef struct SurfaceSettings {
    SearchOptions search;
    PeakGoal goal;
    TextList factors;
    const char *configure;
    const char *state;
    uint64_t samples;
    bool unseeded;
} SurfaceSettings;

/* Answers from the saved trials where it can, and else from the server. */
typedef struct Mapper {
    TrialRunner runner;
    const SurfaceSettings *settings;
    SearchLoad *search_load;
    Surface surface;
    Journal journal;
    ServerTrials server_trials;
    size_t trials;
    size_t configured_cell;
    ClientFactors client;
} Mapper;

static bool is_parameter(const SearchLoad *search_load, const Factor *factor)
{
    return search_load->has_workloads && workload_has_parameter(factor->name);
}

static bool set_parameters(SearchLoad *search_load, const Grid *grid, size_t cell, Error *error)
{
    for (size_t i = 0; i < grid->factor_count; i++)
        WORKLOAD_EACH(workload, &search_load->set)
            if (is_parameter(search_load, &grid->factors[i]) &&
                !workload_set(workload, grid->factors[i].name, grid_level(grid, cell, i)->text,
                              error))
                return error_prefix(error, "factor %s", grid->factors[i].name);
    return true;
}

static bool refuse_factor(const Factor *factor, Error *error)
{
    Nearest nearest = {bytes_of(factor->name)};
    nearest_offer_words(&nearest, CLIENT_FACTOR_NAMES);
    for (const Option *option = workload_options; option->name; option++)
        nearest_offer(&nearest, option->name);
    error_set(error, "factor %s is no parameter of the load, and no setting of the client",
              factor->name);
    error_hint(error, "Give a --configure command that applies it to the server.");
    return nearest_hint(&nearest, "", error);
}

static uint64_t shape_of(const LoadSet *set)
{
    uint64_t shape = 0;
    WORKLOAD_EACH(workload, set)
        shape = hash_pair(shape, workload_shape(workload));
    return shape;
}

/* Finds a value that is refused now, and not hours into the search. */
static bool check_factors(Mapper *mapper, Error *error)
{
    const SurfaceSettings *settings = mapper->settings;
    SearchLoad *search_load = mapper->search_load;
    const Grid *grid = mapper->surface.grid;
    if (!client_factors_choose(&mapper->client, grid, &settings->search.run, settings->configure,
                               error))
        return false;
    for (size_t i = 0; i < grid->factor_count; i++)
        if (!is_parameter(search_load, &grid->factors[i]) && !mapper->client.applies[i] &&
            !settings->configure)
            return refuse_factor(&grid->factors[i], error);
    uint64_t shape = shape_of(&search_load->set);
    for (size_t cell = 0; cell < grid_cell_count(grid); cell++) {
        if (!set_parameters(search_load, grid, cell, error))
            return false;
        if (settings->search.run.existing && shape_of(&search_load->set) != shape)
            return error_set(error, "with --existing, no factor may change the file set");
    }
    return true;
}

/* Method 1 leaves the block size alone, and a saved search must go on as it began. */
static void fit_sizes(const Mapper *mapper, Workload *workload)
{
    const WorkloadOptions *options = &mapper->settings->search.workload;
    const Grid *grid = mapper->surface.grid;
    bool may_raise = !mapper->journal.is_method_1 && !workload_options_have(options, "block-size");
    for (size_t i = 0; i < grid->factor_count; i++)
        may_raise &= strcmp(grid->factors[i].name, "block-size") != 0;
    for (const Factor *factor = grid->factors; factor < grid->factors + grid->factor_count;
         factor++)
        ARRAY_EACH(level, &factor->levels)
            if (is_parameter(mapper->search_load, factor) &&
                workload_set(workload, factor->name, level->text, &(Error){0}))
                workload_input_fit_size(workload, factor->name, may_raise);
    workload_input_fit_sizes(workload, options, may_raise);
}

static TrialStatus enter_cell(Mapper *mapper, Error *error)
{
    const SurfaceSettings *settings = mapper->settings;
    const Grid *grid = mapper->surface.grid;
    size_t cell = mapper->configured_cell = mapper->surface.cell;
    if (!server_trials_reset(&mapper->server_trials, error))
        return TRIAL_FAILED;
    Nanos budget = settings->search.budget;
    Nanos left = budget > 0 ? budget - search_load_elapsed(mapper->search_load) : NEVER;
    if (left < settings->search.duration)
        return TRIAL_OUT_OF_TIME;
    char *label = cell_label(grid, cell);
    if (!settings->search.output.quiet)
        wrap_line(stderr, 2, "%s", label);
    /* Method 1 leaves every such factor to --configure. */
    if (!mapper->journal.is_method_1)
        client_factors_apply(&mapper->client, grid, cell,
                             &mapper->server_trials.testbed.run_options);
    bool ready =
        set_parameters(mapper->search_load, grid, cell, error) &&
        (!settings->configure || configure_run(settings->configure, grid, cell, left, error));
    if (error->what[0])
        error_prefix(error, "at %s", label);
    free(label);
    return ready ? TRIAL_DONE : TRIAL_FAILED;
}

static TrialStatus run_trial(TrialRunner *runner, double rate, Trial *trial, Error *error)
{
    Mapper *mapper = CONTAINER_OF(runner, Mapper, runner);
    size_t cell = mapper->surface.cell;
    if (journal_recall(&mapper->journal, cell, rate, trial)) {
        mapper->trials++;
        return TRIAL_DONE;
    }
    TrialStatus status = cell == mapper->configured_cell ? TRIAL_DONE : enter_cell(mapper, error);
    if (status == TRIAL_DONE)
        status =
            mapper->server_trials.runner.run(&mapper->server_trials.runner, rate, trial, error);
    if (status != TRIAL_DONE)
        return status;
    mapper->trials++;
    return journal_save(&mapper->journal, cell, trial, error) ? TRIAL_DONE : TRIAL_FAILED;
}

static json_t *describe_search(const SurfaceSettings *settings, const SearchLoad *search_load,
                               const Grid *grid)
{
    static const char *const incidental[] = {"command", "date", "notes", "client", "label"};
    json_t *search = search_load_document(search_load, "surface");
    for (size_t i = 0; i < COUNT_OF(incidental); i++)
        json_object_del(search, incidental[i]);
    json_object_update_new(search, goal_json(&settings->goal));
    json_object_set_new(search, "factors", grid_json(grid));
    json_object_set_new(search, "configure",
                        json_safe(settings->configure ? settings->configure : ""));
    json_object_set_new(search, "no_seeding", json_boolean(settings->unseeded));
    document_set(search, "samples", (double)settings->samples);
    document_set(search, "start", settings->goal.start);
    document_set(search, "step", settings->goal.step);
    document_set(search, "max_rate", settings->goal.most_rate);
    document_set(search, "max_copies", (double)settings->search.max_copies);
    return search;
}

static bool check_state(const char *path, const SearchLoad *search_load, Error *error)
{
    const OutputOptions *output = &search_load->options->output;
    if (strcmp(path, "-") == 0)
        return error_set(error, "--state needs a file");
    if (!outfile_check(path, search_load->operands->items, search_load->operands->count, error))
        return error_hint(error, "Name another place for the saved trials with --state.");
    return output_check_apart(path, output->json, error) &&
           output_check_apart(path, output->html, error) &&
           output_check_apart(path, output->csv, error);
}

static Exit map(Mapper *mapper, json_t *document, Error *error)
{
    const SurfaceSettings *settings = mapper->settings;
    Surface *surface = &mapper->surface;
    SafeText state = text_safe(mapper->journal.path);
    if (json_array_size(mapper->journal.trials) > 0 && !settings->search.output.quiet)
        console_say("resuming after the %zu trials in %s", json_array_size(mapper->journal.trials),
                    state.text);
    WORKLOAD_EACH(workload, &mapper->search_load->set)
        fit_sizes(mapper, workload);
    mapper->server_trials = server_trials_new(mapper->search_load);
    PeakGoal goal = settings->goal;
    goal.skips_retests = mapper->journal.is_method_1;
    goal.first_rate = goal.skips_retests ? 0 : goal.first_rate;
    surface_map(surface, &goal, &mapper->runner, error);
    bool completed =
        testbed_close(&mapper->server_trials.testbed, error) && surface->outcome == OUTCOME_FOUND;
    if (surface->outcome == OUTCOME_OUT_OF_TIME && !error->what[0])
        search_load_blame_budget(mapper->search_load, error);

    Exit status = EXIT_FAILED;
    if (mapper->trials > 0 || !error->what[0]) {
        conclude_surface(document, surface, &settings->goal);
        if (completed && json_is_false(field(document, "valid")))
            completed = error_set(
                error,
                "the server did not answer as expected in some trials, which must be made again");
        status = search_load_report(mapper->search_load, json_incref(document), completed, error);
    }
    if (status == EXIT_DONE && !settings->state)
        unlink(mapper->journal.path);
    else if (status != EXIT_DONE && json_array_size(mapper->journal.trials) > 0)
        console_say("the trials so far are in %s; the same command resumes from there", state.text);
    surface_free(surface);
    return status;
}

static Exit resume(const SurfaceSettings *settings, SearchLoad *search_load, const Grid *grid,
                   Error *error)
{
    Mapper mapper = {{run_trial},
                     settings,
                     search_load,
                     {grid, settings->samples, settings->unseeded},
                     .configured_cell = NO_CELL};
    json_t *document = search_load_document(search_load, "surface");
    json_t *search = describe_search(settings, search_load, grid);
    char *path = settings->state ? memory_strdup(settings->state) : journal_usual_path(search);
    Exit status = EXIT_USAGE;
    if (check_factors(&mapper, error)) {
        bool opened = check_state(path, search_load, error) &&
                      journal_open(&mapper.journal, path, search, error);
        status = opened ? map(&mapper, document, error) : EXIT_FAILED;
    }
    journal_close(&mapper.journal);
    free(path);
    json_decref(search);
    json_decref(document);
    return status;
}

static bool read_factors(const SurfaceSettings *settings, Grid *grid, Error *error)
{
    if (settings->factors.count == 0)
        return error_set(error, "surface needs at least one --factor NAME=A,B,C");
    for (size_t i = 0; i < settings->factors.count; i++)
        if (!grid_add_factor(grid, settings->factors.items[i], error))
            return false;
    return surface_check_samples(grid, settings->samples, error);
}

static Exit run(void *context, const TextList *operands, Error *error)
{
    SurfaceSettings *settings = context;
    Grid grid = {0};
    SearchLoad search_load = {0};
    Exit status = EXIT_USAGE;
    settings->search.workload.leaves_sizes = true; /* until a saved search has been looked at */
    if (read_factors(settings, &grid, error))
        status = search_load_open(&search_load, &settings->search, operands, error);
    if (status == EXIT_DONE) {
        peak_options_complete(&settings->goal, &search_load);
        status = resume(settings, &search_load, &grid, error);
    }
    search_load_close(&search_load);
    grid_free(&grid);
    return status;
}

static const Option options[] = {
    {"factor", OPTION_LIST, offsetof(SurfaceSettings, factors), "NAME=A,B,C",
     .help = "a setting to vary, and its values: a workload parameter, depth, nconnect, version, "
             "or any name for --configure; may be repeated"},
    {"configure", OPTION_TEXT, offsetof(SurfaceSettings, configure), "COMMAND",
     .help = "a shell command to run before each combination, with the values in $NFSPLAY_NAME"},
    {"samples", OPTION_COUNT, offsetof(SurfaceSettings, samples), "N", .least = 1,
     .help = "measure only N combinations, and predict the rest"},
    {"state", OPTION_FILE, offsetof(SurfaceSettings, state), "FILE",
     .help = "save the trials in this file, and resume from it; by default a file in the current "
             "folder, which is removed at the end"},
    {"no-seeding", OPTION_FLAG, offsetof(SurfaceSettings, unseeded),
     .help = "start each search afresh, not from its nearest neighbour's peak"},
    {0},
};

static const OptionGroup groups[] = {
    {run_target_options, offsetof(SearchOptions, run)},
    {options, 0},
    {search_threshold_options, 0},
    {peak_options, offsetof(SurfaceSettings, goal)},
    SEARCH_OPTION_GROUPS,
    {0},
};

static const Command surface = {
    .name = "surface",
    .rank = 110,
    .operands = "[LOAD...]",
    .most_operands = ANY_NUMBER,
    .summary = "find the peak rate for each combination of factors",
    .description =
        "Finds the peak rate for every combination of the factors' values. Trials are saved as "
        "they end, so after an interruption the same command goes on where it stopped.",
    .example = "nfsplay surface mail --target filer:/scratch --factor threads=4,16,64 --configure "
               "'ssh filer rpc.nfsd \"$NFSPLAY_THREADS\"'",
    .groups = groups,
    .main_options = MAIN_OPTIONS("target", "factor", "configure", "samples", "threshold", "budget",
                                 "json", "html"),
    .settings_size = sizeof(SurfaceSettings),
    .run = run,
};
REGISTER_COMMAND(surface)
