#include "tools/report/result_hosts.h"

#include "replay/cluster/ranks_share.h"
#include "tools/report/report_table.h"
#include "tools/report/result_json.h"

static double per_second(const HostResult *host, uint64_t count)
{
    return host->elapsed > 0 ? (double)count / clock_seconds(host->elapsed) : 0;
}

static double rate_of(const HostResult *host)
{
    return per_second(host, host->ops.matched + host->ops.mismatched);
}

void result_hosts_print(FILE *out, const json_t *document)
{
    const Column columns[] = {
        {"Rank", "rank", FORMAT_NUMBER},
        {"Host", "host", FORMAT_TEXT},
        {"Copies", "copies", FORMAT_NUMBER},
        {"Calls", "ops.total", FORMAT_NUMBER},
        {"Op/s", "ops_per_s", FORMAT_NUMBER},
        {"Median", "latency_us.p50", FORMAT_US},
        {"p99", "latency_us.p99", FORMAT_US},
        {"Limited by", "limited_by", FORMAT_TEXT},
        {json_is_true(field(document, "kept")) ? "Kept in" : NULL, "folder", FORMAT_TEXT},
        {0},
    };
    if (!field(document, "hosts"))
        return;
    fputc('\n', out);
    report_table_text(out, report_table_of(columns, field(document, "hosts")));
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
