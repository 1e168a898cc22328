#include "tools/cli/job.h"

#include <errno.h>

#include "base/console/plural.h"
#include "base/interrupt.h"
#include "base/units.h"
#include "rpc/pcap_tap.h"
#include "tools/cli/file_kind.h"
#include "tools/cli/requirements.h"
#include "tools/report/result_hosts.h"
#include "tools/report/result_json.h"
#include "tools/report/result_text.h"

json_t *job_document(const Job *job, const char *kind, const Result *result)
{
    RunOptions used = *job->options;
    if (used.existing && result->depth > 0) {
        used.compressible = result->compressible;
        used.duplicate = result->duplicate;
    }
    json_t *document = output_document(kind);
    result_json_add_setup(document, &used, job->plan);
    result_json_add(document, result);
    result_hosts_add(document);
    return document;
}

bool job_publish(const OutputOptions *output, json_t *document, Error *error)
{
    FILE *out = output_text_stream(output);
    output_add_label(output, document);
    if (out)
        result_text(out, document);
    requirements_judge(&output->requirements, document, out);
    return output_write(output, document, error);
}

bool job_play_plan(Job *job, Workspace *workspace, Result *result, Error *error)
{
    return workspace_play(workspace, job->plan, result, error);
}

static Exit judge(const Result *result, bool succeeded, Error *error)
{
    if (result->stopped_at_finding && !interrupted())
        return EXIT_WRONG_ANSWER;
    if (!succeeded && (interrupted() || result->wrong_answers.count == 0))
        return interrupted() ? EXIT_INTERRUPTED : EXIT_FAILED;
    /* A wrong answer may well be why the run could not go on. */
    if (result->wrong_answers.count > 0) {
        const Plural count = plural(result->wrong_answers.count, "wrong answer");
        if (succeeded)
            error_set(error, "the server gave %s", count.text);
        else
            error_prefix(error, "the server gave %s, and then", count.text);
        return EXIT_WRONG_ANSWER;
    }
    uint64_t failed = result->ops.failed + result->side_ops.failed;
    if (failed > 0) {
        error_set(error, "the server never answered %s of the calls", units_count(failed).text);
        return EXIT_FAILED;
    }
    return interrupted() ? EXIT_INTERRUPTED : EXIT_DONE;
}

/* Judged at once, while errno tells why. A reader that has seen enough is no failure. */
static bool flush_report(Error *error)
{
    bool flushed = fflush(stdout) == 0 || errno == EPIPE ||
                   error_system(error, "cannot write standard output");
    if (errno == EPIPE)
        clearerr(stdout);
    return flushed;
}

bool job_check_outputs(const RunOptions *options, const OutputOptions *output,
                       const TextList *inputs, Error *error)
{
    return output_check(output, inputs, error) &&
           output_check_apart(options->pcap, output->json, error) &&
           output_check_apart(options->pcap, output->html, error) &&
           output_check_apart(options->pcap, output->csv, error) &&
           file_kind_check_output(options->pcap, KIND_CAPTURE, inputs, error);
}

bool job_start_pcap(RunOptions *options, Error *error)
{
    return !options->pcap || (options->tap = pcap_tap_open(options->pcap_limit, error));
}

bool job_end_pcap(RunOptions *options, bool is_wanted, Error *error)
{
    MessageTap *tap = options->tap;
    bool saved = !tap || !is_wanted || pcap_tap_save(tap, options->pcap, error);
    if (tap && is_wanted && saved && pcap_tap_dropped(tap) > 0)
        console_say("the capture lacks %s, to stay within --pcap-limit",
                    plural(pcap_tap_dropped(tap), "message").text);
    pcap_tap_close(tap);
    options->tap = NULL;
    return saved;
}

static Exit run_with(Job *job, const RunOptions *options, Error *error)
{
    Result *result = NEW(Result);
    Workspace *workspace = workspace_open(options, error);
    bool ran = workspace && (!job->prepare || job->prepare(job, workspace, error)) &&
               workspace_ensure(workspace, job->plan, error);
    if (ran && job->play)
        ran = job->play(job, workspace, result, error);
    else if (workspace)
        workspace_describe(workspace, job->plan, result);

    /* An interrupted measurement leaves a result, if an empty one. */
    bool has_news =
        ran || result->depth > 0 || result->wrong_answers.count > 0 || (job->play && interrupted());
    if (has_news && job->report)
        ran = job->report(job, result, ran, ran ? error : &(Error){0}) && ran;
    ran = flush_report(ran ? error : &(Error){0}) && ran;

    if (options->tap) /* the clean-up must not push the run out of the capture */
        pcap_tap_keep_all_so_far(options->tap);
    Error closing = {0};
    bool wrong = ran && result->wrong_answers.count > 0;
    /* A server that answers wrongly may well not let us clean up: the finding is what matters. */
    if (!workspace_close(workspace, ran, wrong ? &closing : error) && wrong)
        console_say("%s\n  %s", closing.what, closing.hint);
    Exit status = judge(result, ran && (wrong || !error->what[0]), error);
    free(result);
    return status;
}

Exit job_run(Job *job, Error *error)
{
    RunOptions options = *job->options;
    if (!job_start_pcap(&options, error))
        return EXIT_FAILED;
    Exit status = run_with(job, &options, error);
    Error saving = {0};
    if (job_end_pcap(&options, true, &saving))
        return status;
    console_say("%s\n  %s", saving.what, saving.hint);
    return status == EXIT_DONE ? EXIT_FAILED : status;
}
