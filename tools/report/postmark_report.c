#include "tools/report/postmark_report.h"

#include "base/text.h"
#include "base/units.h"
#include "tools/report/document.h"

/* A count of all copies, and its rate. */
typedef struct Tempo {
    double count;
    double rate;
} Tempo;

/* In the order of the terse report. */
typedef enum ReportLine {
    TRANSACTIONS,
    CREATED,
    CREATED_ALONE,
    CREATED_MIXED,
    READ,
    APPENDED,
    DELETED,
    DELETED_ALONE,
    DELETED_MIXED,
    BYTES_READ,
    BYTES_WRITTEN,
    LINE_COUNT,
} ReportLine;

typedef struct Figures {
    double seconds;
    double transaction_seconds;
    Tempo lines[LINE_COUNT];
} Figures;

static Tempo pace(const PostmarkOutcome *outcome, uint64_t each, Nanos time)
{
    double count = (double)each * (double)outcome->copies;
    return (Tempo){count, time > 0 ? count / clock_seconds(time) : 0};
}

static Tempo pace_in(const PostmarkOutcome *outcome, PostmarkPhase phase, DeedKind kind)
{
    return pace(outcome, outcome->tally.deeds[phase][kind], outcome->times[phase]);
}

static Figures figures_of(const PostmarkOutcome *outcome)
{
    const PostmarkTally *tally = &outcome->tally;
    Nanos middle = outcome->times[PHASE_TRANSACTIONS];
    Nanos all = outcome->times[PHASE_CREATION] + middle + outcome->times[PHASE_DELETION];
    return (Figures){
        clock_seconds(all),
        clock_seconds(middle),
        {[TRANSACTIONS] = pace(outcome, (uint64_t)outcome->config->transactions, middle),
         [CREATED] = pace(outcome, postmark_total(tally, DEED_CREATE), all),
         [CREATED_ALONE] = pace_in(outcome, PHASE_CREATION, DEED_CREATE),
         [CREATED_MIXED] = pace_in(outcome, PHASE_TRANSACTIONS, DEED_CREATE),
         [READ] = pace_in(outcome, PHASE_TRANSACTIONS, DEED_READ),
         [APPENDED] = pace_in(outcome, PHASE_TRANSACTIONS, DEED_APPEND),
         [DELETED] = pace(outcome, postmark_total(tally, DEED_DELETE), all),
         [DELETED_ALONE] = pace_in(outcome, PHASE_DELETION, DEED_DELETE),
         [DELETED_MIXED] = pace_in(outcome, PHASE_TRANSACTIONS, DEED_DELETE),
         [BYTES_READ] = pace(outcome, tally->bytes_read, all),
         [BYTES_WRITTEN] = pace(outcome, tally->bytes_written, all)}};
}

/* PostMark changes the unit at powers of 1000, but divides by powers of 1024. */
static Figure amount(double bytes)
{
    Figure figure;
    if (bytes > 1e6)
        snprintf(figure.text, sizeof figure.text, "%.2f megabytes", bytes / MIB);
    else if (bytes > 1e3)
        snprintf(figure.text, sizeof figure.text, "%.2f kilobytes", bytes / KIB);
    else
        snprintf(figure.text, sizeof figure.text, "%.0f bytes", bytes);
    return figure;
}

static void print_verbose(FILE *out, const Figures *figures)
{
    static const char *const around[LINE_COUNT][2] = {
        [CREATED] = {"", "created"},
        [CREATED_ALONE] = {"\tCreation alone: ", "files"},
        [CREATED_MIXED] = {"\tMixed with transactions: ", "files"},
        [READ] = {"", "read"},
        [APPENDED] = {"", "appended"},
        [DELETED] = {"", "deleted"},
        [DELETED_ALONE] = {"\tDeletion alone: ", "files"},
        [DELETED_MIXED] = {"\tMixed with transactions: ", "files"},
    };
    const Tempo *lines = figures->lines;
    fprintf(out, "Time:\n\t%.3f seconds total\n\t%.3f seconds of transactions (%.0f per second)\n",
            figures->seconds, figures->transaction_seconds, lines[TRANSACTIONS].rate);
    fputs("\nFiles:\n", out);
    for (ReportLine line = CREATED; line <= DELETED_MIXED; line++)
        fprintf(out, "\t%s%.0f %s (%.0f per second)\n", around[line][0], lines[line].count,
                around[line][1], lines[line].rate);
    fputs("\nData:\n", out);
    for (ReportLine line = BYTES_READ; line <= BYTES_WRITTEN; line++)
        fprintf(out, "\t%s %s (%s per second)\n", amount(lines[line].count).text,
                line == BYTES_READ ? "read" : "written", amount(lines[line].rate).text);
}

void postmark_report_print(FILE *out, const PostmarkOutcome *outcome)
{
    Figures figures = figures_of(outcome);
    if (!outcome->config->terse) {
        print_verbose(out, &figures);
        return;
    }
    fprintf(out, "%.6f %.6f", figures.seconds, figures.transaction_seconds);
    for (ReportLine line = 0; line < LINE_COUNT; line++)
        fprintf(out, " %.2f", figures.lines[line].rate);
    fputc('\n', out);
}

static json_t *settings_json(const PostmarkConfig *config)
{
    json_t *locations = json_array();
    for (size_t i = 0; i < config->location_count; i++)
        json_array_append_new(locations,
                              json_pack("{s:o, s:o}", "name", json_safe(config->locations[i].name),
                                        "weight", json_count(config->locations[i].weight)));
    return json_pack("{s:i, s:i, s:[i, i], s:i, s:i, s:i, s:i, s:i, s:i, s:b, s:o}", "number",
                     config->number, "transactions", config->transactions, "size", config->size_low,
                     config->size_high, "seed", config->seed, "subdirectories",
                     config->subdirectories, "read", config->read_block, "write",
                     config->write_block, "bias_read", config->bias_read, "bias_create",
                     config->bias_create, "buffering", config->buffered, "locations", locations);
}

json_t *postmark_report_json(const PostmarkOutcome *outcome)
{
    static const char *const counts[LINE_COUNT] = {
        [TRANSACTIONS] = "transactions",  [CREATED] = "created", [READ] = "read",
        [APPENDED] = "appended",          [DELETED] = "deleted", [BYTES_READ] = "bytes_read",
        [BYTES_WRITTEN] = "bytes_written"};
    static const char *const times[PHASE_COUNT] = {"creation_s", "transactions_s", "deletion_s"};
    Figures figures = figures_of(outcome);
    json_t *object = json_object();
    for (ReportLine line = 0; line < LINE_COUNT; line++)
        if (counts[line])
            json_object_set_new(object, counts[line],
                                json_count((uint64_t)figures.lines[line].count));
    json_object_set_new(object, "transactions_per_s", json_real(figures.lines[TRANSACTIONS].rate));
    for (PostmarkPhase phase = 0; phase < PHASE_COUNT; phase++)
        json_object_set_new(object, times[phase], json_real(clock_seconds(outcome->times[phase])));
    json_object_set_new(object, "settings", settings_json(outcome->config));
    return object;
}

static void print_places(FILE *out, const PostmarkConfig *config)
{
    fprintf(out, "Working director%s: %s\n", config->location_count > 1 ? "ies" : "y",
            config->location_count > 0 ? "" : "a new folder on the target");
    for (size_t i = 0; i < config->location_count; i++)
        fprintf(out, "\t%s (weight=%u)\n", text_safe(config->locations[i].name).text,
                config->locations[i].weight);
    if (config->subdirectories > 0)
        fprintf(out, "%d subdirector%s will be used\n", config->subdirectories,
                config->subdirectories > 1 ? "ies" : "y");
}

void postmark_report_settings(FILE *out, const PostmarkConfig *config)
{
    fprintf(out, "Current configuration is:\nThe base number of files is %d\nTransactions: %d\n",
            config->number, config->transactions);
    if (config->size_low == config->size_high)
        fprintf(out, "Files are %s in size\n", amount(config->size_low).text);
    else
        fprintf(out, "Files range between %s and %s in size\n", amount(config->size_low).text,
                amount(config->size_high).text);
    print_places(out, config);
    fprintf(out, "Block sizes are: read=%s, write=%s\n", amount(config->read_block).text,
            amount(config->write_block).text);
    fprintf(out, "Biases are: read/append=%d, create/delete=%d\n", config->bias_read,
            config->bias_create);
    fprintf(out, "%s Unix buffered file I/O\n", config->buffered ? "Using" : "Not using");
    fprintf(out, "Random number generator seed is %d\nReport format is %s.\n", config->seed,
            config->terse ? "terse" : "verbose");
}
