/* SMB's names and attributes, in the trace's terms. */
#include <ctype.h>
#include <inttypes.h>

#include "base/hash.h"
#include "base/text.h"
#include "preprocess/decode/smb2/call.h"

enum { LONGEST_NAME = 255 /* in bytes on most servers, but in characters in SMB */ };

uint64_t smb_hash_name(Bytes name, uint64_t seed)
{
    uint64_t hash = seed;
    for (size_t i = 0; i < name.size; i++)
        hash = hash_pair(hash, (uint64_t)tolower(name.data[i]));
    return hash;
}

/* A hash takes the place of the end of a name that is too long. Returns the new end. */
static uint8_t *shorten(Smb *smb, uint8_t *name, uint8_t *end)
{
    enum { HASH_SIZE = 17 };
    if (end - name <= LONGEST_NAME)
        return end;
    uint64_t hash = smb_hash_name((Bytes){name, (size_t)(end - name)}, 0);
    for (end = name + LONGEST_NAME - HASH_SIZE; *end >> 6 == 2;) /* between two characters */
        end--;
    smb->tallies[TALLY_RENAMED]++;
    return end + snprintf((char *)end, HASH_SIZE + 1, "~%016" PRIx64, hash);
}

static uint32_t next_character(Bytes utf16, size_t *at)
{
    enum { HIGH_SURROGATES = 0xd800 >> 10, LOW_SURROGATES, LOW_BITS = 0x3ff };
    uint32_t unit = smb_get16(utf16, *at);
    uint32_t next = smb_get16(utf16, *at += 2);
    if (unit >> 10 != HIGH_SURROGATES || next >> 10 != LOW_SURROGATES)
        return unit;
    *at += 2;
    return 0x10000 + ((unit & LOW_BITS) << 10 | (next & LOW_BITS));
}

Bytes smb_path(Smb *smb, Bytes utf16, SmbPath *room)
{
    uint8_t *name = room->text;
    uint8_t *end = name;
    for (size_t at = 0; at < utf16.size;) {
        uint32_t character = next_character(utf16, &at);
        if (character == 0)
            break;
        if (end - room->text >= SMB_PATH_LIMIT)
            return (Bytes){0};
        if (character != '\\' && character != '/') {
            end = text_put_utf8(end, character);
        } else if (end > name) {
            end = shorten(smb, name, end);
            *end++ = '/';
            name = end;
        }
    }
    end = end == name && end > room->text ? end - 1 : shorten(smb, name, end);
    return (Bytes){utf16.data ? room->text : NULL, (size_t)(end - room->text)};
}

/* SMB has no modes, so everything is open to all. */
Attributes smb_attributes_of(FileType type)
{
    return (Attributes){HAS_TYPE | HAS_MODE, type, type == TYPE_FOLDER ? 0777 : 0666};
}

Attributes smb_attributes(uint32_t bits, uint64_t size, uint64_t allocated)
{
    enum { IS_FOLDER = 0x10 };
    Attributes attributes = smb_attributes_of(bits & IS_FOLDER ? TYPE_FOLDER : TYPE_FILE);
    if (attributes.type == TYPE_FILE && size <= INT64_MAX) {
        attributes.known |= HAS_SIZE | HAS_USED;
        attributes.size = size;
        attributes.used = allocated;
    }
    return attributes;
}

Attributes smb_get_attributes(Bytes information)
{
    enum { AT_ALLOCATED = 32, AT_SIZE = 40, AT_BITS = 48, END = 52 };
    if (information.size < END)
        return (Attributes){0};
    return smb_attributes(smb_get32(information, AT_BITS), smb_get64(information, AT_SIZE),
                          smb_get64(information, AT_ALLOCATED));
}
