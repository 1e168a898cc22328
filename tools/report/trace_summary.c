#include "tools/report/trace_summary.h"

void trace_summary_add(json_t *document, const Summary *summary)
{
    json_t *by_op = json_object();
    json_t *side_by_op = json_object();
    for (Op op = OP_NULL; op < OP_COUNT; op++)
        if (summary->calls_by_op[op])
            json_object_set_new(op_is_side(op) ? side_by_op : by_op, op_name(op),
                                json_count(summary->calls_by_op[op]));
    json_t *quality = json_object();
    for (Tally tally = 0; tally < TALLY_COUNT; tally++)
        json_object_set_new(quality, tally_name(tally), json_count(summary->tallies[tally]));

    json_object_set_new(document, "calls", json_count(summary->calls));
    json_object_set_new(document, "calls_by_op", by_op);
    json_object_set_new(document, "side_calls_by_op", side_by_op);
    json_object_set_new(document, "unanswered", json_count(summary->tallies[TALLY_UNANSWERED]));
    json_object_set_new(document, "duplicates", json_count(summary->tallies[TALLY_DUPLICATES]));
    json_object_set_new(document, "repairs", json_count(summary->tallies[TALLY_REPAIRS]));
    json_object_set_new(document, "objects", json_count(summary->objects));
    json_object_set_new(document, "duration_s", json_real(clock_seconds(summary->duration)));
    json_object_set_new(document, "start_s", json_count((uint64_t)(summary->start / SECOND)));
    json_object_set_new(document, "export", json_safe(summary->export));
    json_object_set_new(document, "anonymized", json_boolean(summary->anonymized));
    json_object_set_new(document, "image",
                        json_pack("{s:o, s:o, s:o, s:o, s:o}", "objects",
                                  json_count(summary->image_objects), "padding",
                                  json_count(summary->padding), "bytes",
                                  json_count(summary->image_bytes), "apparent_bytes",
                                  json_count(summary->image_apparent), "growth_bytes",
                                  json_count(summary->growth_bytes)));
    json_object_set_new(document, "quality", quality);
}
