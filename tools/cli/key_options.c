#include "tools/cli/key_options.h"

static KeyFiles files;

static const Option options[] = {
    {"keytab", OPTION_LIST, offsetof(KeyFiles, keytabs), "FILE",
     .help = "decrypt krb5p in a capture, and tell its Kerberos users apart, with the keytab of "
             "the traced server"},
    {"keylog", OPTION_LIST, offsetof(KeyFiles, keylogs), "FILE",
     .help = "decrypt TLS in a capture with these secrets, as SSLKEYLOGFILE collects them"},
    {0},
};

const OptionGroup key_options = {options, .fields = &files};

const KeyFiles *key_options_files(void)
{
    return &files;
}
