#include "replay/protocol/protocol.h"

Protocol *protocol_open(const Target *target, uint32_t depth, Nanos timeout, Error *error)
{
    if (target->version == VERSION_3)
        return protocol3_open(target, timeout, error);
    return protocol4_open(target, depth, timeout, error);
}
