
#include <poll.h>

#include "base/interrupt.h"
#include "base/text.h"
#include "preprocess/readers/capture/packet_source.h"

enum {
    SNAP_LENGTH = 262144,
    KERNEL_BUFFER_SIZE = 64 * 1024 * 1024,
    BATCH_MS = 50, /* how long the kernel may keep a packet from us */
    BATCH_PACKETS = 4096,
};

typedef struct Live {
    pcap_t *pcap;
    Capture *capture;
    uint64_t bytes;
} Live;

static bool activate(pcap_t *pcap, Error *error)
{
    pcap_set_snaplen(pcap, SNAP_LENGTH);
    pcap_set_buffer_size(pcap, KERNEL_BUFFER_SIZE);
    pcap_set_timeout(pcap, BATCH_MS);
    pcap_set_promisc(pcap, 1); /* for a mirror port */
    pcap_set_tstamp_precision(pcap, PCAP_TSTAMP_PRECISION_NANO);
    int result = pcap_activate(pcap);
    if (result >= 0)
        return true;
    error_set(error, "%s", result == PCAP_ERROR ? pcap_geterr(pcap) : pcap_statustostr(result));
    if (result == PCAP_ERROR_NO_SUCH_DEVICE)
        error_hint(error, "`ip link` lists the interfaces; \"any\" stands for all of them.");
    else if (result == PCAP_ERROR_PERM_DENIED || result == PCAP_ERROR_PROMISC_PERM_DENIED)
        error_hint(error, "Run as root, or with the capability CAP_NET_RAW.");
    return false;
}

// NOLINTNEXTLINE(readability-non-const-parameter): libpcap's type
static bool set_filter(pcap_t *pcap, const char *filter, Error *error)
{
    struct bpf_program program;
    bool set = pcap_compile(pcap, &program, filter, 1, PCAP_NETMASK_UNKNOWN) == 0;
    if (set) {
        set = pcap_setfilter(pcap, &program) == 0;
        pcap_freecode(&program);
    }
    return set || error_set(error, "cannot use the filter \"%s\": %s", text_safe(filter).text,
                            text_safe(pcap_geterr(pcap)).text);
}

static Frame frame_of(pcap_t *pcap, const struct pcap_pkthdr *header, const uint8_t *bytes)
{
    Nanos unit = pcap_get_tstamp_precision(pcap) == PCAP_TSTAMP_PRECISION_NANO ? 1 : MICROSECOND;
    return (Frame){header->ts.tv_sec * SECOND + header->ts.tv_usec * unit, pcap_datalink(pcap),
                   (Bytes){bytes, header->caplen}, header->len};
}

static void take_packet(uint8_t *context, const struct pcap_pkthdr *header, const uint8_t *bytes)
{
    Live *live = (Live *)(void *)context;
    const Frame frame = frame_of(live->pcap, header, bytes);
    live->bytes += header->caplen;
    capture_add(live->capture, &frame);
}

static bool take_batch(Live *live, Error *error)
{
    int count = pcap_dispatch(live->pcap, BATCH_PACKETS, take_packet, (uint8_t *)live);
    if (count == 0)
        poll(&(struct pollfd){pcap_get_selectable_fd(live->pcap), POLLIN}, 1, BATCH_MS);
    return count != PCAP_ERROR || error_set(error, "%s", pcap_geterr(live->pcap));
}

static bool run(Live *live, const Inputs *inputs, Error *error)
{
    Nanos end = clock_now() + (inputs->duration > 0 ? MIN(inputs->duration, NEVER) : NEVER);
    while (!interrupted() && clock_now() < end) {
        if (!take_batch(live, error))
            return false;
        watch_tell(&inputs->watch, WORK_READING, live->bytes, 0);
    }
    /* The kernel still holds the last packets. */
    for (end = clock_now() + MILLISECOND * 4 * BATCH_MS; clock_now() < end;)
        if (!take_batch(live, error))
            return false;
    return true;
}

bool live_capture(const Inputs *inputs, Capture *capture, uint64_t tallies[TALLY_COUNT],
                  Error *error)
{
    char cause[PCAP_ERRBUF_SIZE];
    Live live = {pcap_create(inputs->interface, cause), capture};
    bool done = (live.pcap || error_set(error, "%s", cause)) && activate(live.pcap, error) &&
                packet_source_check_link(pcap_datalink(live.pcap), error) &&
                (!inputs->filter || set_filter(live.pcap, inputs->filter, error)) &&
                (pcap_setnonblock(live.pcap, 1, cause) == 0 || error_set(error, "%s", cause)) &&
                run(&live, inputs, error);
    struct pcap_stat counts;
    if (done && pcap_stats(live.pcap, &counts) == 0)
        tallies[TALLY_DROPPED_PACKETS] += (uint64_t)counts.ps_drop + counts.ps_ifdrop;
    if (live.pcap)
        pcap_close(live.pcap);
    return done || error_prefix(error, "cannot capture on %s", text_safe(inputs->interface).text);
}
