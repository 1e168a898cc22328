#include "tools/report/report.h"

#include "base/console/wrap.h"
#include "base/outfile.h"
#include "base/text.h"
#include "replay/result/validity.h"
#include "tools/report/by_server.h"
#include "tools/report/mount_report.h"
#include "tools/report/pages/page.h"
#include "tools/report/result_text.h"
#include "tools/report/wire_report.h"

const Page *page_for(const json_t *document)
{
    static const Page *const pages[] = {&replay_page, &run_page,  &postmark_page, &info_page,
                                        &sweep_page,  &peak_page, &surface_page,  &compare_page};
    if (field_is(document, "kind", "peak") && field(document, "headroom"))
        return &headroom_page;
    for (size_t i = 0; i < COUNT_OF(pages); i++)
        if (field_is(document, "kind", pages[i]->kind))
            return pages[i];
    return NULL;
}

bool report_check(const json_t *document, const char *name, Error *error)
{
    const Page *page = page_for(document);
    if (!page) {
        error_set(error, "%s holds a \"%s\" document, which has no report", text_safe(name).text,
                  text_safe(field_text(document, "kind")).text);
        return error_hint(error, "Reports are made from the --json of replay, run, postmark, info, "
                                 "sweep, peak, surface and compare.");
    }
    const json_t *core = field(document, page->core);
    if (!json_is_array(core) && !json_is_object(core))
        return error_set(error, "%s is damaged: a %s result needs \"%s\"", text_safe(name).text,
                         page->kind, page->core);
    return true;
}

/* The file's own name if that tells it from the others, and else its path. */
static json_t *name_of(const char *const *paths, size_t count, size_t index)
{
    const char *name = basename(paths[index]);
    for (size_t i = 0; i < count; i++)
        if (i != index && strcmp(basename(paths[i]), basename(paths[index])) == 0)
            name = paths[index];
    Bytes stem = bytes_of(name);
    const char *extension = strrchr(name, '.');
    if (extension && extension > name && strcmp(extension, ".json") == 0)
        stem.size = (size_t)(extension - name);
    return json_string(text_escape(stem).text);
}

static bool has_own_label(const json_t *documents, const json_t *document)
{
    size_t alike = 0;
    JSON_EACH(other, documents)
        alike += field_is(other, "label", field_text(document, "label"));
    return alike == 1 && *field_text(document, "label");
}

/* These two go to the terminal as they are. */
static void make_harmless(json_t *document, const char *key)
{
    if (!*field_text(document, key))
        return;
    char *safe = format_safe(field_text(document, key));
    json_object_set_new(document, key, json_string(safe));
    free(safe);
}

bool report_read(const char *const *paths, size_t count, json_t *documents, json_t *names,
                 Error *error)
{
    for (size_t i = 0; i < count; i++) {
        json_t *document = document_read(paths[i], error);
        if (!document)
            return false;
        json_array_append_new(documents, document);
        make_harmless(document, "label");
        make_harmless(document, "target");
        if (!report_check(document, paths[i], error))
            return false;
    }
    JSON_EACH(document, documents) {
        json_t *file = name_of(paths, count, document_index);
        const char *label = field_text(document, "label");
        json_array_append_new(names, !*label ? json_incref(file)
                                     : has_own_label(documents, document)
                                         ? json_string(label)
                                         : json_sprintf("%s (%s)", label, field_text(file, "")));
        json_decref(file);
    }
    return true;
}

void report_judge_older(json_t *document)
{
    if (field(document, "valid"))
        return;
    if (field_number(document, "verify.wrong_answers") > 0)
        document_doubt(document, "The server gave wrong answers: %s.",
                       field_figure(document, "verify.wrong_answers", FORMAT_NUMBER).text);
    if (json_is_false(field(document, "complete")))
        document_doubt(document, "The run was cut short.");
    double mismatched =
        field_number(document, "ops.mismatched") / field_number(document, "ops.total");
    if (mismatched > MOST_WRONG_SHARE)
        document_doubt(document, "%s of the calls got an unexpected answer.",
                       format_figure(mismatched, FORMAT_SHARE).text);
}

void report_text(FILE *out, const json_t *document)
{
    JSON_EACH(reason, field(document, "invalid_because"))
        wrap_line(out, 2, "NOT VALID: %s", field_text(reason, ""));
    ReportTable table = page_for(document)->table(document);
    /* A peak's trials were shown as they ended, and are only the way to its answer. */
    if (json_array_size(table.rows) > 0 && !field_is(document, "kind", "peak")) {
        report_table_text(out, table);
        fputc('\n', out);
    } else {
        report_table_free(table);
    }
    by_server_text(out, field(document, "servers"));
    if (field(document, "recommendation")) {
        fputc('\n', out);
        wrap_line(out, 0, "%s", field_text(document, "recommendation"));
        fputc('\n', out);
    }
    if (field(document, "label"))
        wrap_line(out, 2, "%s: %s", field_text(document, "label"), field_text(document, "target"));
    wrap_line(out, 0, "%s", field_text(document, "conclusion"));
    JSON_EACH(note, field(document, "notes"))
        wrap_line(out, 2, "Note: %s", field_text(note, ""));
    JSON_EACH(advice, field(document, "advice"))
        wrap_line(out, 2, "Advice: %s", field_text(advice, ""));
    if (field(document, "client"))
        wrap_line(out, 2, "Client: %s", report_client(document).text);
    if (wire_report_is_secure(document))
        wrap_line(out, 2, "Security: %s", wire_report_security(document).text);
    if (field(document, "mount")) {
        char *mount = mount_report_describe(field(document, "mount"));
        wrap_line(out, 2, "Mount: %s", mount);
        free(mount);
    }
    if (field(document, "verify")) {
        result_text_verified(out, document);
        result_text_wrong_answers(out, document);
    }
}

SafeText report_client(const json_t *document)
{
    SafeText client;
    double cores = field_number(document, "client.cores");
    snprintf(client.text, sizeof client.text, "%.200s, %.0f core%s, %.200s",
             field_text(document, "client.host"), cores, cores == 1 ? "" : "s",
             field_text(document, "client.kernel"));
    return client;
}

static void put_subject(FILE *out, const json_t *document)
{
    const char *target = field_is(document, "target", "built-in") ? "the built-in server"
                                                                  : field_text(document, "target");
    html(out, "<p class='where'>");
    JSON_EACH(load, field(document, "loads"))
        html(out, "%s%s", load_index > 0 ? ", " : "", basename(field_text(load, "name")));
    if (*field_text(document, "label"))
        html(out, " on <b>%s</b> (%s)", field_text(document, "label"), target);
    else if (*target)
        html(out, " on %s", target);
    if (field(document, "client") && !page_for(document)->opening)
        html(out, "<br>from %s", report_client(document).text);
    html(out, "</p>\n");
}

static void put_banner(FILE *out, const json_t *document)
{
    if (!json_is_false(field(document, "valid")))
        return;
    html(out, "<div class='banner' role='alert'><b>These figures are not valid.</b>\n<ul>\n");
    JSON_EACH(reason, field(document, "invalid_because"))
        html(out, "<li>%s</li>\n", field_text(reason, ""));
    html(out, "</ul></div>\n");
}

void page_notes(FILE *out, const json_t *document)
{
    JSON_EACH(note, field(document, "notes"))
        html(out, "<p class='note'>%s</p>\n", field_text(note, ""));
}

static const char *title_of(const json_t *document)
{
    return *field_text(document, "title") ? field_text(document, "title")
                                          : page_for(document)->title;
}

static void put_opening(FILE *out, const json_t *document, const char *name)
{
    html(out, "<p class='kind'><b>nfsplay %s</b> &nbsp;%s</p>\n<h1>%s%s%s</h1>\n",
         field_text(document, "kind"), field_text(document, "date"), name, *name ? ": " : "",
         title_of(document));
    put_subject(out, document);
    put_banner(out, document);
    if (page_for(document)->opening) {
        page_for(document)->opening(out, document);
    } else {
        html(out, "<p class='conclusion'>%s</p>\n", field_text(document, "conclusion"));
        page_notes(out, document);
    }
    JSON_EACH(requirement, field(document, "requirements"))
        html(out, "<p class='note'>The requirement %s %s.</p>\n",
             field_text(requirement, "require"),
             json_is_true(field(requirement, "holds")) ? "holds" : "does not hold");
}

static void put_repeat(FILE *out, const json_t *document)
{
    static const char *const keys[] = {"nfsplay_version", "nfs_version", "connections"};
    json_t *facts = json_object();
    for (size_t i = 0; i < COUNT_OF(keys); i++)
        json_object_set(facts, keys[i], field(document, keys[i]));
    const json_t *seed = field(document, "seed");
    if (json_is_integer(seed)) /* as text, since it is no quantity */
        json_object_set_new(facts, "seed", json_sprintf("%lld", json_integer_value(seed)));
    JSON_EACH(load, field(document, "loads")) {
        char key[32] = "load";
        if (load_index > 0)
            snprintf(key, sizeof key, "load %zu", load_index + 1);
        json_object_set(facts, key, field(load, ""));
    }
    html(out, "<h2>To repeat this</h2>\n<pre>%s</pre>\n", field_text(document, "command"));
    html_facts(out, "Run", facts, false);
    html_facts(out, "Security", wire_report_is_secure(document) ? field(document, "wire") : NULL,
               false);
    html_facts(out, "Mount", field(document, "mount"), false);
    html_facts(out, "Settings", field(document, "settings"), true);
    html_facts(out, "Workload", field(document, "workload.parameters"), true);
    json_decref(facts);
    if (json_array_size(field(document, "advice")) > 0)
        html(out, "<h2>To learn more</h2>\n");
    JSON_EACH(advice, field(document, "advice"))
        html(out, "<p>%s</p>\n", field_text(advice, ""));
}

/* Copies of the documents that have a page, each with its conclusion and under its name. */
static json_t *prepare(const json_t *documents, const json_t *names)
{
    json_t *prepared = json_array();
    JSON_EACH(document, documents) {
        const Page *page = page_for(document);
        if (!page)
            continue;
        json_t *copy = json_deep_copy(document);
        const json_t *name =
            json_array_size(documents) > 1 ? json_array_get(names, document_index) : NULL;
        json_object_set_new(copy, "result", json_string(field_text(name, "")));
        if (page->conclude)
            page->conclude(copy);
        json_array_append_new(prepared, copy);
    }
    return prepared;
}

void report_html(FILE *out, const json_t *documents, const json_t *names)
{
    json_t *results = prepare(documents, names);
    bool alone = json_array_size(results) == 1;
    const char *title =
        alone ? title_of(json_array_get(results, 0)) : field_text(results, "0.report_title");
    title = *title ? title : "Results by server";
    html_begin(out, title);
    if (!alone) {
        overview_arrange(results);
        overview_body(out, results, title);
    }
    JSON_EACH(result, results) {
        html(out, "<article>\n");
        put_opening(out, result, field_text(result, "result"));
        page_for(result)->body(out, result);
        put_repeat(out, result);
        html(out, "</article>\n");
    }
    html_end(out);
    json_decref(results);
}

void report_csv(FILE *out, const json_t *documents, const json_t *names)
{
    json_t *results = prepare(documents, names);
    const json_t *only = json_array_size(results) == 1 ? json_array_get(results, 0) : NULL;
    report_table_csv(out, only ? page_for(only)->table(only) : overview_table(results));
    json_decref(results);
}

bool report_write(const char *html_path, const char *csv_path, const json_t *documents,
                  const json_t *names, Error *error)
{
    const struct {
        const char *path;
        void (*render)(FILE *, const json_t *, const json_t *);
    } forms[] = {{html_path, report_html}, {csv_path, report_csv}};
    bool written = true;
    for (size_t i = 0; i < COUNT_OF(forms); i++) {
        Outfile file;
        if (!forms[i].path)
            continue;
        bool opened = outfile_open(&file, forms[i].path, error);
        if (opened)
            forms[i].render(file.stream, documents, names);
        written &= opened && outfile_commit(&file, error);
    }
    return written;
}
