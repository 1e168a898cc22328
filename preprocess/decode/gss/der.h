/* As much of ASN.1's DER as finds the fields of a Kerberos message. Whatever is absent or malformed
 * comes back empty, and so does all that is then sought within it. */
#pragma once

#include "base/common.h"

enum { DER_INTEGER = 0x02, DER_OCTETS = 0x04, DER_SEQUENCE = 0x30, DER_FIELD = 0xa0 };

/* Takes the first element off, and gives its content. */
Bytes der_take(Bytes *elements);
/* The content of the first element that has this tag. */
Bytes der_find(Bytes elements, uint8_t tag);
/* The content of the field [number] of the SEQUENCE that `sequence` holds. */
Bytes der_field(Bytes sequence, uint8_t number);
/* The INTEGER that a field holds, read as unsigned; 0 if it has more than three bytes. */
int32_t der_integer(Bytes field);
