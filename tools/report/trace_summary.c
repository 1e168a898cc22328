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

void trace_summary_join(Summary *into, const Summary *from, bool is_first)
{
    if (is_first)
        memcpy(into->export, from->export, sizeof into->export);
    else if (strcmp(into->export, from->export) != 0)
        into->export[0] = '\0';
    into->start = is_first ? from->start : MIN(into->start, from->start);
    into->duration = MAX(into->duration, from->duration);
    into->anonymized = (is_first || into->anonymized) && from->anonymized;
    into->calls += from->calls;
    into->objects += from->objects;
    into->image_objects += from->image_objects;
    into->image_bytes = add_saturating(into->image_bytes, from->image_bytes);
    into->image_apparent = add_saturating(into->image_apparent, from->image_apparent);
    into->growth_bytes = add_saturating(into->growth_bytes, from->growth_bytes);
    into->padding += from->padding;
    for (Op op = OP_NULL; op < OP_COUNT; op++)
        into->calls_by_op[op] += from->calls_by_op[op];
    for (Tally tally = 0; tally < TALLY_COUNT; tally++) {
        bool is_count = tally < TALLY_SNAP_LENGTH || tally > TALLY_OTHER_TCP_PORT;
        into->tallies[tally] += is_count || !into->tallies[tally] ? from->tallies[tally] : 0;
    }
    ARRAY_EACH(client, &from->clients)
        ARRAY_PUSH(&into->clients, *client);
    size_t known = into->servers.count;
    ARRAY_EACH(server, &from->servers) {
        size_t at = 0;
        while (at < known && strcmp(into->servers.items[at].text, server->text) != 0)
            at++;
        if (at == known)
            ARRAY_PUSH(&into->servers, *server);
    }
}
