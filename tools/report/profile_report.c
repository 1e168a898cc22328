#include "tools/report/profile_report.h"

#include <math.h>

#include "tools/report/pages/page.h"
#include "tools/report/result_text.h"

/* A cache that serves this share of what the largest does is large enough. */
#define ENOUGH_OF_THE_HITS 0.9
#define FEW_HITS 0.05
enum { ROWS_IN_TEXT = 5, ROWS_ON_A_PAGE = 8 };

#define NUMBER(root, path) field_figure(root, path, FORMAT_NUMBER).text
#define SIZE(root, path) field_figure(root, path, FORMAT_BYTES).text
#define SHARE(root, path) field_figure(root, path, FORMAT_SHARE).text
#define SECONDS(root, path) field_figure(root, path, FORMAT_SECONDS).text

typedef struct Ranking {
    const char *list;
    const char *title;
    Column name;
} Ranking;

static const Ranking rankings[] = {
    {"hot_files", "The heaviest files", {"File", "path", FORMAT_TEXT}},
    {"hot_folders",
     "The heaviest folders, with the files in them",
     {"Folder", "path", FORMAT_TEXT}},
    {"users", "Users", {"User", "user", FORMAT_TEXT}},
    {"clients", "Clients", {"Client", "address", FORMAT_TEXT}},
};

static const Column traffic_columns[] = {
    {"Trace", "load", FORMAT_TEXT, SHOW_IF_WIDE},
    {"Calls", "calls", FORMAT_NUMBER},
    {"Share", "share", FORMAT_SHARE, SHOW_IF_WIDE},
    {"Data", "bytes", FORMAT_BYTES},
    {0},
};

static const char *const kinds[] = {"reads", "writes", "files"};

static ReportTable ranking_table(const json_t *profile, const Ranking *ranking, size_t most)
{
    ReportTable table = report_table_new((Column[]){ranking->name, {0}});
    report_table_add_columns(&table, traffic_columns);
    JSON_EACH(item, field(profile, ranking->list)) {
        if (item_index >= most)
            continue;
        json_t *row = report_table_add_row(&table, item);
        document_set(row, "share", field_number(item, "calls") / field_number(profile, "calls"));
        json_object_set_new(row, "user", json_sprintf("uid %.0f", field_number(item, "uid")));
    }
    return table;
}

/* The smallest that serves nearly all that any can; NULL where there are no reads. */
static const json_t *sufficient_cache(const json_t *profile)
{
    const json_t *curve = field(profile, "cache");
    double most = field_number(json_array_get(curve, json_array_size(curve) - 1), "hit_share");
    JSON_EACH(cache, curve)
        if (field_number(cache, "hit_share") >= ENOUGH_OF_THE_HITS * most)
            return cache;
    return NULL;
}

static void conclude_data(json_t *to, const json_t *profile)
{
    double transfers = field_number(profile, "reads.count") + field_number(profile, "writes.count");
    const json_t *cache = sufficient_cache(profile);
    if (!(transfers > 0)) {
        document_conclude(to, "It reads and writes no data.");
        return;
    }
    document_conclude(
        to, "It reads %s and writes %s, which takes %s of its calls. Its working set is %s.",
        SIZE(profile, "reads.bytes"), SIZE(profile, "writes.bytes"),
        format_figure(fmin(transfers / field_number(profile, "calls"), 1), FORMAT_SHARE).text,
        SIZE(profile, "working_set_bytes"));
    if (field_number(cache, "hit_share") >= FEW_HITS)
        document_conclude(to, "A cache of %s would serve %s of what is read.", SIZE(cache, "bytes"),
                          SHARE(cache, "hit_share"));
    else if (cache)
        document_conclude(to, "It seldom reads the same data again, so a cache that starts empty "
                              "would serve little of it.");
}

void profile_conclude(json_t *to, const json_t *profile)
{
    double active = field_number(profile, "active_s");
    if (!profile)
        return;
    bool is_timed = field_number(profile, "duration_s") > 0;
    document_conclude(
        to, "This load is %s from %s%s%s.", field_plural(profile, "calls", "call").text,
        plural(json_array_size(field(profile, "clients")), "client").text,
        is_timed ? " over " : ", with no times", is_timed ? SECONDS(profile, "duration_s") : "");
    if (active >= 1)
        document_conclude(
            to,
            "It is active for %s of that time, at %s calls a second, and its busiest second has %s "
            "calls.",
            active < field_number(profile, "duration_s") - 0.5 ? SECONDS(profile, "active_s")
                                                               : "all",
            format_figure(field_number(profile, "calls") / active, FORMAT_NUMBER).text,
            NUMBER(profile, "busiest_second_calls"));
    conclude_data(to, profile);
}

static Figure mean_size(const json_t *sizes)
{
    return format_figure(field_number(sizes, "bytes") / field_number(sizes, "count"), FORMAT_BYTES);
}

static Figure median_class(const json_t *sizes)
{
    double left = field_number(sizes, "count") / 2;
    JSON_EACH(class, field(sizes, "sizes"))
        if ((left -= field_number(class, "count")) <= 0)
            return field_figure(class, "up_to_bytes", FORMAT_BYTES);
    return format_figure(NAN, FORMAT_BYTES);
}

void profile_text_rows(FILE *out, const json_t *profile)
{
    static const char *const labels[] = {"Reads", "Writes", "Files"};
    if (!profile)
        return;
    TEXT_ROW(out, "Busiest", "%s in the second from %.0f s; at most %s in a second",
             field_plural(profile, "busiest_second_calls", "call").text,
             field_number(profile, "busiest_second_at_s"), SIZE(profile, "busiest_second_bytes"));
    for (size_t i = 0; i < COUNT_OF(kinds); i++) {
        const json_t *sizes = field(profile, kinds[i]);
        bool are_transfers = field(sizes, "sequential_share");
        if (field_number(sizes, "count") > 0)
            TEXT_ROW(out, labels[i], "%s; %s on average, half of them up to %s%s%s%s",
                     NUMBER(sizes, "count"), mean_size(sizes).text, median_class(sizes).text,
                     are_transfers ? "; " : "",
                     are_transfers ? SHARE(sizes, "sequential_share") : "",
                     are_transfers ? " sequential" : "");
    }
}

void profile_text_tables(FILE *out, const json_t *profile)
{
    static const Column cache_columns[] = {
        {"Cache", "bytes", FORMAT_BYTES}, {"Reads served", "hit_share", FORMAT_SHARE}, {0}};
    for (const Ranking *ranking = rankings; ranking < rankings + COUNT_OF(rankings); ranking++) {
        size_t all = json_array_size(field(profile, ranking->list));
        bool is_whole = strcmp(ranking->name.path, "path") != 0;
        if (all > 0)
            report_table_text_of(out,
                                 ranking_table(profile, ranking, ROWS_IN_TEXT * (1U + is_whole)),
                                 is_whole ? (double)all : 0);
    }
    ReportTable caches = report_table_new(cache_columns);
    double served = 0;
    JSON_EACH(cache, field(profile, "cache")) {
        if (field_number(cache, "hit_share") < served + 0.01)
            continue;
        served = field_number(cache, "hit_share");
        report_table_add_row(&caches, cache);
    }
    if (served > 0)
        fputc('\n', out);
    report_table_text(out, caches);
}

/* In a long trace, a point stands for several seconds. */
static void draw_rate(FILE *out, const json_t *timeline, Chart chart, const char *mean,
                      const char *most)
{
    bool is_coarse = field_number(timeline, "1.time_s") > 1;
    chart.x = (Axis){"Time from the start", FORMAT_SECONDS};
    chart_series(&chart, is_coarse ? "mean" : NULL, INK_BLUE, DRAW_LINE);
    plot_items(&chart, timeline, "time_s", mean);
    if (is_coarse) {
        chart_series(&chart, "busiest second", INK_ORANGE, DRAW_LINE | DRAW_THIN);
        plot_items(&chart, timeline, "time_s", most);
    }
    chart_draw(out, &chart);
}

static void draw_sizes(FILE *out, const json_t *profile)
{
    Chart chart = {"Sizes", .x = {"Size (log scale)", FORMAT_BYTES, SCALE_LOG},
                   .y = {"Share that are no larger", FORMAT_SHARE}};
    for (Ink ink = 0; ink < COUNT_OF(kinds); ink++) {
        const json_t *sizes = field(profile, kinds[ink]);
        double smaller = 0;
        chart_series(&chart, kinds[ink], ink, DRAW_LINE | DRAW_MARKS);
        JSON_EACH(class, field(sizes, "sizes"))
            chart_point(&chart, field_number(class, "up_to_bytes"),
                        (smaller += field_number(class, "count")) / field_number(sizes, "count"));
    }
    chart_draw(out, &chart);
}

static void draw_cache(FILE *out, const json_t *profile)
{
    Chart chart = {"What a cache would serve",
                   .x = {"Size of the cache (log scale)", FORMAT_BYTES, SCALE_LOG},
                   .y = {"Share of what is read", FORMAT_SHARE}};
    chart_series(&chart, NULL, INK_BLUE, DRAW_LINE | DRAW_MARKS);
    plot_items(&chart, field(profile, "cache"), "bytes", "hit_share");
    if (chart.y.used)
        axis_include(&chart.y, 1);
    chart_draw(out, &chart);
}

void profile_html(FILE *out, const json_t *profile)
{
    const json_t *timeline = field(profile, "timeline");
    const Tile tiles[] = {
        {"Calls", field_number(profile, "calls"), FORMAT_NUMBER},
        {"Active time", field_number(profile, "active_s"), FORMAT_SECONDS},
        {"Busiest second", field_number(profile, "busiest_second_calls"), FORMAT_NUMBER, "calls"},
        {"Working set", field_number(profile, "working_set_bytes"), FORMAT_BYTES},
        {"Sequential reads", field_number(profile, "reads.sequential_share"), FORMAT_SHARE},
        {"Sequential writes", field_number(profile, "writes.sequential_share"), FORMAT_SHARE},
    };
    if (!profile)
        return;
    html_tiles(out, tiles, COUNT_OF(tiles));
    html(out, "<div class='charts'>\n");
    if (json_array_size(timeline) > 1) {
        draw_rate(out, timeline, (Chart){"Calls over time", .y = {"Calls a second", FORMAT_NUMBER}},
                  "ops_per_s", "busiest_second_calls");
        draw_rate(out, timeline, (Chart){"Data over time", .y = {"MB/s", FORMAT_NUMBER}},
                  "mb_per_s", "busiest_second_mb");
    }
    draw_sizes(out, profile);
    draw_cache(out, profile);
    for (const Ranking *ranking = rankings; ranking < rankings + COUNT_OF(rankings); ranking++) {
        if (json_array_size(field(profile, ranking->list)) == 0)
            continue;
        html(out, "<figure><figcaption>%s</figcaption>\n", ranking->title);
        report_table_html(out, NULL, ranking_table(profile, ranking, ROWS_ON_A_PAGE));
        html(out, "</figure>\n");
    }
    html(out, "</div>\n");
}
