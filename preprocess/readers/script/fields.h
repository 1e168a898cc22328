/* The name=value fields of a script's lines. */
#pragma once

#include "preprocess/readers/script/line.h"

/* Fails on a field that the line's kind lacks, one that is repeated, or a wrong value. */
bool fields_take(ScriptLine *line, const ScriptWord *word, Error *error);
bool fields_parse_type(const char *text, FileType *type);
