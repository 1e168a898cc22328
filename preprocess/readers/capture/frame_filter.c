#include "preprocess/readers/capture/frame_filter.h"

#include "base/text.h"
#include "preprocess/net/packet.h"
#include "preprocess/readers/capture/frame_reader.h"

/* libpcap cannot filter some other links at all, and for BSD's loopback it would have to know the
 * writer's byte order. So there the filter sees only the IP packet. */
static bool is_filtered_whole(int link)
{
    return link == DLT_EN10MB || link == DLT_LINUX_SLL || link == DLT_LINUX_SLL2;
}

static const struct bpf_program *program_for(FrameFilter *filter, int link, Error *error)
{
    ARRAY_EACH(known, &filter->programs)
        if (known->link == link)
            return &known->program;
    pcap_t *pcap = pcap_open_dead(link, FRAME_SIZE_LIMIT);
    if (!pcap)
        memory_exhausted();
    LinkProgram made = {link};
    bool compiled = pcap_compile(pcap, &made.program, filter->text, 1, PCAP_NETMASK_UNKNOWN) == 0;
    if (compiled)
        ARRAY_PUSH(&filter->programs, made);
    else
        error_set(error, "cannot use the filter \"%s\": %s", text_safe(filter->text).text,
                  text_safe(pcap_geterr(pcap)).text);
    pcap_close(pcap);
    return compiled ? &filter->programs.items[filter->programs.count - 1].program : NULL;
}

bool frame_filter_apply(FrameFilter *filter, const Frame *frame, bool *passes, Error *error)
{
    bool whole = is_filtered_whole(frame->link);
    const struct bpf_program *program = program_for(filter, whole ? frame->link : DLT_RAW, error);
    if (!program)
        return false;
    Packet packet = {
        .payload = {.head = frame->bytes, .size = MAX(frame->wire_size, frame->bytes.size)}};
    if (!whole && !packet_reach_ip(&packet, frame->link)) {
        *passes = !packet_knows_link(frame->link); /* so that the account names that link */
        return true;
    }
    const struct pcap_pkthdr header = {.caplen = (uint32_t)packet.payload.head.size,
                                       .len = (uint32_t)packet.payload.size};
    *passes = pcap_offline_filter(program, &header, packet.payload.head.data) != 0;
    return true;
}

void frame_filter_free(FrameFilter *filter)
{
    ARRAY_EACH(known, &filter->programs)
        pcap_freecode(&known->program);
    ARRAY_FREE(&filter->programs);
}
