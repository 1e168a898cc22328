#include "replay/engine/adapt/names.h"

#include <ctype.h>

#include "base/hash.h"
#include "base/memory.h"

enum { HASH_DIGITS = 12, LONG_NAME = 100 };

void name_book_init(NameBook *book)
{
    *book = (NameBook){TABLE_OF(bool), memory_alloc(MADE_NAME_BITS / 8, 1)};
}

void name_book_free(NameBook *book)
{
    table_free(&book->refused);
    free(book->made);
}

void name_book_merge(NameBook *into, const NameBook *from)
{
    for (size_t i = 0; i < MADE_NAME_BITS / 8; i++)
        if (from->made[i])
            into->made[i] |= from->made[i];
    TABLE_EACH(const bool, refused, &from->refused)
        table_get(&into->refused, table_key(refused), NULL);
}

bool name_book_note_made(NameBook *book, ObjectId folder, Bytes name)
{
    uint64_t bit = hash_bytes(name, folder) % MADE_NAME_BITS;
    bool is_new = !(book->made[bit / 8] >> bit % 8 & 1);
    book->made[bit / 8] |= (uint8_t)(1 << bit % 8);
    return is_new;
}

bool name_book_was_made(const NameBook *book, ObjectId folder, Bytes name)
{
    uint64_t bit = hash_bytes(name, folder) % MADE_NAME_BITS;
    return book->made[bit / 8] >> bit % 8 & 1;
}

void name_book_note_refused(NameBook *book, ObjectId folder, Bytes name)
{
    uint64_t key = hash_bytes(name, folder);
    table_get(&book->refused, KEY_OF(key), NULL);
}

bool name_book_is_refused(const NameBook *book, ObjectId folder, Bytes name)
{
    uint64_t key = hash_bytes(name, folder);
    return table_find(&book->refused, KEY_OF(key)) != NULL;
}

static bool is_letter_or_digit(uint8_t byte)
{
    return byte < 0x80 && isalnum(byte);
}

Bytes name_stand_in(StandIn *room, Bytes name, uint32_t limit)
{
    size_t most = MAX(MIN(limit, STAND_IN_LIMIT), HASH_DIGITS + 1);
    size_t size = MIN(name.size, most - HASH_DIGITS - 1);
    for (size_t i = 0; i < size; i++)
        room->text[i] = is_letter_or_digit(name.data[i]) ? (uint8_t)tolower(name.data[i]) : '_';
    room->text[size++] = '_';
    uint64_t hash = hash_bytes(name, 0);
    for (int digit = 0; digit < HASH_DIGITS; digit++, hash >>= 4)
        room->text[size++] = (uint8_t) "0123456789abcdef"[hash % 16];
    return (Bytes){room->text, size};
}

bool name_has_capitals(Bytes name)
{
    for (size_t i = 0; i < name.size; i++)
        if (name.data[i] < 0x80 && isupper(name.data[i]))
            return true;
    return false;
}

bool name_is_ascii(Bytes name)
{
    for (size_t i = 0; i < name.size; i++)
        if (name.data[i] >= 0x80)
            return false;
    return true;
}

bool name_is_unusual(Bytes name)
{
    for (size_t i = 0; i < name.size; i++) {
        bool inner_dot = name.data[i] == '.' && i > 0 && i + 1 < name.size;
        if (!is_letter_or_digit(name.data[i]) && !inner_dot && name.data[i] != '-' &&
            name.data[i] != '_')
            return true;
    }
    return name.size > LONG_NAME || name_looks_reserved(name);
}
