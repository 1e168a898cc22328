#include "replay/load/workload/fit.h"

#include <inttypes.h>

#include "base/text.h"
#include "base/units.h"
#include "replay/load/workload/parameters.h"

/* Within what the parameter allows, so that the file always loads. */
static double bounded(const char *name, double value)
{
    const Parameter *parameter = parameter_find(name);
    return MIN(MAX(value, parameter->least), parameter->most);
}

static void write_whole(FILE *out, const char *name, uint64_t value)
{
    fprintf(out, "%-19s %.0f\n", name, bounded(name, (double)value));
}

static void write_share(FILE *out, const char *name, uint64_t part, uint64_t whole)
{
    if (part > 0)
        fprintf(out, "%-19s %.4g%%\n", name, 100 * (double)part / (double)whole);
}

/* `counts` has one for each of the parameter's words. */
static void write_shares(FILE *out, const char *name, const uint64_t *counts)
{
    bool started = false;
    for (const char *word = parameter_find(name)->value; *word; counts++) {
        int length = (int)strcspn(word, "|");
        if (*counts > 0) {
            fprintf(out, "%-*s %.*s:%" PRIu64, started ? 0 : 19, started ? "" : name, length, word,
                    *counts);
            started = true;
        }
        word += length + (word[length] == '|');
    }
    fputs(started ? "\n" : "", out);
}

static void write_operations(FILE *out, const char *heading, const uint64_t counts[OP_COUNT])
{
    for (Op op = 0; op < OP_COUNT; op++) {
        if (counts[op] == 0)
            continue;
        fprintf(out, "%s#   %-19s %" PRIu64 "\n", heading, op_name(op), counts[op]);
        heading = "";
    }
}

static void write_mix(const Fit *fit, FILE *out)
{
    fputs("\n# Weights are counts in the trace.\nmix\n", out);
    for (Op op = 0; op < OP_COUNT; op++)
        if (fit->by_op[op] > 0)
            fprintf(out, "    %-15s %-10" PRIu64 " # %5.2f%%\n", op_name(op), fit->by_op[op],
                    100 * (double)fit->by_op[op] / (double)fit->calls);
    write_operations(out, "# Counted above as their nearest:\n", fit->translated);
    write_operations(out, "# Left out, since a mix has nothing like them:\n", fit->left_out);
    write_share(out, "failed-lookups", fit->failed_lookups, fit->by_op[OP_LOOKUP]);
    write_share(out, "truncations", fit->truncations, fit->by_op[OP_SETATTR]);
    write_shares(out, "opens", fit->opens);
}

static void write_file_set(const Fit *fit, double rate, FILE *out)
{
    uint64_t files = MAX(fit->files, 1);
    /* Cut short, not rounded, so that the trace's own rate gives the trace's own count. */
    fprintf(out,
            "\n# The set grows with the load. To fix it, put \"files %" PRIu64 "\" here instead.\n"
            "%-19s %.6g\n",
            files, "files-per-rate", bounded("files-per-rate", (double)files / rate * (1 - 1e-5)));
    write_whole(out, "max-depth", fit->depth);
    if (fit->links > 0)
        write_whole(out, "links", fit->links);
    value_counts_write(&fit->folders_per_folder, "folders-per-folder", QUANTITY_COUNT, out);
    value_counts_write(&fit->files_per_folder, "files-per-folder", QUANTITY_COUNT, out);
    value_counts_write(&fit->file_size, "file-size", QUANTITY_SIZE, out);

    fputs("\n# How often an object was used, and how many were used that often.\n", out);
    value_counts_write(&fit->file_popularity, "file-popularity", QUANTITY_POPULARITY, out);
    if (fit->popular_files != FAVOUR_ANY)
        fprintf(out, "%-19s %s\n", "popular-files",
                fit->popular_files == FAVOUR_LARGE ? "large" : "small");
    value_counts_write(&fit->folder_popularity, "folder-popularity", QUANTITY_POPULARITY, out);
    value_counts_write(&fit->link_popularity, "link-popularity", QUANTITY_POPULARITY, out);
}

static void write_transfers(const Fit *fit, FILE *out)
{
    if (fit->read_size.count + fit->write_size.count == 0)
        return;
    fputs("\n# The sizes are the bytes that single calls moved.\n", out);
    fprintf(out, "%-19s long-enough\n", "file-choice");
    write_whole(out, "block-size", MAX(fit->read_size.largest, fit->write_size.largest));
    write_shares(out, "reads", fit->reads);
    value_counts_write(&fit->read_size, "read-size", QUANTITY_SIZE, out);
    write_shares(out, "writes", fit->writes);
    value_counts_write(&fit->write_size, "write-size", QUANTITY_SIZE, out);
    write_shares(out, "stability", fit->stability);
}

void fit_write(const Fit *fit, const char *source, FILE *out)
{
    double rate = bounded("rate", fit_rate(fit));
    fprintf(out, "# Fitted to %s calls over %s.\n", units_count(fit->calls).text,
            units_time(fit->duration).text);
    fprintf(out, "format %d\n", WORKLOAD_FORMAT);
    fprintf(out, "%-19s resembles %s\n", "description", text_safe(source).text);
    fprintf(out, "%-19s %.7g\n", "rate", rate);
    fprintf(out, "%-19s %s\n", "arrivals", fit->bursty ? "poisson" : "even");
    write_whole(out, "clients", fit->clients);
    write_mix(fit, out);
    write_file_set(fit, rate, out);
    write_transfers(fit, out);
}
