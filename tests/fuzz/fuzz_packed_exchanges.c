/* The calls in a saved state, through inference to a trace. */
#include "preprocess/infer/sequencer.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static FILE *nowhere;
    nowhere = nowhere ? nowhere : fopen("/dev/null", "w");
    Error error;
    Summary summary = {0};
    Sequencer *sequencer = sequencer_open(&summary, &error);
    sequencer_take(sequencer, (Bytes){data, size});
    sequencer_write(sequencer, nowhere, &(Watch){0}, &error);
    sequencer_close(sequencer);
    summary_free(&summary);
    return 0;
}
