/* Reads a list of weighted values: "a:1 b:2", "a:1,b:2" or lines of "a 1". */
#pragma once

#include "traceformat/source.h"

typedef struct ListWord {
    char text[64];
} ListWord;

typedef struct WeightedList {
    const char *at;
    size_t line; /* from 0: of the last pair, or of the fault */
    size_t count;
    double total; /* of the weights so far */
    bool bare_number;
} WeightedList;

/* A value without a weight has the weight 1. A list that ends with no weight above 0 fails. */
Next weighted_list_next(WeightedList *list, ListWord *value, double *weight, Error *error);
/* Takes a value alone, with its unit or the other end of its range. Empty at a separator. */
ListWord weighted_list_word(WeightedList *list);
/* Passes over blanks, line ends, comments and any of `separators`. */
void weighted_list_skip(WeightedList *list, const char *separators);
