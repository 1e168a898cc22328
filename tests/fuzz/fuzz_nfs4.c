/* A COMPOUND and its reply. The input is the call's size
 * in two bytes, a byte that says how much to leave out of the middle of each, and the two. */
#include "preprocess/decode/rpc/compound.h"
#include "tests/unit/support/recorder.h"

enum { HEADER_SIZE = 3, TAIL_SIZE = 32 };

static Excerpt with_gap(Bytes bytes, size_t gap)
{
    if (gap == 0 || bytes.size < TAIL_SIZE)
        return excerpt_whole(bytes);
    size_t head = bytes.size - TAIL_SIZE;
    return (Excerpt){{bytes.data, head}, {bytes.data + head, TAIL_SIZE}, bytes.size + gap};
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    if (size < HEADER_SIZE)
        return 0;
    size_t call_size = MIN((size_t)(data[0] << 8 | data[1]), size - HEADER_SIZE);
    Excerpt call = with_gap((Bytes){data + HEADER_SIZE, call_size}, data[2]);
    Excerpt reply =
        with_gap((Bytes){data + HEADER_SIZE + call_size, size - HEADER_SIZE - call_size}, data[2]);

    History history = {.servers = 1};
    uint64_t tallies[TALLY_COUNT] = {0};
    DataServers servers;
    data_servers_init(&servers, tallies);
    Compounds *compounds = compounds_open(&history, tallies, &servers);
    Exchange frame = {.record = &(Record){.who = &(Credential){.uid = 1}}};
    compounds_add(compounds, &frame, &call, reply.size > 0 ? &reply : NULL);
    REQUIRE(history.calls.count <= 1 && tallies[TALLY_UNREADABLE_CALLS] <= 1);
    REQUIRE(history.calls.count + tallies[TALLY_UNREADABLE_CALLS] + tallies[TALLY_PNFS_LEFT_OUT] >
            0);
    compounds_close(compounds);
    data_servers_free(&servers);
    recorder_free(&history);
    return 0;
}
