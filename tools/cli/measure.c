#include "tools/cli/measure.h"

#include <errno.h>

#include "base/console/plural.h"
#include "base/interrupt.h"
#include "base/units.h"
#include "tools/cli/requirements.h"
#include "tools/report/result_hosts.h"
#include "tools/report/result_json.h"
#include "tools/report/result_text.h"

bool measure_report(const RunOptions *run, const Plan *plan, const OutputOptions *output,
                    const Reporter *reporter, const Result *result, Error *error)
{
    json_t *document = output_document(reporter->kind);
    result_json_add_setup(document, run, plan);
    result_json_add(document, result);
    output_add_label(output, document);
    result_hosts_add(document);
    if (reporter->extend)
        reporter->extend(reporter->context, document, result);
    FILE *out = output_text_stream(output);
    if (out)
        result_text_opening(out, result, document);
    if (out && reporter->print) {
        reporter->print(reporter->context, out, result, document);
    } else if (out && result->depth == 0) {
        result_text_problems(out, result); /* nothing was played */
    } else if (out) {
        result_text_overview(out, result, document);
        result_text_operations(out, result);
        result_text_problems(out, result);
    }
    if (out)
        result_hosts_print(out, result->kept);
    requirements_judge(&output->requirements, document, out);
    return output_write(output, document, error);
}

Exit measure_status(const Result *result, bool succeeded, Error *error)
{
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

Exit measure(const RunOptions *options, const Plan *plan, const OutputOptions *output,
             const Reporter *reporter, Error *error)
{
    if (!run_check_options(options, error))
        return EXIT_USAGE;
    Result *result = NEW(Result);
    Run *run = run_open(options, error);
    bool built = run && (!reporter->prepare || reporter->prepare(reporter->context, run, error)) &&
                 run_build(run, plan, error);
    bool ran = built && run_play(run, plan, result, error);
    if (run && !built)
        run_report_build(run, plan, result);
    /* Before the clean-up, which can be long. An interrupt leaves a result, if an empty one. */
    if (result->depth > 0 || result->wrong_answers.count > 0 || interrupted())
        ran = measure_report(options, plan, output, reporter, result, ran ? error : &(Error){0}) &&
              ran;
    ran = flush_report(ran ? error : &(Error){0}) && ran;
    Error closing = {0};
    bool wrong = ran && result->wrong_answers.count > 0;
    /* A server that answers wrongly may well not let us clean up: the finding is what matters. */
    if (!run_finish(run, ran, wrong ? &closing : error) && wrong)
        command_say("%s\n  %s", closing.what, closing.hint);
    Exit status = measure_status(result, ran && (wrong || !error->what[0]), error);
    free(result);
    return status;
}
