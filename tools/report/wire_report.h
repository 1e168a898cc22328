/* How a run reached an NFS server, in JSON and in words: its security, its clock and its addresses.
 */
#pragma once

#include <jansson.h>
#include <stdio.h>

#include "replay/result/result.h"

/* Sets `wire` and `by_address`, if the target was an NFS server, and `latency_clock`. */
void wire_report_add(json_t *document, const Result *result);
/* Sets the same in `into`. */
void wire_report_copy(json_t *into, const json_t *from);

typedef struct SecurityText {
    char text[256];
} SecurityText;

bool wire_report_is_secure(const json_t *document);
/* The flavour and the ciphers. */
SecurityText wire_report_security(const json_t *document);
/* The rows of a result's text. */
void wire_report_print(FILE *out, const json_t *document);
/* Adds the notes of `wire` to the document's own. */
void wire_report_copy_notes(json_t *document);
/* For a comparison whose servers each have their `wire`. */
void wire_report_note_unlike(json_t *comparison);
