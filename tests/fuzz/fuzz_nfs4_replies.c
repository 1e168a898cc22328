/* The NFSv4 protocol against a server that answers anything. The input is a series of steps: eight
 * bytes that make up a record, a byte for the reply's size in words, and the reply. */
#include "replay/backend/nfs/v4/client.h"
#include "tests/unit/support/recorder.h"

enum { RECORD_BYTES = 8 };

static Record make_record(const uint8_t *bytes)
{
    return (Record){
        .op = (Op)(bytes[0] % OP_COUNT),
        .version = bytes[1] & 1 ? VERSION_3 : VERSION_4_2,
        .flags = bytes[1] & 2 ? RECORD_CREATES : 0,
        .name = bytes_of(bytes[1] & 4 ? "name" : ""),
        .client = bytes[1] >> 7,
        .object = TOP_OBJECT,
        .subject = TOP_OBJECT,
        .how = bytes[2] % 4,
        .length = bytes[2],
        .compound = {bytes[3], bytes[4] % 4, bytes[5] % 4, bytes[6] % 8, bytes[7] % 8, {0x10}},
    };
}

static Request make_request(const uint8_t *bytes, uint32_t index)
{
    Bytes handle = bytes_of(bytes[1] & 8 ? "one" : "two");
    return (Request){.record = make_record(bytes), .wire = {handle, handle}, .index = index};
}

/* Returns whether the request has a further step. */
static bool exchange(Protocol *protocol, Request *request, Bytes reply)
{
    static uint8_t buffer[8192];
    XdrOut out = xdr_writer(buffer, sizeof buffer);
    if (protocol->encode(protocol, request, &(Encoding){&out}) != ENCODED_CALL)
        return false;
    REQUIRE(!out.failed);
    XdrIn in = xdr_reader(reply);
    Decoded decoded = protocol->decode(protocol, request, &in);
    if (decoded == DECODED_DONE)
        recorder_touch_reply(&request->reply);
    if (request->chained && request->chained->answered)
        recorder_touch_reply(&request->chained->reply);
    return decoded != DECODED_DONE && decoded != DECODED_MALFORMED;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    Request requests[2] = {0};
    Protocol *protocol = &v4_new(VERSION_4_2, COUNT_OF(requests), SECOND)->protocol;
    bool goes_on = false;
    for (size_t at = 0; size - at > RECORD_BYTES;) {
        const uint8_t *step = data + at;
        at += RECORD_BYTES + 1;
        Bytes reply = {data + at, MIN(4 * (size_t)step[RECORD_BYTES], size - at)};
        at += reply.size;
        if (!goes_on) {
            protocol->drop(protocol, &requests[0]);
            requests[0] = make_request(step, 0);
            requests[1] = make_request(at + RECORD_BYTES <= size ? data + at : step, 1);
            requests[0].chained = step[1] & 16 ? &requests[1] : NULL;
        }
        goes_on = exchange(protocol, &requests[0], reply);
    }
    protocol->close(protocol, false);
    return 0;
}
