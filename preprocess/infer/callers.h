/* Who made each call: numbers the credentials, as record_pack takes them.
 *
 * Kerberos hides a user's ids. Each GSS context is a user, with made-up ids until an object that it
 * creates shows the real ones. */
#pragma once

#include "preprocess/infer/model.h"

typedef struct Callers {
    Summary *summary;
    Table credentials; /* like `contexts`, gives 1 + the index in the summary */
    Table contexts;
    uint32_t stand_ins;
    uint64_t over_limit;
} Callers;

void callers_init(Callers *callers, Summary *summary);
void callers_free(Callers *callers);
/* For a step that came with the credential `who`, which may be NULL. */
uint32_t callers_number(Callers *callers, const Step *step, const Credential *who);
/* For a step that has a context, when its turn has come. */
uint32_t callers_number_context(Callers *callers, const Model *model, const Step *step);
