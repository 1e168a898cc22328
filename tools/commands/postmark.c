#include <unistd.h>

#include "base/interrupt.h"
#include "base/outfile.h"
#include "base/text.h"
#include "base/textfile.h"
#include "replay/cluster/ranks.h"
#include "tools/cli/file_kind.h"
#include "tools/cli/postmark_run.h"
#include "tools/cli/requirements.h"

#define STARTUP_FILE ".pmrc"

typedef struct PostmarkSettings {
    RunOptions run;
    OutputOptions output;
    uint64_t copies;
    uint64_t seed;
} PostmarkSettings;

typedef struct Shell {
    PostmarkSettings *settings;
    PostmarkScript script;
    size_t steps_taken;
    FILE *out;        /* NULL when a document goes there */
    json_t *document; /* of the last run */
    json_t *runs;
} Shell;

static const Option options[] = {
    {"copies", OPTION_COUNT, offsetof(PostmarkSettings, copies), "N",
     "run N copies at once, each in its own folder", "1", 1, COPY_LIMIT},
    {"seed", OPTION_COUNT, offsetof(PostmarkSettings, seed), "N",
     "the same as \"set seed N\" before the first command", NULL, 1, INT32_MAX},
    {0},
};

static Exit run_job(Shell *shell, const PostmarkConfig *config, FILE *report, Error *error)
{
    PostmarkSettings *settings = shell->settings;
    PostmarkRequest request = {&settings->run, config, (uint32_t)settings->copies,
                               settings->output.quiet ? NULL : shell->out, report};
    Exit status = postmark_run(&request, error);
    if (request.document) {
        output_add_label(&settings->output, request.document);
        requirements_judge(&settings->output.requirements, request.document, shell->out);
        json_array_append(shell->runs, json_object_get(request.document, "postmark"));
        json_decref(shell->document);
        shell->document = request.document;
    }
    return status;
}

static Exit take_step_to(Shell *shell, const PostmarkStep *step, FILE *out, Error *error)
{
    if (step->kind == STEP_RUN)
        return run_job(shell, &step->config, out, error);
    if (out && step->kind == STEP_PROMPT && !shell->settings->output.quiet)
        fputs("pm>", out);
    if (out && step->kind == STEP_SHOW)
        postmark_report_settings(out, &step->config);
    if (out && step->kind == STEP_HELP)
        postmark_print_help(out);
    return EXIT_DONE;
}

static Exit take_step(Shell *shell, const PostmarkStep *step, Error *error)
{
    if (!step->path || !ranks_is_leader())
        return take_step_to(shell, step, shell->out, error);
    FILE *file = fopen(step->path, "ae");
    Exit status = file ? take_step_to(shell, step, file, error) : EXIT_DONE;
    if ((file && fclose(file) == 0) || status != EXIT_DONE)
        return status;
    error_system(error, "cannot write %s", text_safe(step->path).text);
    return EXIT_FAILED;
}

/* No output may land on a file of commands, or on another output. */
static bool check_outputs(const Shell *shell, Error *error)
{
    const OutputOptions *output = &shell->settings->output;
    const TextList inputs = {shell->script.files.items, shell->script.files.count};
    for (size_t i = shell->steps_taken; i < shell->script.steps.count; i++) {
        const char *path = shell->script.steps.items[i].path;
        if (!file_kind_check_output(path, KIND_OTHER, &inputs, error) ||
            !output_check_apart(path, output->json, error) ||
            !output_check_apart(path, output->html, error) ||
            !output_check_apart(path, output->csv, error))
            return false;
    }
    return output_check(output, &inputs, error);
}

static Exit take_steps(Shell *shell, Error *error)
{
    Exit status = check_outputs(shell, error) ? EXIT_DONE : EXIT_FAILED;
    for (size_t i = shell->steps_taken; i < shell->script.steps.count && status == EXIT_DONE; i++)
        status = take_step(shell, &shell->script.steps.items[i], error);
    shell->steps_taken = shell->script.steps.count;
    return status;
}

static size_t count_steps(const Shell *shell, StepKind kind)
{
    size_t count = 0;
    ARRAY_EACH(step, &shell->script.steps)
        count += step->kind == kind;
    return count;
}

static Exit read_without_terminal(Shell *shell, Error *error)
{
    static const char name[] = "standard input";
    PostmarkScript *script = &shell->script;
    if (!script->quit && count_steps(shell, STEP_RUN) == 0) {
        char *text = textfile_read_stream(stdin, name, error);
        bool read = text && postmark_script_text(script, name, text, true, error);
        free(text);
        if (!read)
            return EXIT_FAILED;
    }
    if (count_steps(shell, STEP_PROMPT) == script->steps.count)
        postmark_script_line(script, (char[]){"run"}, error);
    return take_steps(shell, error);
}

static Exit obey_line(Shell *shell, Bytes line, Error *error)
{
    char *text = textfile_decode(line, error);
    bool read = text && postmark_script_line(&shell->script, text, error);
    free(text);
    if (read)
        return take_steps(shell, error);
    shell->steps_taken = shell->script.steps.count; /* of a file that was loaded in part */
    return EXIT_USAGE;
}

/* A failure is shown, and the prompt comes back. The status is that of the last failed step. */
static Exit converse(Shell *shell, Error *error)
{
    FILE *prompts = shell->out ? shell->out : stderr;
    Exit status = take_steps(shell, error);
    if (status != EXIT_DONE)
        return status;
    char *line = NULL;
    size_t capacity = 0;
    while (!shell->script.quit && !interrupted()) {
        fputs("pm>", prompts);
        fflush(prompts);
        ssize_t length = getline(&line, &capacity, stdin);
        if (length < 0) {
            fputc('\n', prompts);
            break;
        }
        Error fault = {0};
        Exit obeyed = obey_line(shell, (Bytes){(uint8_t *)line, (size_t)length}, &fault);
        if (fault.what[0])
            console_say("%s%s%s", fault.what, fault.hint[0] ? "\n  " : "", fault.hint);
        status = obeyed == EXIT_DONE || obeyed == EXIT_USAGE ? status : obeyed;
    }
    free(line);
    return interrupted() ? EXIT_INTERRUPTED : status;
}

static Exit write_document(Shell *shell, Exit status, Error *error)
{
    const OutputOptions *output = &shell->settings->output;
    if (shell->document) {
        json_object_set(shell->document, "postmark_runs", shell->runs);
        bool written =
            output_write(output, shell->document, status == EXIT_DONE ? error : &(Error){0});
        return written || status != EXIT_DONE ? status : EXIT_FAILED;
    }
    if (status != EXIT_DONE ||
        !(output->json || output->html || output->csv || output->requirements.count > 0))
        return status;
    error_set(error, "there is no result to write: the commands had no \"run\"");
    return EXIT_FAILED;
}

static bool read_config(PostmarkScript *script, const char *path, Error *error)
{
    return postmark_script_file(script, path, error) &&
           (script->commands > 0 ||
            error_set(error, "%s:1: expected a command such as \"run\", found none",
                      text_safe(path).text));
}

static bool read_first_file(Shell *shell, const TextList *operands, Error *error)
{
    if (operands->count > 0)
        return strcmp(operands->items[0], "-") == 0 ||
               read_config(&shell->script, operands->items[0], error);
    if (access(STARTUP_FILE, F_OK) != 0)
        return true;
    if (!shell->settings->output.quiet)
        console_say("reading " STARTUP_FILE);
    return postmark_script_file(&shell->script, STARTUP_FILE, error);
}

static Exit run(void *raw, const TextList *operands, Error *error)
{
    PostmarkSettings *settings = raw;
    if (!run_options_complete(&settings->run, settings->output.quiet, error))
        return EXIT_USAGE;
    Shell shell = {settings, postmark_script_new(), .out = output_text_stream(&settings->output),
                   .runs = json_array()};
    if (settings->seed)
        shell.script.config.seed = (int32_t)settings->seed;
    Exit status = EXIT_FAILED;
    if (read_first_file(&shell, operands, error))
        status =
            isatty(STDIN_FILENO) ? converse(&shell, error) : read_without_terminal(&shell, error);
    status = write_document(&shell, status, error);
    json_decref(shell.runs);
    postmark_script_free(&shell.script);
    return status;
}

#define FIELD(name) offsetof(PostmarkSettings, name)

static const OptionGroup groups[] = {
    {run_target_options, FIELD(run)},       {options, 0},
    {run_verify_options, FIELD(run)},       {run_folder_options, FIELD(run)},
    {run_engine_options, FIELD(run)},       {run_measure_options, FIELD(run)},
    {output_result_options, FIELD(output)}, {output_options, FIELD(output)},
    {output_report_options, FIELD(output)}, {0},
};

static const Command postmark_command = {
    .name = "postmark",
    .rank = 80,
    .operands = "[CONFIG]",
    .most_operands = 1,
    .summary = "run PostMark's small-file transactions",
    .description =
        "Runs the PostMark 1.5 benchmark on a target, and prints PostMark's report. It creates, "
        "reads, appends to and deletes the same files as PostMark would. The commands come from "
        "CONFIG, from standard input or from a prompt, where \"help\" lists them.",
    .example = "nfsplay postmark mail.cfg --target nfs://filer/scratch --copies 8",
    .groups = groups,
    .main_options = MAIN_OPTIONS("target", "copies", "seed", "verify", "keep", "json", "html"),
    .settings_size = sizeof(PostmarkSettings),
    .run = run,
};

REGISTER_COMMAND(postmark_command)
