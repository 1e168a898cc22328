/* Any text as PostMark's commands; and a small run that they describe must go through. */
#include "base/textfile.h"
#include "replay/load/postmark/postmark.h"

enum { SMALL = 20000 };

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    Error error;
    PostmarkScript script = postmark_script_new();
    script.loads_left = 0;
    const PostmarkConfig *config = &script.config;
    char *text = textfile_decode((Bytes){data, size}, &error);
    if (text && postmark_script_text(&script, "fuzz", text, true, &error) &&
        MAX(config->number, MAX(config->transactions, config->size_high)) < SMALL)
        postmark_close(postmark_open(config, &error));
    postmark_script_free(&script);
    free(text);
    return 0;
}
