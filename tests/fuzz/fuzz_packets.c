/* Any frames, through every layer of the capture reader. The input is a link type's number, and
 * then for each frame: a pause, how much of it was not captured, its size and its bytes. */
#include "tests/unit/support/traffic.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    Tap tap;
    tap_open(&tap);
    XdrIn in = xdr_reader((Bytes){data, size});
    int link = (int)(xdr_get32(&in) % 512);
    while (!in.failed) {
        uint32_t word = xdr_get32(&in);
        Nanos pause = (Nanos)((word >> 24) ^ 128) - 128;
        tap.now += pause * pause * pause * 500 * MICROSECOND;
        Bytes bytes = xdr_get_fixed(&in, MIN(word & 0xfff, xdr_left(&in) & ~(size_t)3));
        uint8_t *copy = memory_alloc(bytes.size, 1);
        bytes_copy(copy, bytes);
        size_t wire_size = bytes.size + (word >> 12 & 0xfff);
        capture_add(tap.capture, &(Frame){llabs(tap.now), link, {copy, bytes.size}, wire_size});
        free(copy);
    }
    tap_close(&tap);
    tap_free(&tap);
    return 0;
}
