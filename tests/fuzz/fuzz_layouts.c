/* The layouts of a LAYOUTGET's reply. Each handle lies within them, at a place in its stripes. */
#include <stdlib.h>

#include "nfs/nfs4_layouts.h"

static void check_handle(void *context, Bytes handle, const Striping *striping)
{
    const Bytes *layouts = context;
    if (handle.size > HANDLE_LIMIT || handle.data < layouts->data ||
        handle.data + handle.size > layouts->data + layouts->size ||
        striping->position >= striping->stripes || striping->copies == 0)
        abort();
    if (striping->dense_unit > 1 &&
        striping_file_offset(striping, 1) != striping_file_offset(striping, 0) + 1)
        abort();
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    Bytes layouts = {data, size};
    nfs4_visit_layouts(layouts, check_handle, &layouts);
    return 0;
}
