#include "tools/cli/key_options.h"

static KeyFiles files;

static const Option options[] = {
    {"keytab", OPTION_LIST, offsetof(KeyFiles, keytabs), "FILE",
     .help = "the traced server's keytab, to decrypt krb5p and tell Kerberos users apart"},
    {"keylog", OPTION_LIST, offsetof(KeyFiles, keylogs), "FILE",
     .help = "the secrets that SSLKEYLOGFILE collected, to decrypt TLS in a capture"},
    {0},
};

const OptionGroup key_options = {options, .fields = &files};

const KeyFiles *key_options_files(void)
{
    return &files;
}
