#include "preprocess/net/unopened.h"

#include <inttypes.h>
#include <pcap.h>

/* A new kind takes over the rarest one's place and count, so any kind that makes up more than one
 * part in UNOPENED_KINDS is sure to stay (Metwally's "space saving"). */
void unopened_add(Unopened *unopened, Obstacle obstacle, uint64_t packets)
{
    size_t place = 0;
    for (size_t i = 0; i < UNOPENED_KINDS; i++) {
        const Obstacle *kind = &unopened->kinds[i];
        if (kind->field == obstacle.field && kind->value == obstacle.value) {
            place = i;
            break;
        }
        if (unopened->counts[i] < unopened->counts[place])
            place = i;
    }
    unopened->kinds[place] = obstacle;
    unopened->counts[place] += packets;
}

void unopened_report(const Unopened *unopened, uint64_t tallies[TALLY_COUNT])
{
    size_t commonest = 0;
    for (size_t i = 1; i < UNOPENED_KINDS; i++)
        if (unopened->counts[i] > unopened->counts[commonest])
            commonest = i;
    const Obstacle *kind = &unopened->kinds[commonest];
    for (Tally field = TALLY_OTHER_LINK_TYPE; field <= TALLY_OTHER_TCP_PORT; field++)
        tallies[field] = field == kind->field ? kind->value : 0;
}

ObstacleName unopened_name(const uint64_t tallies[TALLY_COUNT])
{
    ObstacleName name = {""};
    char *text = name.text;
    size_t size = sizeof name.text;
    if (tallies[TALLY_OTHER_LINK_TYPE]) {
        uint16_t link = (uint16_t)tallies[TALLY_OTHER_LINK_TYPE];
        const char *description = pcap_datalink_val_to_description(link);
        snprintf(text, size, "link type %u (%s)", link, description ? description : "unknown");
    } else if (tallies[TALLY_OTHER_ETHERTYPE]) {
        snprintf(text, size, "ethertype 0x%04" PRIx64, tallies[TALLY_OTHER_ETHERTYPE]);
    } else if (tallies[TALLY_OTHER_IP_PROTOCOL]) {
        snprintf(text, size, "IP protocol %" PRIu64, tallies[TALLY_OTHER_IP_PROTOCOL]);
    } else if (tallies[TALLY_OTHER_UDP_PORT]) {
        snprintf(text, size, "UDP port %" PRIu64, tallies[TALLY_OTHER_UDP_PORT]);
    } else if (tallies[TALLY_OTHER_TCP_PORT]) {
        snprintf(text, size, "TCP port %" PRIu64, tallies[TALLY_OTHER_TCP_PORT]);
    }
    return name;
}
