#include "tools/report/finding_text.h"

#include "base/console/wrap.h"
#include "tools/report/format.h"

enum { LATENCY_WIDTH = 12 };

void finding_print(FILE *out, const json_t *finding)
{
    char place[40] = "whole tree";
    if (field_number(finding, "record") > 0)
        snprintf(place, sizeof place, "record %.0f", field_number(finding, "record"));
    wrap_line(out, 4, "  %s, %s %s: %s expected %s, got %s", place, field_text(finding, "op"),
              field_text(finding, "path"), field_text(finding, "aspect"),
              field_text(finding, "expected"), field_text(finding, "got"));
    if (field_number(finding, "earlier.record") > 0)
        wrap_line(out, 6, "    last set by record %.0f, %s %s",
                  field_number(finding, "earlier.record"), field_text(finding, "earlier.op"),
                  field_text(finding, "earlier.path"));
}

void finding_print_calls(FILE *out, const char *heading, const json_t *calls)
{
    if (json_array_size(calls) > 0)
        fprintf(out, "\n%s\n", heading);
    JSON_EACH(call, calls)
        wrap_line(out, LATENCY_WIDTH, "%10s  record %.0f, %s %s, sent at %.3f s",
                  format_figure(field_number(call, "latency_us"), FORMAT_US).text,
                  field_number(call, "record"), field_text(call, "op"), field_text(call, "path"),
                  field_number(call, "sent_s"));
}
