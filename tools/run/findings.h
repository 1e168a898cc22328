/* Findings by path, which the engine does not keep. */
#pragma once

#include "replay/result/result.h"
#include "replay/sources/mixer.h"

/* Fills in the paths that are missing, from the loads' maps. With several copies, each path starts
 * with its copy's folder. */
void findings_spell_paths(Findings *findings, const Streams *streams);
