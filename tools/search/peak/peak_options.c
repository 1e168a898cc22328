#include "tools/search/peak/peak_options.h"

#include <math.h>

enum { FEWEST_CALLS_PER_TRIAL = 10 };

const Option peak_options[] = {
    {"search", OPTION_CHOICE, offsetof(PeakGoal, policy), "binsearch|linear|model",
     .preset = "binsearch", .help = "how the next rate is picked"},
    {"confidence", OPTION_SHARE, offsetof(PeakGoal, confidence), "P", .preset = "95%", .least = 0.5,
     .most = 0.9999, .help = "how sure it must be that the interval holds the peak"},
    {"accuracy", OPTION_SHARE, offsetof(PeakGoal, accuracy), "P", .preset = "90%", .least = 0.5,
     .most = 0.999, .help = "how narrow the interval must be: 90% allows 10% either way"},
    {"region", OPTION_SHARE, offsetof(PeakGoal, region), "P", .preset = "10%", .most = 0.9,
     .help = "run more trials at rates whose response time is within P of the threshold"},
    {"start", OPTION_NUMBER, offsetof(PeakGoal, start), "RATE", .least = 1, .most = MOST_RATE,
     .help = "a guess at the peak, to start from"},
    {"step", OPTION_NUMBER, offsetof(PeakGoal, step), "RATE", .least = 1, .most = MOST_RATE,
     .help = "the step of the linear search; by default 50 op/s, or a tenth of --start if that is "
             "more"},
    {"max-rate", OPTION_NUMBER, offsetof(PeakGoal, most_rate), "RATE", .least = 1,
     .most = MOST_RATE, .help = "never offer the server more than this"},
    {0},
};

void peak_options_complete(PeakGoal *goal, const SearchLoad *search_load)
{
    const SearchOptions *options = search_load->options;
    goal->first_rate = floor(search_load_first_rate(search_load, options->duration));
    goal->criterion = options->criterion;
    if (goal->most_rate == 0)
        goal->most_rate = MOST_RATE;
    goal->least_rate =
        fmin(ceil(FEWEST_CALLS_PER_TRIAL / clock_seconds(options->duration)), goal->most_rate);
}
