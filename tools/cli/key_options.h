/* --keytab and --keylog, which a command takes if any of its operands may be a capture. */
#pragma once

#include "preprocess/input.h"
#include "tools/cli/options.h"

extern const OptionGroup key_options;

/* As the running command was given them. */
const KeyFiles *key_options_files(void);
