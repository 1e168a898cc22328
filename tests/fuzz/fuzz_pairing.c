/* Calls and replies with few distinct keys, at any times. Each is accounted for exactly once, and a
 * reply goes only to a call with its xid. A copy across a NAT takes at most one reply with it. */
#include "preprocess/decode/rpc/pairing.h"
#include "tests/unit/support/recorder.h"

typedef struct Handled {
    History history;
    uint64_t replies;
} Handled;

static bool handle(void *context, const Pair *pair)
{
    Handled *handled = context;
    const Record record = {.time = pair->time};
    const WireArguments wire = {0};
    history_add(&handled->history,
                &(Exchange){.sequence = pair->sequence, .record = &record, .wire = &wire});
    REQUIRE(pair->reply ? pair->latency >= MICROSECOND : pair->latency == 0);
    if (!pair->reply)
        return true;
    REQUIRE(pair->reply->head.data[0] == pair->call.head.data[0]);
    handled->replies++;
    return pair->reply->head.data[1] & 2;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    Handled handled = {0};
    uint64_t tallies[TALLY_COUNT] = {0};
    Pairing *pairing = pairing_open(&handled.history, tallies, handle, &handled);
    uint64_t counts[2] = {0};
    Nanos now = 0;
    for (const uint8_t *step = data; size >= 3; step += 3, size -= 3) {
        Nanos pause = (Nanos)(step[2] ^ 128) - 128;
        now = llabs(now + pause * pause * pause * MILLISECOND);
        const Sighting sighting = {
            .time = now,
            .xid = step[0],
            .channel = step[1] >> 2 & 3,
            .digest = step[1] >> 4 & 3,
            .client = step[1] >> 6,
            .passage = {.path = 1U + (step[1] >> 6), .hops_left = step[2] & 1},
            .message = excerpt_whole((Bytes){step, size})};
        if (step[1] & 1)
            pairing_reply(pairing, &sighting);
        else
            pairing_call(pairing, &sighting);
        counts[step[1] & 1]++;
    }
    pairing_close(pairing);
    recorder_finish(&handled.history);
    REQUIRE(counts[0] ==
            handled.history.calls.count + tallies[TALLY_DUPLICATES] + tallies[TALLY_TRANSLATED]);
    uint64_t replies =
        handled.replies + tallies[TALLY_DUPLICATE_REPLIES] + tallies[TALLY_LONE_REPLIES];
    REQUIRE(counts[1] >= replies && counts[1] - replies <= tallies[TALLY_TRANSLATED]);
    recorder_free(&handled.history);
    return 0;
}
