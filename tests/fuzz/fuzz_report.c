/* Any JSON, rendered alone and beside itself, and judged. Other text is read as a --require. */
#include <stdlib.h>

#include "base/common.h"
#include "tools/report/report.h"
#include "tools/report/requirement.h"
#include "tools/report/result_json.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    json_t *document = json_loadb((const char *)data, size, JSON_DECODE_ANY, NULL);
    if (!document) {
        char *text = strndup((const char *)data, size);
        requirement_parse(text ? text : "", &(Requirement){0}, &(Error){0});
        free(text);
        return 0;
    }
    FILE *out = fopen("/dev/null", "we");
    if (!out)
        abort();
    json_t *documents = json_array();
    for (int copies = 1; copies <= 2; copies++) {
        json_array_append(documents, document);
        report_html(out, documents, NULL);
        report_csv(out, documents, NULL);
    }
    static const char *const conditions[] = {"p95<1ms", "read.max<1s", "throughput>1", "slowdown<2",
                                             "mismatches<1%"};
    for (size_t i = 0; i < COUNT_OF(conditions); i++) {
        Requirement requirement;
        if (requirement_parse(conditions[i], &requirement, &(Error){0}) &&
            requirement_fits(&requirement, field_text(document, "kind"), &(Error){0}))
            requirement_measure(&requirement, document);
    }
    static Timeline timeline;
    result_json_read_timeline(document, &timeline, &(Nanos){0});
    fclose(out);
    json_decref(documents);
    json_decref(document);
    return 0;
}
