#include "tools/report/adaptations.h"

#include "base/console/wrap.h"
#include "base/units.h"
#include "tools/report/pages/page.h"

json_t *adaptations_json(const uint64_t counts[ADAPTATION_COUNT])
{
    json_t *list = json_array();
    for (Adaptation adaptation = 0; adaptation < ADAPTATION_COUNT; adaptation++)
        if (counts[adaptation] > 0)
            json_array_append_new(list, json_pack("{s:s, s:s, s:o}", "cause",
                                                  adaptation_cause(adaptation), "effect",
                                                  adaptation_effect(adaptation), "count",
                                                  json_count(counts[adaptation])));
    return list;
}

static json_t *find_alike(const json_t *list, const json_t *item)
{
    JSON_EACH(known, list)
        if (field_is(known, "cause", field_text(item, "cause")) &&
            field_is(known, "target", field_text(item, "target")))
            return field(known, "");
    return NULL;
}

void adaptations_gather(json_t *list, const char *target, const uint64_t counts[ADAPTATION_COUNT])
{
    json_t *news = adaptations_json(counts);
    JSON_EACH(item, news) {
        json_object_set_new(field(item, ""), "target", json_safe(target));
        json_t *known = find_alike(list, item);
        if (known)
            json_integer_set(field(known, "count"), json_integer_value(field(known, "count")) +
                                                        json_integer_value(field(item, "count")));
        else
            json_array_append(list, field(item, ""));
    }
    json_decref(news);
}

void adaptations_print(FILE *out, const char *heading, const json_t *list, bool with_counts)
{
    if (json_array_size(list) > 0)
        fprintf(out, "\n%s\n", heading);
    JSON_EACH(item, list)
        wrap_line(out, with_counts ? 12 : 4, with_counts ? "%10s  %s: %s" : "  %s %s: %s",
                  with_counts ? units_count((uint64_t)field_number(item, "count")).text : "-",
                  field_text(item, "cause"), field_text(item, "effect"));
}

void adaptations_note(json_t *document)
{
    JSON_EACH(item, field(document, "adaptations"))
        document_note(document, "The run adapted%s%s, since %s: %s (%s).",
                      field(item, "target") ? " to " : "", field_text(item, "target"),
                      field_text(item, "cause"), field_text(item, "effect"),
                      field_plural(item, "count", "time").text);
}
