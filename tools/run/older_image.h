/* An image that an earlier release built from a capture. This one may infer another type or size
 * for an object, and then makes that object again. */
#pragma once

#include "base/table.h"
#include "replay/engine/engine.h"

typedef struct OlderImage {
    Table differing; /* the FileType that the server has, by object */
} OlderImage;

void older_image_init(OlderImage *image);
void older_image_free(OlderImage *image);
/* Takes in an answer to the play that adopts the image. */
void older_image_compare(OlderImage *image, const Record *record, const Reply *reply);
/* Those of a builder's records that concern what differs. It owns `builder`, which may be NULL. */
Source *older_image_mend(const OlderImage *image, Source *builder);
