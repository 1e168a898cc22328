#include "base/console/plural.h"
#include "base/console/wrap.h"
#include "base/text.h"
#include "base/units.h"
#include "replay/cluster/ranks.h"
#include "tools/cli/job.h"
#include "tools/input/image_input.h"
#include "tools/report/adaptations.h"
#include "tools/report/result_json.h"
#include "tools/report/result_text.h"

typedef struct VerifySettings {
    Job job;
    RunOptions run;
    OutputOptions output;
    ImageLoad load;
} VerifySettings;

#define FIELD(name) offsetof(VerifySettings, name)

static const Option options[] = {
    {"target", OPTION_TEXT, FIELD(run.target), "URL",
     "the export or mounted folder that holds the image"},
    {"dir", OPTION_TEXT, FIELD(run.dir), "NAME", "the image's folder, if it was built with --dir"},
    {"copies", OPTION_COUNT, FIELD(load.copies), "N", "how many copies the image was built with",
     "1", 1, COPY_LIMIT},
    {"no-padding", OPTION_FLAG, FIELD(load.plan.no_padding),
     .help = "the image was built with --no-padding"},
    {"rate", OPTION_TEXT, FIELD(load.rate), "N", "changes nothing: the image records its rate"},
    {"seed", OPTION_COUNT, FIELD(load.plan.seed), "N",
     "changes nothing: the image records its seed"},
    {"depth", OPTION_COUNT, FIELD(run.depth), "N", "the most calls in flight", "64", 1, 65536},
    {"timeout", OPTION_TIME, FIELD(run.timeout), "T",
     "give up on a server that is silent this long", "30s", MILLISECOND, 1e15},
    {0},
};

static bool report(Job *job, const Result *result, bool complete, Error *error)
{
    const VerifySettings *settings = CONTAINER_OF(job, VerifySettings, job);
    json_t *document = output_document("verify");
    json_object_update_new(
        document,
        json_pack("{s:o, s:o, s:b, s:{s:o, s:o}, s:o, s:o}", "target",
                  json_safe(settings->run.target), "folder", json_safe(result->folder), "complete",
                  complete, "image", "objects", json_count(result->image_objects), "bytes",
                  json_count(result->image_bytes), "verify", result_json_verified(result),
                  "adaptations", adaptations_json(result->adaptations)));

    FILE *out = output_text_stream(&settings->output);
    if (out && complete)
        wrap_line(out, 2, "Checked %s in the folder %s.",
                  plural(result->image_objects, "object").text, text_safe(result->folder).text);
    if (out) {
        result_text_verified(out, document);
        result_text_problems(out, document);
    }
    return output_write(&settings->output, document, error);
}

static bool find_file_set(Job *job, Workspace *workspace, Error *error)
{
    SetPlanner *planner = CONTAINER_OF(job, VerifySettings, job)->load.planner;
    return image_load_find_set(workspace, planner, job->plan, error);
}

static Exit run(void *context, const TextList *operands, Error *error)
{
    enum { WINDOW = 16384 };
    VerifySettings *settings = context;
    settings->load.options.leaves_sizes = true; /* no request is made */
    settings->job = (Job){&settings->run, &settings->load.plan, find_file_set, .report = report};
    settings->run.window = WINDOW;
    settings->run.existing = settings->run.verify = settings->run.reads_only = true;
    if (!settings->run.target)
        error_set(error, "verify needs the --target on which the image lies");
    if (ranks->count > 1)
        error_set(error, "verify reads one folder: run it with nfsplay");
    if (error->what[0] || !run_options_complete(&settings->run, settings->output.quiet, error))
        return EXIT_USAGE;
    Exit status = output_check(&settings->output, operands, error)
                      ? image_load_open(&settings->load, &settings->run, operands, error)
                      : EXIT_FAILED;
    if (status == EXIT_DONE)
        status = job_run(&settings->job, error);
    image_load_close(&settings->load);
    return status;
}

static const Command verify = {
    .name = "verify",
    .rank = 45,
    .operands = "LOAD...",
    .most_operands = ANY_NUMBER,
    .summary = "read an image back and check it, changing nothing",
    .description =
        "Checks every name, type, size, mode, owner and byte of an image that \"nfsplay image\" "
        "built. Use it after an upgrade, a migration or a restore. It only reads, so the export "
        "may be read-only. The exit status is 3 if anything is wrong.",
    .example = "nfsplay verify site.feut --target nfs://filer/scratch --dir site",
    .groups = (const OptionGroup[]){{options, 0},
                                    {output_options, FIELD(output)},
                                    {workload_options, FIELD(load.options)},
                                    {0}},
    .main_options = MAIN_OPTIONS("target", "dir", "copies", "json"),
    .settings_size = sizeof(VerifySettings),
    .run = run,
};

REGISTER_COMMAND(verify)
