#include "replay/run/image.h"

#include <sys/stat.h>

#include "base/console/plural.h"
#include "base/console/wrap.h"
#include "base/text.h"
#include "base/units.h"
#include "replay/backend/folder/target.h"
#include "tools/cli/job.h"
#include "tools/input/image_input.h"
#include "tools/report/adaptations.h"
#include "tools/report/result_json.h"

typedef struct ImageSettings {
    Job job;
    RunOptions run;
    OutputOptions output;
    ImageLoad load;
    const char *local;
    char spelled[FOLDER_URL_SIZE]; /* as a target */
    char folder[NAME_MAX + 1];
    uint64_t adaptations[ADAPTATION_COUNT];
} ImageSettings;

#define FIELD(name) offsetof(ImageSettings, name)

static const Option options[] = {
    {"local", OPTION_FILE, FIELD(local), "DIR",
     "the same as --target 'DIR?direct=0', for a local disk"},
    {"dir", OPTION_TEXT, FIELD(run.dir), "NAME",
     "the name of the image's folder; by default one that is derived from the load"},
    {"copies", OPTION_COUNT, FIELD(load.copies), "N", "build N copies", "1", 1, COPY_LIMIT},
    {"no-padding", OPTION_FLAG, FIELD(load.plan.no_padding), .help = NO_PADDING_HELP},
    {"seed", OPTION_COUNT, FIELD(load.plan.seed), "N",
     "the seed for a workload's files, and for --age", "1", 0, 0x1p53},
    {"rate", OPTION_TEXT, FIELD(load.rate), "N",
     "build as many files as a workload needs at this rate, in calls a second or as in 500MB/s"},
    {"keep", OPTION_FLAG, FIELD(run.keep), .help = "changes nothing: an image is always kept"},
    {0},
};

static const OptionGroup groups[] = {
    {run_target_options, FIELD(run)},        {options, 0},
    {run_engine_options, FIELD(run)},        {output_options, FIELD(output)},
    {workload_options, FIELD(load.options)}, {0},
};

/* The report itself waits until the folder is marked as kept. */
static bool remember(Job *job, const Result *result, bool succeeded, Error *error)
{
    (void)succeeded, (void)error;
    ImageSettings *settings = CONTAINER_OF(job, ImageSettings, job);
    memcpy(settings->folder, result->folder, sizeof settings->folder);
    memcpy(settings->adaptations, result->adaptations, sizeof settings->adaptations);
    return true;
}

static bool report(const ImageSettings *settings, Nanos elapsed, Error *error)
{
    const char *name = settings->folder;
    Streams streams;
    mixer_place(&settings->load.plan, &streams, error);
    ImageSize size = image_size(&streams);
    free(streams.items);
    const char *place = settings->local ? settings->local : run_target(&settings->run);
    FILE *out = output_text_stream(&settings->output);
    if (out)
        wrap_line(out, 2, "Built %s with %s of data in %s, in the folder %s of %s",
                  plural(size.objects, "object").text, units_size(size.bytes).text,
                  units_time(elapsed).text, text_safe(name).text,
                  place ? text_safe(place).text : "the built-in server, which has now ended");
    json_t *document = output_document("image");
    result_json_add_setup(document, &settings->run, &settings->load.plan);
    json_object_set_new(document, "adaptations", adaptations_json(settings->adaptations));
    if (out)
        adaptations_print(out, "Adapted", field(document, "adaptations"), true);
    if (settings->local)
        json_object_set_new(document, "target", json_safe(settings->local));
    json_object_set_new(document, "folder", json_safe(name));
    json_object_set_new(document, "image",
                        json_pack("{s:o, s:o, s:f}", "objects", json_count(size.objects), "bytes",
                                  json_count(size.bytes), "elapsed_s", clock_seconds(elapsed)));
    return output_write(&settings->output, document, error);
}

static bool build(ImageSettings *settings, Error *error)
{
    /* Unlike a target, it need not exist. If it cannot be made, opening it says so. */
    if (settings->local)
        mkdir(settings->local, 0777);
    Nanos start = clock_now();
    settings->job = (Job){&settings->run, &settings->load.plan, .report = remember};
    return job_run(&settings->job, error) == EXIT_DONE &&
           report(settings, clock_now() - start, error);
}

static Exit run(void *context, const TextList *operands, Error *error)
{
    ImageSettings *settings = context;
    settings->load.options.leaves_sizes = true; /* no request is made */
    settings->run.image_only = true;
    if (settings->local && run_target(&settings->run)) {
        error_set(error, "give either --target or --local, not both");
        return EXIT_USAGE;
    }
    if (settings->local)
        settings->run.target = folder_target_spell(settings->local, "direct=0", settings->spelled);
    if (!run_options_complete(&settings->run, settings->output.quiet, error))
        return EXIT_USAGE;

    Exit status = output_check(&settings->output, operands, error)
                      ? image_load_open(&settings->load, &settings->run, operands, error)
                      : EXIT_FAILED;
    if (status == EXIT_DONE && !build(settings, error))
        status = EXIT_FAILED;
    image_load_close(&settings->load);
    return status;
}

static const Command image = {
    .name = "image",
    .rank = 40,
    .operands = "LOAD...",
    .most_operands = ANY_NUMBER,
    .summary = "only build the files that a trace or a workload needs",
    .description = "Builds the files that the loads need in a new folder, and keeps them as an "
                   "image. Later runs use it with --existing, and so need not build anything. Each "
                   "of them first undoes what the last one changed.",
    .example = "nfsplay image site.feut --target nfs://filer/scratch --dir site",
    .groups = groups,
    .main_options = MAIN_OPTIONS("target", "dir", "copies", "rate", "age", "json"),
    .settings_size = sizeof(ImageSettings),
    .run = run,
};

REGISTER_COMMAND(image)
