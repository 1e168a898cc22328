/* Any text, fed in two chunks. Every call must be counted from a line of its own. */
#include "preprocess/readers/nfsdump/nfsdump.h"
#include "tests/unit/support/recorder.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    History history = {0};
    uint64_t tallies[TALLY_COUNT] = {0};
    Nanos first_time;
    bool recognized = nfsdump_recognize((Bytes){data, size}, &first_time);

    Nfsdump *dump = nfsdump_open(&history, tallies);
    nfsdump_feed(dump, (Bytes){data, size / 3});
    nfsdump_feed(dump, (Bytes){data + size / 3, size - size / 3});
    nfsdump_close(dump);
    recorder_finish(&history);
    REQUIRE(history.calls.count <= tallies[TALLY_PACKETS]);
    REQUIRE(recognized || history.calls.count == 0);
    recorder_free(&history);
    return 0;
}
