#include "tools/report/result_hosts.h"

#include <math.h>

#include "base/text.h"
#include "base/units.h"
#include "replay/cluster/ranks_share.h"
#include "tools/report/result_json.h"
#include "tools/report/result_text.h"

static double per_second(const HostResult *host, uint64_t count)
{
    return host->elapsed > 0 ? (double)count / clock_seconds(host->elapsed) : 0;
}

static double rate_of(const HostResult *host)
{
    return per_second(host, host->ops.matched + host->ops.mismatched);
}

static void print_host(FILE *out, const HostResult *host, int width, bool kept)
{
    fprintf(out, "%4u  %-*s %6u", host->setting.rank, width, text_safe(host->setting.host).text,
            host->setting.copies);
    if (host->setting.copies == 0) {
        fputs("  idle\n", out);
        return;
    }
    fprintf(out, " %11s %10s", units_count(op_counts_total(&host->ops)).text,
            units_count((uint64_t)llround(rate_of(host))).text);
    result_text_percentiles(out, &host->latency, false);
    fprintf(out, "  %s", limit_name(host->limited_by));
    if (kept)
        fprintf(out, ", kept in %s", text_safe(host->folder).text);
    fputc('\n', out);
}

void result_hosts_print(FILE *out, bool kept)
{
    size_t width = strlen("host");
    ARRAY_EACH(host, ranks_results())
        width = MAX(width, strlen(host->setting.host));
    if (ranks_results()->count > 0)
        fprintf(out, "\nRank  %-*s %6s %11s %10s %8s %8s  limited by\n", (int)width, "host",
                "copies", "calls", "op/s", "median", "p99");
    ARRAY_EACH(host, ranks_results())
        if (host->setting.host[0])
            print_host(out, host, (int)width, kept);
}

static json_t *host_json(const HostResult *host)
{
    bool played = host->setting.copies > 0;
    return json_pack(
        "{s:o, s:o, s:o, s:o?, s:o, s:o, s:f, s:f, s:f, s:o, s:s?}", "rank",
        json_count(host->setting.rank), "host", json_safe(host->setting.host), "target",
        json_safe(host->setting.target), "folder", played ? json_safe(host->folder) : NULL,
        "copies", json_count(host->setting.copies), "ops", result_json_counts(&host->ops, "total"),
        "elapsed_s", clock_seconds(host->elapsed), "ops_per_s", rate_of(host), "mb_per_s",
        per_second(host, host->bytes) / 1e6, "latency_us", result_json_spread(&host->latency),
        "limited_by", played ? limit_name(host->limited_by) : NULL);
}

void result_hosts_add(json_t *document)
{
    if (ranks_results()->count == 0)
        return;
    json_t *list = json_array();
    ARRAY_EACH(host, ranks_results())
        if (host->setting.host[0]) /* else it was lost before it had a result */
            json_array_append_new(list, host_json(host));
    json_object_set_new(document, "hosts", list);
}
