/* A row for each server, with the figures that a buyer asks for. The rows have the keys of a
 * comparison's `servers`, and a figure that no row has is left out. */
#pragma once

#include <jansson.h>
#include <stdio.h>

void by_server_text(FILE *out, const json_t *servers);
void by_server_html(FILE *out, const json_t *servers);
