/* For the decoders of versions 2 and 3: the input is a procedure's number, the size of its
 * arguments, the arguments and the results. They get there as a datagram and its reply would. */
#include "preprocess/decode/rpc/exchanges.h"
#include "tests/unit/support/traffic.h"

/* Leaves the blob no room to spare, so that the sanitizers see any overrun. */
static Excerpt exactly(Blob *blob)
{
    blob->items = memory_resize(blob->items, blob->count, 1);
    return excerpt_whole(blob_all(blob));
}

static void fuzz_procedure(uint32_t version, const uint8_t *data, size_t size)
{
    if (size < 2)
        return;
    size_t split = MIN(2 + 4 * (size_t)data[1], size);
    Blob call = {0};
    add_call_header(&call, 1, version, data[0]);
    blob_add(&call, (Bytes){data + 2, split - 2});
    Blob reply = {0};
    add_reply_header(&reply, 1);
    blob_add(&reply, (Bytes){data + split, size - split});

    History history = {0};
    uint64_t tallies[TALLY_COUNT] = {0};
    Exchanges exchanges = {&history, tallies};
    const Excerpt results = exactly(&reply);
    exchanges_add(&exchanges, &(Pair){.call = exactly(&call), .reply = &results});
    REQUIRE(history.calls.count + tallies[TALLY_UNREADABLE_CALLS] == 1);
    recorder_free(&history);
    ARRAY_FREE(&call);
    ARRAY_FREE(&reply);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    fuzz_procedure(2, data, size);
    fuzz_procedure(3, data, size);
    return 0;
}
