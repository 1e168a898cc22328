#include "replay/load/workload/parameters.h"

#include <inttypes.h>

#include "base/text_buffer.h"

static void put_word(FILE *out, const char *words, size_t position)
{
    for (; position > 0; position--)
        words = strchr(words, '|') + 1;
    fprintf(out, "%.*s", (int)strcspn(words, "|"), words);
}

static void put_shares(FILE *out, const Parameter *parameter, const double *shares)
{
    bool is_mix = parameter->type == PARAMETER_MIX;
    const char *gap = "";
    for (size_t i = 0; i < (is_mix ? OP_COUNT : parameter_word_count(parameter)); i++) {
        if (shares[i] == 0)
            continue;
        fputs(gap, out);
        put_word(out, is_mix ? op_name((Op)i) : parameter->value, is_mix ? 0 : i);
        fprintf(out, ":%.10g", 100 * shares[i]);
        gap = " ";
    }
}

static void put_value(FILE *out, const Parameter *parameter, const void *field)
{
    switch (parameter->type) {
    case PARAMETER_TEXT:
        fputs(*(char *const *)field ? *(char *const *)field : "", out);
        break;
    case PARAMETER_COUNT:
    case PARAMETER_SIZE:
        if (*(const uint64_t *)field > 0)
            fprintf(out, "%" PRIu64, *(const uint64_t *)field);
        break;
    case PARAMETER_TIME:
        if (*(const Nanos *)field >= 0)
            fprintf(out, "%.15gms", (double)*(const Nanos *)field / MILLISECOND);
        break;
    case PARAMETER_NUMBER:
    case PARAMETER_RATE:
        if (*(const double *)field > 0)
            fprintf(out, "%.10g", *(const double *)field);
        break;
    case PARAMETER_SHARE:
        if (*(const double *)field >= 0)
            fprintf(out, "%.10g%%", 100 * *(const double *)field);
        break;
    case PARAMETER_CHOICE:
        put_word(out, parameter->value, *(const unsigned *)field);
        break;
    case PARAMETER_SHARES:
    case PARAMETER_MIX:
        put_shares(out, parameter, field);
        break;
    case PARAMETER_DISTRIBUTION:
        if (((const Distribution *)field)->text)
            fputs(((const Distribution *)field)->text, out);
        break;
    }
}

char *parameter_text(const Parameter *parameter, const Workload *workload)
{
    TextBuffer buffer;
    FILE *out = text_buffer_open(&buffer);
    if (parameter->type == PARAMETER_RATE && workload->byte_rate > 0)
        fprintf(out, "%.10gMB/s", workload->byte_rate / 1e6);
    else
        put_value(out, parameter, (const char *)workload + parameter->offset);
    char *text = text_buffer_close(&buffer);
    if (*text)
        return text;
    free(text);
    return NULL;
}
