/* Any bytes on connections to SMB's port, all the way to a trace, by way of a checkpoint. The input
 * is a series of segments: a byte of Choice bits, a size of two bytes, and that many bytes. */
#include <netinet/in.h>
#include <pcap/dlt.h>

#include "preprocess/net/capture.h"
#include "rpc/xdr_cursor.h"

typedef enum Choice {
    FROM_SERVER = 1,
    SECOND_CLIENT = 2,
    SECOND_SERVER = 4,
    IS_LOST = 8,
    IS_CUT = 16,
    GETS_MARK = 32, /* so that a message may change its size, and still be one */
    SAVES_FIRST = 0xc0,
} Choice;

enum { HEADERS_SIZE = 40, MARK_SIZE = 4, LARGEST_SEGMENT = 0x3fff };

typedef struct Fuzzed {
    Summary summary;
    History *history;
    Keys keys;
    Capture *capture;
    Nanos now;
    uint32_t next[8]; /* by the first three bits of a choice */
} Fuzzed;

static void send_segment(Fuzzed *fuzzed, uint8_t choice, Bytes payload)
{
    unsigned from = choice & FROM_SERVER;
    const uint32_t hosts[] = {0xc0000210 + (choice & SECOND_CLIENT),
                              0xc0000201 + (choice & SECOND_SERVER)};
    const uint32_t ports[] = {40000, 445};
    size_t before = HEADERS_SIZE + (choice & GETS_MARK ? MARK_SIZE : 0);
    size_t size = before + payload.size;
    const uint32_t words[] = {0x45000000 | (uint32_t)size,
                              0,
                              IPPROTO_TCP << 16,
                              hosts[from],
                              hosts[!from],
                              ports[from] << 16 | ports[!from],
                              fuzzed->next[choice & 7],
                              fuzzed->next[(choice & 7) ^ FROM_SERVER],
                              0x5010ffff,
                              0,
                              (uint32_t)payload.size};
    size_t kept = choice & IS_CUT ? payload.size / 2 : payload.size;
    uint8_t *frame = memory_alloc(before + kept, 1);
    for (size_t i = 0; i < before / 4; i++)
        xdr_patch32(frame + 4 * i, words[i]);
    bytes_copy(frame + before, (Bytes){payload.data, kept});
    fuzzed->next[choice & 7] += (uint32_t)(size - HEADERS_SIZE);
    fuzzed->now += MILLISECOND;
    if (!(choice & IS_LOST))
        capture_add(fuzzed->capture, &(Frame){fuzzed->now, DLT_RAW, {frame, before + kept}, size});
    free(frame);
}

/* What is saved must load again. */
static void check_checkpoint(Fuzzed *fuzzed)
{
    Checkpoint out = {0};
    capture_checkpoint(fuzzed->capture, &out);
    Checkpoint in = {.loading = true, .in = {out.saved.items, out.saved.items + out.saved.count}};
    Capture *again = capture_open(fuzzed->history, &fuzzed->keys, fuzzed->summary.tallies);
    capture_checkpoint(again, &in);
    if (in.in.failed || in.in.at != in.in.end)
        abort();
    capture_close(fuzzed->capture);
    fuzzed->capture = again;
    ARRAY_FREE(&out.saved);
    ARRAY_FREE(&out.group_out);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    Fuzzed fuzzed = {0};
    Error error;
    FILE *nowhere = fopen("/dev/null", "w");
    if (!nowhere || !(fuzzed.history = history_open(&fuzzed.summary, &error)))
        abort();
    fuzzed.capture = capture_open(fuzzed.history, &fuzzed.keys, fuzzed.summary.tallies);
    bool saved = false; /* once at most, since it is slow */
    for (size_t at = 0, length; at + 3 <= size; at += 3 + length) {
        length = MIN((size_t)(data[at + 1] << 8 | data[at + 2]) & LARGEST_SEGMENT, size - at - 3);
        if (!saved && size % 16 == 0 && (saved = (data[at] & SAVES_FIRST) == SAVES_FIRST))
            check_checkpoint(&fuzzed);
        send_segment(&fuzzed, data[at], (Bytes){data + at + 3, length});
    }
    capture_close(fuzzed.capture);
    if (history_calls(fuzzed.history) > 0 && !history_write(fuzzed.history, nowhere, &error))
        abort();
    history_close(fuzzed.history);
    summary_free(&fuzzed.summary);
    fclose(nowhere);
    return 0;
}
