/* Finds out what a refusal during the run would tell too late, or not tell at all. The answers go
 * into the engine's capabilities. */
#pragma once

#include "replay/run/export.h"

/* Each works in `folder`, which is the run's own, and leaves it as it was. */

/* Modes, and for the plan's traces also names, users and owners. */
bool probe_for_plan(Export *export, ObjectId folder, const Plan *plan, Error *error);
/* As for a trace with this one user. */
bool probe_for_user(Export *export, ObjectId folder, const Credential *user, Error *error);
/* Makes one object of each kind, and some files whose names servers dislike. */
bool probe_objects(Export *export, ObjectId folder, Error *error);
