#include "preprocess/readers/nfsdump/columns.h"

#include <ctype.h>
#include <stdio.h>

#include "preprocess/readers/nfsdump/token.h"

enum { MOUNT_NUMBER = 0x65, TIME_DIGITS = 6, PORT_DIGITS = 4, ADDRESS_DIGITS = 8 };

/* NFSv2's procedures by number. The two obsolete ones are left as OP_NULL. */
static const Op v2_ops[] = {
    [1] = OP_GETATTR, OP_SETATTR, [4] = OP_LOOKUP, OP_READLINK, OP_READ,
    [8] = OP_WRITE,   OP_CREATE,  OP_REMOVE,       OP_RENAME,   OP_LINK,
    OP_SYMLINK,       OP_MKDIR,   OP_RMDIR,        OP_READDIR,  OP_FSSTAT,
};

static const char *const other_procedures[] = {"unknown", "??", "root", "writecach", "writecac"};

static bool parse_time(Bytes token, Nanos *time)
{
    uint32_t seconds;
    uint32_t microseconds;
    if (token.size <= TIME_DIGITS || token.data[token.size - TIME_DIGITS - 1] != '.' ||
        !token_timeval(token, &seconds, &microseconds) || memchr(token.data, '-', token.size))
        return false;
    *time = seconds * SECOND + microseconds * MICROSECOND;
    return true;
}

static bool parse_endpoint(Bytes token, DumpEndpoint *endpoint)
{
    Bytes port;
    if (!token_split(token, '.', &endpoint->host, &port) || port.size != PORT_DIGITS ||
        !token_hex(port, &endpoint->port))
        return false;
    for (size_t i = 0; i < endpoint->host.size; i++)
        if (!isxdigit(endpoint->host.data[i]) && endpoint->host.data[i] != '.')
            return false;
    return endpoint->host.size > 0 && endpoint->host.size < sizeof(Host);
}

static const char *printed_name(Op op, Version version)
{
    if (op == OP_FSSTAT && version == VERSION_2)
        return "statfs";
    return op == OP_READDIRPLUS ? "readdirp" : op_name(op);
}

/* The number and the name must agree: that exposes many a spliced line. */
static LineKind parse_procedure(uint64_t number, Bytes name, Columns *columns)
{
    bool is_v2 = columns->version == VERSION_2;
    columns->op = OP_NULL;
    if (number < (is_v2 ? COUNT_OF(v2_ops) : OP_V3_COUNT)) {
        columns->op = is_v2 ? v2_ops[number] : (Op)number;
        if (token_is(name, printed_name(columns->op, columns->version)))
            return LINE_NFS;
    }
    if (number == MOUNT_NUMBER && token_is(name, "mnt"))
        return LINE_MOUNT;
    for (size_t i = 0; i < COUNT_OF(other_procedures); i++)
        if (token_is(name, other_procedures[i]))
            return columns->is_call || number == UINT32_MAX ? LINE_OTHER_CALL : LINE_NOISE;
    return LINE_DAMAGED;
}

static LineKind parse_message(Bytes kind, Columns *columns)
{
    if (kind.size > 2 && kind.data[1] == 'U')
        return columns->is_call ? LINE_OTHER_VERSION : LINE_NOISE;
    uint64_t xid;
    uint64_t number;
    if (kind.size != 2 || (kind.data[1] != '2' && kind.data[1] != '3') ||
        !token_hex(token_next(&columns->rest), &xid) || xid > UINT32_MAX ||
        !token_hex(token_next(&columns->rest), &number))
        return LINE_DAMAGED;
    columns->version = kind.data[1] == '2' ? VERSION_2 : VERSION_3;
    columns->xid = (uint32_t)xid;
    return parse_procedure(number, token_next(&columns->rest), columns);
}

/* What is left of a record that has lost its start is no mere noise. */
static LineKind classify_timeless(Bytes first, Bytes rest)
{
    if (token_is(first, "XX"))
        return token_is(token_next(&rest), "Funny") ? LINE_DAMAGED : LINE_NOISE;
    bool is_trailer =
        bytes_start_with(first, bytes_of("con")) || bytes_start_with(first, bytes_of("status="));
    return first.size == 0 || first.data[0] == '#' || is_trailer ? LINE_NOISE : LINE_DAMAGED;
}

LineKind columns_parse(Bytes line, Columns *columns)
{
    if (memchr(line.data, '\0', line.size))
        return LINE_DAMAGED;
    Bytes first = token_next(&line);
    if (!parse_time(first, &columns->time))
        return classify_timeless(first, line);
    DumpEndpoint from;
    DumpEndpoint to;
    if (!parse_endpoint(token_next(&line), &from) || !parse_endpoint(token_next(&line), &to))
        return LINE_DAMAGED;
    Bytes transport = token_next(&line);
    Bytes kind = token_next(&line);
    if (!(token_is(transport, "U") || token_is(transport, "T")) || kind.size == 0 ||
        (kind.data[0] != 'C' && kind.data[0] != 'R'))
        return LINE_DAMAGED;
    columns->is_call = kind.data[0] == 'C';
    columns->client = columns->is_call ? from : to;
    columns->server = columns->is_call ? to : from;
    columns->rest = line;
    return parse_message(kind, columns);
}

Host endpoint_host(const DumpEndpoint *endpoint)
{
    Host host = {0};
    uint8_t bytes[ADDRESS_DIGITS / 2];
    Bytes address;
    if (endpoint->host.size == ADDRESS_DIGITS &&
        token_handle(endpoint->host, bytes, sizeof bytes, &address))
        snprintf(host.text, sizeof host.text, "%u.%u.%u.%u", bytes[0], bytes[1], bytes[2],
                 bytes[3]);
    else
        bytes_copy((uint8_t *)host.text, endpoint->host);
    return host;
}
