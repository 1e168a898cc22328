#include <math.h>

#include "base/text.h"
#include "base/units.h"
#include "tools/search/conclusion.h"
#include "tools/search/testbed.h"

/* Without --rates, the load climbs until this many points in a row are not sustained. */
enum { POINTS_PAST_SATURATION = 2, LONGEST_FIRST_TRIAL = 8 /* times --duration */ };

typedef struct SweepSettings {
    SearchOptions search;
    const char *rates;
} SweepSettings;

typedef ARRAY(double) Rates;

static int compare_rates(const void *first, const void *second)
{
    double difference = *(const double *)first - *(const double *)second;
    return (difference > 0) - (difference < 0);
}

/* In rising order, since the file set can only grow. */
static bool parse_rates(const char *text, Rates *rates, Error *error)
{
    char *copy = memory_strdup(text);
    bool valid = true;
    char *rest = copy;
    do {
        double rate = 0;
        valid = units_parse_amount(strsep(&rest, ","), &rate) && rate > 0 && rate <= MOST_RATE;
        ARRAY_PUSH(rates, rate);
    } while (valid && rest);
    free(copy);
    if (!valid)
        return error_set(error,
                         "--rates takes rates such as 1000,2000,3000, up to %.0f, not \"%s\"",
                         MOST_RATE, text_safe(text).text);
    qsort(rates->items, rates->count, sizeof *rates->items, compare_rates);
    return true;
}

/* A trace is played whole, which at a low rate would use the budget up. */
static void choose_rates(const SearchLoad *search_load, Rates *rates)
{
    double least = fmin(
        search_load_first_rate(search_load, LONGEST_FIRST_TRIAL * search_load->options->duration),
        MOST_RATE / 2);
    static const double steps[] = {100, 150, 200, 300, 500, 700};
    for (int decade = 0; 100 * exp10(decade) < MOST_RATE; decade++)
        for (size_t i = 0; i < COUNT_OF(steps); i++)
            if (steps[i] * exp10(decade) >= least)
                ARRAY_PUSH(rates, round(steps[i] * exp10(decade)));
}

static TrialStatus climb(TrialRunner *runner, const Rates *rates, bool to_the_end,
                         TrialList *points, Error *error)
{
    unsigned past = 0;
    for (size_t i = 0; i < rates->count && (to_the_end || past < POINTS_PAST_SATURATION); i++) {
        Trial trial;
        TrialStatus status = runner->run(runner, rates->items[i], &trial, error);
        if (status != TRIAL_DONE)
            return status;
        ARRAY_PUSH(points, trial);
        past = trial.verdict == VERDICT_SUSTAINED ? 0 : past + 1;
    }
    return TRIAL_DONE;
}

static Exit sweep_rates(SearchLoad *search_load, const Rates *rates, bool given, Error *error)
{
    ServerTrials server_trials = server_trials_new(search_load);
    TrialList points = {0};
    TrialStatus end = climb(&server_trials.runner, rates, given, &points, error);
    bool cleaned = testbed_close(&server_trials.testbed, error);
    Exit status = EXIT_FAILED;
    if (points.count > 0 || !error->what[0]) {
        json_t *document = search_load_document(search_load, "sweep");
        conclude_sweep(document, &points, search_load->options->criterion);
        if (end != TRIAL_DONE)
            document_note(document, "The sweep did not reach its end.");
        if (end == TRIAL_OUT_OF_TIME && cleaned)
            search_load_blame_budget(search_load, error);
        status = search_load_report(search_load, document, end == TRIAL_DONE && cleaned, error);
    }
    ARRAY_FREE(&points);
    return status;
}

static Exit run(void *context, const TextList *operands, Error *error)
{
    SweepSettings *settings = context;
    Rates rates = {0};
    SearchLoad search_load = {0};
    Exit status = EXIT_USAGE;
    if (!settings->rates || parse_rates(settings->rates, &rates, error))
        status = search_load_open(&search_load, &settings->search, operands, error);
    if (status == EXIT_DONE && !settings->rates)
        choose_rates(&search_load, &rates);
    if (status == EXIT_DONE)
        status = sweep_rates(&search_load, &rates, settings->rates != NULL, error);
    search_load_close(&search_load);
    ARRAY_FREE(&rates);
    return status;
}

static const Option options[] = {
    {"rates", OPTION_TEXT, offsetof(SweepSettings, rates), "A,B,C",
     .help =
         "the rates to try, in calls a second; by default they rise until the server is saturated"},
    {0},
};

static const OptionGroup groups[] = {
    {run_target_options, offsetof(SearchOptions, run)},
    {options, 0},
    {search_threshold_options, 0},
    SEARCH_OPTION_GROUPS,
    {0},
};

static const Command sweep = {
    .name = "sweep",
    .rank = 90,
    .operands = "[LOAD...]",
    .most_operands = ANY_NUMBER,
    .summary = "measure response time against load",
    .description = "Runs a trial at each rate, in rising order, and reports the curve of response "
                   "time against throughput with its Overall Response Time. A workload's files "
                   "grow with the rate. Several loads play together, and are scaled as a whole.",
    .example = "nfsplay sweep webserver --target filer:/scratch --rates 2000,4000,6000,8000",
    .groups = groups,
    .main_options = MAIN_OPTIONS("target", "rates", "threshold", "percentile", "duration", "budget",
                                 "json", "html", "csv"),
    .settings_size = sizeof(SweepSettings),
    .run = run,
};
REGISTER_COMMAND(sweep)
