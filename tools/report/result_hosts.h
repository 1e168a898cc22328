/* Each host's part in a run under nfsplay-mpi. Without it, these add nothing. */
#pragma once

#include <jansson.h>
#include <stdio.h>

void result_hosts_print(FILE *out, const json_t *document);
/* Adds `hosts`. */
void result_hosts_add(json_t *document);
