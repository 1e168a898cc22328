/* True calls, cut into fragments and segments in any way, which are then swapped, doubled and lost.
 * Without loss every call must come out, in order; with it, nothing that was not sent. */
#include "tests/unit/support/choices.h"
#include "tests/unit/support/traffic.h"

enum { MOST_CALLS = 16, FIRST_XID = 0x1234 };

static void send_part(Tap *tap, const Blob *stream, size_t from, size_t to)
{
    if (from < stream->count)
        tap_segment(tap, CLIENT, from, TCP_ACK, blob_part(stream, from, to));
}

/* Returns whether all of it was captured. */
static bool send_roughly(Tap *tap, const Blob *stream, Choices *choices)
{
    bool whole = true;
    for (size_t at = 0, end = 0; at < stream->count; at = end) {
        size_t middle = at + 1 + choose_size(choices, SEGMENT_SIZE);
        end = middle + choose_size(choices, SEGMENT_SIZE);
        uint8_t how = choose(choices);
        if (how & 1)
            send_part(tap, stream, middle, end);
        if (how < 240)
            send_part(tap, stream, how & 2 ? at / 2 : at, middle + (how & 4 ? 5 : 0));
        whole = whole && how < 240;
        if (!(how & 1) || how & 8)
            send_part(tap, stream, middle, end);
    }
    return whole;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    Choices choices = {{data, size}};
    uint32_t sizes[MOST_CALLS];
    uint32_t count = 1 + choose(&choices) % MOST_CALLS;
    Blob stream = {0};
    for (uint32_t i = 0; i < count; i++) {
        Blob message = {0};
        add_write(&message, FIRST_XID + i,
                  sizes[i] = (uint32_t)choose_size(&choices, SEGMENT_SIZE));
        add_record(&stream, &message, 1 + choose_size(&choices, SEGMENT_SIZE));
    }
    Tap tap;
    tap_open(&tap);
    tap.next[CLIENT] = 0 - (uint32_t)choose_size(&choices, SEGMENT_SIZE);
    tap_connect(&tap);
    tap_segment(&tap, SERVER, 0, TCP_ACK, (Bytes){0});
    bool whole = send_roughly(&tap, &stream, &choices);
    tap_close(&tap);

    REQUIRE(!whole || (tap.history.calls.count == count && tap.tallies[TALLY_GAPS] == 0));
    uint64_t least = 0;
    ARRAY_EACH(call, &tap.history.calls) {
        uint64_t number = call->record.offset - FIRST_XID;
        REQUIRE(number >= least && number < count && call->record.length == sizes[number]);
        least = number + 1;
    }
    ARRAY_FREE(&stream);
    tap_free(&tap);
    return 0;
}
