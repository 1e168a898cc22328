/* What decrypts a capture. None of it goes into a trace, a state or a result. */
#pragma once

#include "preprocess/decode/gss/keytab.h"
#include "preprocess/decode/tls/keylog.h"

/* All zeros is none. */
typedef struct Keys {
    Keytab keytab;
    KeyLog keylog;
} Keys;
