#include "tools/report/report_table.h"

#include <ctype.h>

#include "base/console/wrap.h"
#include "base/memory.h"
#include "tools/report/document.h"
#include "tools/report/html/html.h"

enum { LONG_TEXT = 24 }; /* may be broken anywhere */

void report_table_add_columns(ReportTable *table, const Column *columns)
{
    for (; columns->path && table->column_count < COLUMN_LIMIT; columns++)
        table->columns[table->column_count++] = *columns;
}

ReportTable report_table_new(const Column *columns)
{
    ReportTable table = {.rows = json_array()};
    report_table_add_columns(&table, columns);
    return table;
}

json_t *report_table_add_row(ReportTable *table, const json_t *object)
{
    json_t *row = json_object();
    json_object_update(row, (json_t *)object);
    json_array_append_new(table->rows, row);
    return row;
}

static void add_rows(ReportTable *table, json_t *rows)
{
    json_array_extend(table->rows, rows);
    JSON_EACH_KEY(key, rows)
        json_object_set_new(report_table_add_row(table, json_object_get(rows, key)), "op",
                            json_string(key));
}

ReportTable report_table_of(const Column *columns, json_t *rows)
{
    ReportTable table = report_table_new(columns);
    add_rows(&table, rows);
    return table;
}

ReportTable report_table_of_operations(const Column *columns, const json_t *document)
{
    ReportTable table = report_table_of(columns, field(document, "by_op"));
    add_rows(&table, field(document, "side_by_op"));
    return table;
}

ReportTable report_table_top(ReportTable table, const char *key, size_t most)
{
    document_sort(table.rows, key);
    while (json_array_size(table.rows) > most)
        json_array_remove(table.rows, json_array_size(table.rows) - 1);
    return table;
}

void report_table_free(ReportTable table)
{
    json_decref(table.rows);
}

static bool is_text(const Column *column)
{
    return column->format == FORMAT_TEXT || column->format == FORMAT_WORD;
}

static bool is_shown(const ReportTable *table, const Column *column)
{
    const json_t *first = field(json_array_get(table->rows, 0), column->path);
    bool shown = false;
    JSON_EACH(row, table->rows) {
        const json_t *value = field(row, column->path);
        if (column->showing == SHOW_IF_VARIED)
            shown |= (value || first) && !json_equal(value, first);
        else if (column->showing == SHOW_IF_NOT_ZERO)
            shown |= json_number_value(value) != 0;
        else
            shown |= value && !json_is_null(value);
    }
    return column->heading && shown;
}

static bool is_exported(const ReportTable *table, const Column *column)
{
    (void)table;
    return !column->key || *column->key;
}

static void keep_columns(ReportTable *table, bool (*wanted)(const ReportTable *, const Column *))
{
    size_t kept = 0;
    for (size_t i = 0; i < table->column_count; i++)
        if (wanted(table, &table->columns[i]))
            table->columns[kept++] = table->columns[i];
    table->column_count = kept;
}

/* The heading when `row` is NULL. `space` holds the text of a figure. */
static const char *cell_text(const json_t *row, const Column *column, Figure *space)
{
    if (!row)
        return column->heading;
    const char *text = json_string_value(field(row, column->path));
    if (text)
        return column->format == FORMAT_WORD ? format_word(text) : text;
    *space = format_figure(field_number(row, column->path), column->format);
    return space->text;
}

static void print_row(FILE *out, const ReportTable *table, const json_t *row, const int *widths)
{
    for (size_t i = 0; i < table->column_count; i++) {
        const Column *column = &table->columns[i];
        int left_width = i + 1 < table->column_count ? -widths[i] : 0;
        char *text = format_safe(cell_text(row, column, &(Figure){0}));
        fprintf(out, "%s%*s", i > 0 ? "  " : "", is_text(column) ? left_width : widths[i], text);
        free(text);
    }
    fputc('\n', out);
}

static int measure_columns(const ReportTable *table, int *widths)
{
    int whole = 0;
    for (size_t i = 0; i < table->column_count; i++) {
        size_t width = strlen(table->columns[i].heading);
        JSON_EACH(row, table->rows)
            width = MAX(width, strlen(cell_text(row, &table->columns[i], &(Figure){0})));
        widths[i] = (int)MIN(width, 200);
        whole += widths[i] + (i > 0 ? 2 : 0);
    }
    return whole;
}

/* Leaves out the first column that a phone would, and says whether there was one. */
static bool narrow(ReportTable *table)
{
    for (size_t i = 0; i < table->column_count; i++) {
        if (table->columns[i].showing != SHOW_IF_WIDE)
            continue;
        memmove(&table->columns[i], &table->columns[i + 1],
                (--table->column_count - i) * sizeof(Column));
        return true;
    }
    return false;
}

void report_table_text(FILE *out, ReportTable table)
{
    int widths[COLUMN_LIMIT];
    keep_columns(&table, is_shown);
    while (measure_columns(&table, widths) > LINE_WIDTH && narrow(&table))
        continue;
    if (table.column_count > 0)
        print_row(out, &table, NULL, widths);
    JSON_EACH(row, table.rows)
        print_row(out, &table, row, widths);
    report_table_free(table);
}

void report_table_text_of(FILE *out, ReportTable table, double all)
{
    double more = all - (double)json_array_size(table.rows);
    fputc('\n', out);
    report_table_text(out, table);
    if (more > 0)
        fprintf(out, "and %.0f more\n", more);
}

static void put_row(FILE *out, const ReportTable *table, const json_t *row)
{
    const char *tag = row ? "td" : "th";
    html(out, "<tr>");
    for (const Column *column = table->columns; column < table->columns + table->column_count;
         column++) {
        bool leads = column == table->columns && column->showing != SHOW_IF_WIDE;
        bool minor = column->showing != SHOW_ALWAYS && !leads;
        Figure space;
        const char *text = cell_text(row, column, &space);
        html(out, "<%s class='%s%s%s'>%s</%s>", tag, is_text(column) ? "text" : "",
             minor ? " minor" : "", strlen(text) > LONG_TEXT ? " long" : "", text, tag);
    }
    html(out, "</tr>\n");
}

/* A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first. */
static void put_csv_text(FILE *out, const char *text)
{
    char *safe = format_safe(text);
    bool formula = strspn(safe + strspn(safe, " "), "=+-@") > 0;
    const char *quote = formula || strpbrk(safe, ",;\"") ? "\"" : "";
    fprintf(out, "%s%s", quote, formula ? "'" : "");
    for (const char *at = safe; *at; at++)
        fprintf(out, "%s%c", *at == '"' ? "\"" : "", *at);
    fputs(quote, out);
    free(safe);
}

static void put_csv_cell(FILE *out, const json_t *row, const Column *column)
{
    const json_t *value = field(row, column->path);
    if (!row && column->key)
        put_csv_text(out, column->key);
    else if (!row)
        for (const char *at = column->path; *at; at++)
            fputc(*at == '.' ? '_' : *at, out);
    else if (json_is_integer(value))
        fprintf(out, "%" JSON_INTEGER_FORMAT, json_integer_value(value));
    else if (json_is_real(value))
        fprintf(out, "%.10g", json_real_value(value));
    else
        put_csv_text(out, field_text(value, ""));
}

static void put_csv_row(FILE *out, const ReportTable *table, const json_t *row)
{
    for (size_t i = 0; i < table->column_count; i++) {
        fputs(i > 0 ? "," : "", out);
        put_csv_cell(out, row, &table->columns[i]);
    }
    fputc('\n', out);
}

void report_table_csv(FILE *out, ReportTable table)
{
    keep_columns(&table, is_exported);
    put_csv_row(out, &table, NULL);
    JSON_EACH(row, table.rows)
        put_csv_row(out, &table, row);
    report_table_free(table);
}

/* Frees the table. */
static void put_csv_link(FILE *out, ReportTable table)
{
    char *csv = NULL;
    size_t size;
    FILE *memory = open_memstream(&csv, &size);
    if (!memory)
        memory_exhausted();
    report_table_csv(memory, table);
    fclose(memory);
    html(out, "<a class='csv' download='table.csv' href='data:text/csv;charset=utf-8,");
    for (const unsigned char *at = (unsigned char *)csv; *at; at++)
        fprintf(out, isalnum(*at) || strchr(",._-", *at) ? "%c" : "%%%02X", *at);
    html(out, "'>CSV</a>\n");
    free(csv);
}

void report_table_html(FILE *out, const char *heading, ReportTable table)
{
    if (json_array_size(table.rows) == 0) {
        report_table_free(table);
        return;
    }
    if (heading)
        html(out, "<h2>%s</h2>\n", heading);
    ReportTable whole = table;
    keep_columns(&table, is_shown);
    html(out, "<div class='scroll'><table>\n<thead>");
    put_row(out, &table, NULL);
    html(out, "</thead>\n<tbody>\n");
    JSON_EACH(row, table.rows)
        put_row(out, &table, row);
    html(out, "</tbody></table></div>\n");
    put_csv_link(out, whole);
}
