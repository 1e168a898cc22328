/* Deals actions from shuffled decks. Independent draws would miss a 27% share by 0.14 points over
 * 100,000 calls; a deck keeps every count within a few cards of its due, however long the run. */
#pragma once

#include "base/random.h"
#include "replay/load/workload/workload.h"

/* An Op in its plain form (I/O at random places), or one of these. */
typedef enum Action {
    ACTION_MISS = OP_COUNT, /* a lookup that fails */
    ACTION_TRUNCATE,
    ACTION_OPEN_BY_HANDLE,
    ACTION_OPEN_CREATING,
    ACTION_READ_SEQUENTIAL,
    ACTION_WRITE_SEQUENTIAL,
    ACTION_APPEND,
    ACTION_COUNT,
} Action;

enum { DECK_CARDS = 100 }; /* on average: fractions of a card carry over to the next deck */

typedef struct Deck {
    double shares[ACTION_COUNT];
    double credit[ACTION_COUNT];
    uint32_t advanced[ACTION_COUNT]; /* played ahead of their cards, which are then passed over */
    uint8_t cards[DECK_CARDS + ACTION_COUNT];
    size_t left;
    bool has_side_calls;
} Deck;

Deck deck_new(const Workload *workload);
Action deck_deal(Deck *deck, Random *random);
/* Side calls have no cards: they fall due as the others are dealt. False if none is due. */
bool deck_take_side_call(Deck *deck, Action *action);
