/* The options of every command that makes a run. */
#pragma once

#include "replay/run/options.h"
#include "tools/cli/options.h"

/* Tables for a RunOptions. */
extern const Option run_target_options[];   /* --target */
extern const Option run_folder_options[];   /* --dir, --keep */
extern const Option run_existing_options[]; /* --existing */
extern const Option run_engine_options[];   /* --depth, --window, --timeout, --age and data */
extern const Option run_measure_options[];  /* --engines, --before-measure, --interval */
extern const Option run_verify_options[];   /* --verify */
extern const Option run_evidence_options[]; /* --stop-at-first */
extern const Option run_pcap_options[];     /* --pcap, --pcap-limit */

#define NO_PADDING_HELP "do not fill a trace's folders with extra names to reach their traced sizes"

/* Completes them after parsing. Fails on wrong usage, such as a malformed target or folder name.
 * Takes back, with a note, an option that the others leave without effect. */
bool run_options_complete(RunOptions *options, bool quiet, Error *error);
/* Fails if it is malformed. For a folder, the command goes on in a child process: see detach.h. */
bool run_check_target(const char *text, Error *error);
/* The note for such an option. */
void run_options_say_ignored(const RunOptions *options, const char *option, const char *reason);
/* The usual `open_backend`: a folder, or NFS, on a built-in server of its own if no target is
 * named. */
Backend *run_open_backend(const RunOptions *options, const Payload *payload, Error *error);
