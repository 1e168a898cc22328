#include "tools/search/trial_json.h"

#include "tools/report/document.h"

static const struct {
    const char *key;
    size_t offset;
} figures[] = {
    {"offered_ops_per_s", offsetof(Trial, rate)},
    {"ops_per_s", offsetof(Trial, achieved)},
    {"judged_ms", offsetof(Trial, judged_ms)},
    {"response_mean_ms", offsetof(Trial, mean_ms)},
    {"response_p50_ms", offsetof(Trial, p50_ms)},
    {"response_p95_ms", offsetof(Trial, p95_ms)},
    {"response_p99_ms", offsetof(Trial, p99_ms)},
    {"latency_mean_ms", offsetof(Trial, latency_ms)},
    {"mismatched_share", offsetof(Trial, mismatched)},
    {"skipped_share", offsetof(Trial, skipped)},
    {"copies", offsetof(Trial, copies)},
    {"played_share", offsetof(Trial, played)},
};

static double *figure_of(Trial *trial, size_t index)
{
    return (double *)(void *)((char *)trial + figures[index].offset);
}

json_t *interval_json(Interval interval)
{
    return json_pack("[o, o]", figure_json(interval.low), figure_json(interval.high));
}

json_t *trial_json(const Trial *trial)
{
    Trial copy = *trial;
    json_t *object = json_object();
    for (size_t i = 0; i < COUNT_OF(figures); i++)
        document_set(object, figures[i].key, *figure_of(&copy, i));
    document_set(object, "failed_share", trial->failed);
    document_set(object, "cut_off_share", trial->cut_off);
    document_set(object, "unanswered_share",
                 trial->failed + trial->cut_off); /* as it was released */
    if (trial->version_needed != VERSION_ANY)
        json_object_set_new(object, "version_needed",
                            json_string(version_name(trial->version_needed)));
    json_object_set_new(object, "verdict", json_string(verdict_name(trial->verdict)));
    return object;
}

json_t *trials_json(const TrialList *trials)
{
    json_t *array = json_array();
    for (size_t i = 0; i < trials->count; i++)
        json_array_append_new(array, trial_json(&trials->items[i]));
    return array;
}

bool trial_from_json(const json_t *object, Trial *trial)
{
    for (size_t i = 0; i < COUNT_OF(figures); i++) {
        const json_t *value = json_object_get(object, figures[i].key);
        if (!json_is_number(value) || json_number_value(value) < 0)
            return false;
        *figure_of(trial, i) = json_number_value(value);
    }
    trial->failed = json_number_value(field(object, "failed_share"));
    trial->cut_off = json_number_value(
        field(object, field(object, "cut_off_share") ? "cut_off_share" : "unanswered_share"));
    trial->version_needed = !field(object, "version_needed")            ? VERSION_ANY
                            : field_is(object, "version_needed", "4.1") ? VERSION_4_1
                                                                        : VERSION_4_2;
    const char *verdict = json_string_value(json_object_get(object, "verdict"));
    for (trial->verdict = 0; verdict && trial->verdict < VERDICT_COUNT; trial->verdict++)
        if (strcmp(verdict, verdict_name(trial->verdict)) == 0)
            return true;
    return false;
}
