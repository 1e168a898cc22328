#include "tools/report/wire_report.h"

#include "base/text.h"
#include "tools/report/pages/page.h"
#include "tools/report/result_text.h"
#include <math.h>

/* An address lags if its calls take this many times as long as the others' do, and this much more.
 */
#define LAG_FACTOR 2.0
#define LAG_MARGIN (200.0 * MICROSECOND)

enum { ENOUGH_CALLS = 20, ROW_LIMIT = 16 };

static double mean_of(const AddressResult *address)
{
    return address->latency / (double)MAX(address->calls, 1);
}

static int compare_doubles(const void *left, const void *right)
{
    return (*(const double *)left > *(const double *)right) -
           (*(const double *)left < *(const double *)right);
}

static int compare_names(const void *left, const void *right)
{
    return strverscmp(((const AddressResult *)left)->name, ((const AddressResult *)right)->name);
}

/* The median of the others' means; NAN if too few calls show it. */
static double usual_latency(const WireFacts *facts, const AddressResult *except)
{
    double means[ADDRESS_LIMIT];
    size_t count = 0;
    for (const AddressResult *other = facts->addresses;
         other < facts->addresses + facts->address_count; other++)
        if (other != except && other->calls >= ENOUGH_CALLS)
            means[count++] = mean_of(other);
    qsort(means, count, sizeof *means, compare_doubles);
    return count > 0 && except->calls >= ENOUGH_CALLS ? means[count / 2] : NAN;
}

static json_t *address_json(json_t *wire, const WireFacts *facts, const AddressResult *address)
{
    double usual = usual_latency(facts, address);
    double mean = mean_of(address);
    bool lags = mean > LAG_FACTOR * usual && mean > usual + LAG_MARGIN;
    if (address->fault[0])
        document_note(wire, "The address %s is dead: %s.", address->name,
                      text_safe(address->fault).text);
    else if (lags)
        document_note(wire,
                      "The address %s lags: its calls took %s on average, and the others' %s.",
                      address->name, units_time((Nanos)mean).text, units_time((Nanos)usual).text);
    return json_pack("{s:o, s:o, s:{s:f, s:f}, s:b, s:b}", "address", json_safe(address->name),
                     "calls", json_count(address->calls), "latency_us", "mean", mean / MICROSECOND,
                     "max", (double)address->longest / MICROSECOND, "lags", lags, "dead",
                     address->fault[0] != '\0');
}

static json_t *addresses_json(json_t *wire, const WireFacts *unsorted)
{
    WireFacts *facts = NEW(WireFacts);
    json_t *list = json_array();
    uint32_t idle = 0;
    uint32_t loaded = 0;
    *facts = *unsorted;
    qsort(facts->addresses, facts->address_count, sizeof *facts->addresses, compare_names);
    for (const AddressResult *address = facts->addresses;
         address < facts->addresses + facts->address_count; address++) {
        json_array_append_new(list, address_json(wire, facts, address));
        loaded += address->calls > 0;
        idle += address->calls == 0 && !address->fault[0];
    }
    if (idle > 0 && loaded > 0)
        document_note(wire,
                      "Only %u of the %u addresses got calls, since each client stays on one. "
                      "To load them all, play more clients or --copies.",
                      loaded, loaded + idle);
    if (facts->unused_addresses > 0)
        document_note(wire,
                      "The server's name has %u addresses, and only %s was used. To spread the "
                      "load over them, add addresses=dns to the target.",
                      facts->unused_addresses + 1, facts->addresses->name);
    free(facts);
    return list;
}

static json_t *text_or_null(const char *text)
{
    return *text ? json_safe(text) : json_null();
}

void wire_report_add(json_t *document, const Result *result)
{
    const WireFacts *facts = &result->wire;
    json_object_set_new(document, "latency_clock",
                        json_string(facts->has_kernel_times ? "kernel" : "process"));
    if (!facts->sec[0])
        return;
    json_t *wire = json_pack("{s:o, s:o, s:o, s:o, s:[]}", "sec", json_safe(facts->sec), "xprtsec",
                             json_safe(facts->xprtsec), "kerberos_cipher",
                             text_or_null(facts->kerberos_cipher), "tls_cipher",
                             text_or_null(facts->tls_cipher), "notes");
    json_object_set_new(document, "by_address", addresses_json(wire, facts));
    json_object_set_new(document, "wire", wire);
}

void wire_report_copy(json_t *into, const json_t *from)
{
    static const char *const keys[] = {"wire", "by_address", "latency_clock"};
    for (size_t i = 0; i < COUNT_OF(keys); i++)
        json_object_set(into, keys[i], field(from, keys[i]));
}

bool wire_report_is_secure(const json_t *document)
{
    return *field_text(document, "wire.kerberos_cipher") ||
           *field_text(document, "wire.tls_cipher");
}

SecurityText wire_report_security(const json_t *document)
{
    const json_t *wire = field(document, "wire");
    const char *kerberos = field_text(wire, "kerberos_cipher");
    const char *tls = field_text(wire, "tls_cipher");
    SecurityText own;
    snprintf(own.text, sizeof own.text, "sec=%s%s%s%s%s", field_text(wire, "sec"),
             *kerberos ? " with " : "", kerberos, *tls ? ", over " : "", tls);
    return own;
}

void wire_report_print(FILE *out, const json_t *document)
{
    const json_t *wire = field(document, "wire");
    const json_t *addresses = field(document, "by_address");
    if (wire_report_is_secure(document))
        TEXT_ROW(out, "Security", "%s", wire_report_security(document).text);
    JSON_EACH(address, addresses)
        if (json_array_size(addresses) > 1 && json_array_size(addresses) <= ROW_LIMIT)
            TEXT_ROW(
                out, address_index == 0 ? "Addresses" : "", "%s: %s, %s on average",
                field_text(address, "address"), field_plural(address, "calls", "call").text,
                units_time((Nanos)(field_number(address, "latency_us.mean") * MICROSECOND)).text);
    if (json_array_size(addresses) > ROW_LIMIT)
        TEXT_ROW(out, "Addresses", "%zu, each with its figures in the JSON",
                 json_array_size(addresses));
    JSON_EACH(note, field(wire, "notes"))
        TEXT_ROW(out, "Note", "%s", field_text(note, ""));
}

void wire_report_copy_notes(json_t *document)
{
    JSON_EACH(note, field(document, "wire.notes"))
        document_note(document, "%s", field_text(note, ""));
}

void wire_report_note_unlike(json_t *comparison)
{
    const json_t *first = NULL;
    JSON_EACH(server, field(comparison, "servers")) {
        const json_t *wire = field(server, "wire");
        JSON_EACH(note, field(wire, "notes"))
            document_note(comparison, "%s: %s", page_server_name(server), field_text(note, ""));
        first = first || !json_is_object(wire) ? first : server;
        if (json_is_object(wire) &&
            strcmp(wire_report_security(server).text, wire_report_security(first).text) != 0)
            document_note(comparison,
                          "The servers differ in security, and the figures include its cost: %s "
                          "was reached with %s, and %s with %s.",
                          page_server_name(first), wire_report_security(first).text,
                          page_server_name(server), wire_report_security(server).text);
    }
}
