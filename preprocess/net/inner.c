#include "preprocess/net/inner.h"

#include <netinet/in.h>

enum {
    IPV4_HEADER_SIZE = 20,
    IPV6_HEADER_SIZE = 40,
    TRAILER_LIMIT = 64, /* padding, a check value and a time stamp */
    LEAST_OFFLOADED = 1280,
};

/* Each strong sign is 16 bits that random bytes would have to get right. */
enum { WEAK_SIGN = 1, STRONG_SIGN = 2, LIKELY = 2, SURE = 3, BEYOND_DOUBT = 4 };

static uint16_t get16(const uint8_t *at)
{
    return (uint16_t)(at[0] << 8 | at[1]);
}

/* Whether the two bytes before it name the version, as Ethernet or PPP does. */
static int type_signs(const Excerpt *payload, size_t at, uint16_t ethertype, uint16_t ppp_type)
{
    uint16_t type = at >= 2 ? get16(payload->head.data + at - 2) : 0;
    return type == ethertype || type == ppp_type ? STRONG_SIGN : 0;
}

/* A length of 0 marks a segment that the network card had yet to cut up. */
static int length_signs(size_t stated, size_t room)
{
    if (stated == 0)
        return room > LEAST_OFFLOADED ? WEAK_SIGN : 0;
    if (stated == room)
        return STRONG_SIGN;
    return stated < room && room - stated <= TRAILER_LIMIT ? WEAK_SIGN : 0;
}

static bool checksum_holds(const uint8_t *header, size_t size)
{
    uint32_t sum = 0;
    for (size_t at = 0; at < size; at += 2)
        sum += get16(header + at);
    return sum % UINT16_MAX == 0;
}

static bool may_carry_rpc(uint8_t protocol)
{
    return protocol == IPPROTO_TCP || protocol == IPPROTO_UDP || protocol == IPPROTO_GRE ||
           protocol == IPPROTO_IPIP || protocol == IPPROTO_IPV6 || protocol == IPPROTO_FRAGMENT;
}

static int ipv4_signs(const Excerpt *payload, size_t at)
{
    const uint8_t *header = payload->head.data + at;
    size_t size = (size_t)(header[0] & 15) * 4;
    if (size < IPV4_HEADER_SIZE || size > payload->head.size - at)
        return 0;
    int signs = type_signs(payload, at, 0x0800, 0x0021) +
                length_signs(get16(header + 2), payload->size - at);
    if (signs > 0 && checksum_holds(header, size))
        signs += STRONG_SIGN;
    return signs >= BEYOND_DOUBT || may_carry_rpc(header[9]) ? signs : 0;
}

static int ipv6_signs(const Excerpt *payload, size_t at)
{
    const uint8_t *header = payload->head.data + at;
    if (payload->head.size - at < IPV6_HEADER_SIZE)
        return 0;
    int signs = type_signs(payload, at, 0x86dd, 0x0057) +
                length_signs(get16(header + 4), payload->size - at - IPV6_HEADER_SIZE);
    return signs >= BEYOND_DOUBT || may_carry_rpc(header[6]) ? signs : 0;
}

bool inner_find_ip(const Excerpt *payload, size_t *offset)
{
    int most = LIKELY - 1;
    for (size_t at = 0;
         at <= INNER_OFFSET_LIMIT && at + IPV4_HEADER_SIZE <= payload->head.size && most < SURE;
         at++) {
        int version = payload->head.data[at] >> 4;
        int signs = version == 4   ? ipv4_signs(payload, at)
                    : version == 6 ? ipv6_signs(payload, at)
                                   : 0;
        if (signs > most) {
            most = signs;
            *offset = at;
        }
    }
    return most >= LIKELY;
}
