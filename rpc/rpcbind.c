#include "rpc/rpcbind.h"

#include <netinet/in.h>

#include "base/units.h"

enum { RPCBIND_PORT = 111, RPCBIND_GET = 3 /* GETPORT in version 2, GETADDR in version 3 */ };
enum { UNIVERSAL_ADDRESS_LIMIT = 128 };

/* "::1.8.1" ends in the port's two bytes. */
static uint16_t port_of_universal_address(Bytes address)
{
    char text[UNIVERSAL_ADDRESS_LIMIT + 1] = {0};
    bytes_copy((uint8_t *)text, address);
    uint64_t port = 0;
    for (int shift = 0; shift <= 8; shift += 8) {
        char *dot = strrchr(text, '.');
        uint64_t byte;
        if (!dot || !units_parse_count(dot + 1, &byte) || byte > UINT8_MAX)
            return 0;
        port |= byte << shift;
        *dot = '\0';
    }
    return (uint16_t)port;
}

/* Version 2 is on every server, but only version 3 knows of IPv6 (RFC 1833). */
static Bytes put_rpcbind_query(XdrOut out, bool ipv6, bool udp, RpcCall program)
{
    const uint8_t *start = out.at;
    xdr_put32(&out, program.program);
    xdr_put32(&out, program.version);
    if (ipv6) {
        xdr_put_opaque(&out, bytes_of(udp ? "udp6" : "tcp6"));
        xdr_put32(&out, 0); /* no address */
    } else {
        xdr_put32(&out, udp ? IPPROTO_UDP : IPPROTO_TCP);
    }
    xdr_put32(&out, 0); /* no owner, or no port */
    return (Bytes){start, (size_t)(out.at - start)};
}

uint16_t rpcbind_port(const ServerAddress *host, bool udp, RpcCall program, Nanos deadline)
{
    const Endpoint rpcbind = {address_with_port(host, RPCBIND_PORT), udp};
    bool ipv6 = address_is_ipv6(host);
    RpcClient client = {
        .call = {.program = PROGRAM_RPCBIND, .version = ipv6 ? 3 : 2, .procedure = RPCBIND_GET}};
    uint8_t room[32];
    const Bytes query = put_rpcbind_query(xdr_writer(room, sizeof room), ipv6, udp, program);
    Nanos now = clock_now();
    uint16_t port = 0;
    if (rpc_client_ask(&client, &rpcbind, query, now + MIN((deadline - now) / 2, RPCBIND_PATIENCE),
                       &(Error){0}))
        port = ipv6 ? port_of_universal_address(
                          xdr_get_opaque(&client.results, UNIVERSAL_ADDRESS_LIMIT))
                    : (uint16_t)xdr_get_upto(&client.results, UINT16_MAX);
    rpc_client_close(&client);
    return port;
}
