#include "tools/cli/requirements.h"

#include <math.h>

#include "base/console/wrap.h"
#include "base/text.h"
#include "tools/cli/command.h"
#include "tools/report/requirement.h"

static Error first_unmet;

bool requirement_check(const char *text, Error *error)
{
    Requirement requirement;
    return (requirement_parse(text, &requirement, error) &&
            requirement_fits(&requirement, command_running()->name, error)) ||
           error_prefix(error, "--require \"%s\"", text_safe(text).text);
}

static json_t *judge(const char *text, const json_t *document, FILE *out)
{
    Requirement requirement;
    requirement_parse(text, &requirement, &(Error){0});
    double value = requirement_measure(&requirement, document);
    bool is_valid = !json_is_false(field(document, "valid"));
    bool holds = is_valid && requirement_allows(&requirement, value);
    char found[96] = "the result does not have that figure";
    if (!isnan(value))
        snprintf(found, sizeof found, "it is %s%s%s", format_figure(value, requirement.format).text,
                 requirement.subject == SUBJECT_THROUGHPUT  ? " op/s"
                 : requirement.subject == SUBJECT_DATA_RATE ? " MB/s"
                                                            : "",
                 is_valid ? "" : ", in a result that is not valid");
    if (out)
        wrap_line(out, 2, "Required %s %s: %s.", text_safe(text).text, holds ? "holds" : "FAILS",
                  found);
    if (requirement.subject == SUBJECT_SLOWDOWN && field_is(document, "settings.pace", "clock"))
        console_say(
            "the schedule sets this slowdown; to judge the server by it, add --pace clients");
    if (!holds && !first_unmet.what[0])
        error_set(&first_unmet, "--require \"%s\" does not hold: %s", text_safe(text).text, found);
    return json_pack("{s:o, s:o, s:b}", "require", json_safe(text), "value", figure_json(value),
                     "holds", holds);
}

void requirements_judge(const TextList *texts, json_t *document, FILE *out)
{
    if (texts->count == 0)
        return;
    if (out)
        fputc('\n', out);
    json_t *list = json_array();
    ARRAY_EACH(text, texts)
        json_array_append_new(list, judge(*text, document, out));
    json_object_set_new(document, "requirements", list);
}

bool requirements_all_held(Error *error)
{
    if (first_unmet.what[0])
        *error = first_unmet;
    return !first_unmet.what[0];
}
