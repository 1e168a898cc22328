#include <stdio.h>

#include "fsimage/paths.h"
#include "replay/cluster/ranks.h"
#include "replay/run/image.h"
#include "replay/schedule/loop.h"

static const Stream *stream_of(const Streams *streams, const Finding *finding)
{
    return finding->object ? mixer_stream_of(streams, finding->object)
                           : &streams->items[finding->stream];
}

static void spell(Finding *finding, const Paths *paths, const Stream *stream)
{
    PathBuilder path = {0};
    if (finding->name[0])
        path_prepend_text(&path, finding->name);
    if (finding->object > stream->object_base)
        paths_prepend(paths, finding->object - stream->object_base,
                      finding->record ? finding->record : UINT64_MAX, &path);
    snprintf(finding->path, sizeof finding->path, "%s", path_text(&path));
}

/* One reading of the map serves all the findings in copies of that load. */
static void spell_for_load(Finding *findings, size_t count, const Streams *streams,
                           const Stream *first)
{
    ObjectId wanted[FINDING_LIMIT];
    for (size_t i = 0; i < count; i++)
        wanted[i] = findings[i].object - stream_of(streams, &findings[i])->object_base;
    Paths paths;
    paths_load(&paths, first->load, first->copy, wanted, count, &(Error){0}); /* else, numbers */
    for (size_t i = 0; i < count; i++) {
        const Stream *stream = stream_of(streams, &findings[i]);
        if (!findings[i].path[0] && stream->load == first->load)
            spell(&findings[i], &paths, stream);
    }
    paths_free(&paths);
}

void findings_spell_paths(Findings *findings, const Streams *streams)
{
    size_t count = (size_t)MIN(findings->count, FINDING_LIMIT);
    for (Finding *finding = findings->first; finding < findings->first + count; finding++)
        finding->record = loop_traced_number(stream_of(streams, finding), finding->record);
    for (size_t i = 0; i < count; i++)
        if (!findings->first[i].path[0])
            spell_for_load(findings->first, count, streams,
                           stream_of(streams, &findings->first[i]));
    for (size_t i = 0; i < count && (streams->count > 1 || ranks->count > 1); i++) {
        Finding *finding = &findings->first[i];
        char top[TOP_NAME_SIZE];
        char path[sizeof finding->path];
        image_top_record(stream_of(streams, finding), COPY_PREFIX, NO_OBJECT, top);
        snprintf(path, sizeof path, "%s%.*s", top, (int)(sizeof path - sizeof top), finding->path);
        memcpy(finding->path, path, sizeof path);
    }
}
