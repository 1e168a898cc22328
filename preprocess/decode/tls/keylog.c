#include "preprocess/decode/tls/keylog.h"

#include <sodium.h>

#include "base/text.h"

enum { LINE_LIMIT = 256 };

typedef struct SecretName {
    uint8_t client_random[TLS_RANDOM_SIZE];
    uint8_t kind;
} SecretName;

static const char *const labels[SECRET_KIND_COUNT] = {
    [SECRET_CLIENT_HANDSHAKE] = "CLIENT_HANDSHAKE_TRAFFIC_SECRET",
    [SECRET_SERVER_HANDSHAKE] = "SERVER_HANDSHAKE_TRAFFIC_SECRET",
    [SECRET_CLIENT_TRAFFIC] = "CLIENT_TRAFFIC_SECRET_0",
    [SECRET_SERVER_TRAFFIC] = "SERVER_TRAFFIC_SECRET_0",
    [SECRET_MASTER] = "CLIENT_RANDOM",
};

/* Returns the size, or 0 if the word is too long or not hexadecimal. */
static size_t read_hex(const char *word, uint8_t *bytes, size_t room)
{
    size_t size;
    return sodium_hex2bin(bytes, room, word, strlen(word), NULL, &size, NULL) == 0 ? size : 0;
}

static bool add_line(KeyLog *log, const char *line)
{
    char label[LINE_LIMIT], random[LINE_LIMIT], value[LINE_LIMIT];
    if (sscanf(line, "%255s %255s %255s", label, random, value) != 3)
        return false;
    SecretName name = {0};
    while (name.kind < SECRET_KIND_COUNT && strcmp(label, labels[name.kind]) != 0)
        name.kind++;
    TlsSecret secret = {0};
    secret.size = (uint8_t)read_hex(value, secret.bytes, sizeof secret.bytes);
    if (name.kind == SECRET_KIND_COUNT || secret.size == 0 ||
        read_hex(random, name.client_random, TLS_RANDOM_SIZE) != TLS_RANDOM_SIZE)
        return false;

    bool added;
    bool is_full = table_count(&log->secrets) == KEYLOG_LIMIT;
    log->secrets.value_size = sizeof secret;
    *(TlsSecret *)table_get_bounded(&log->secrets, KEYLOG_LIMIT, KEY_OF(name), &added) = secret;
    log->forgotten += is_full && added;
    return true;
}

void keylog_add_text(KeyLog *log, Bytes text)
{
    for (size_t at = 0, size; at < text.size; at += size + 1) {
        const uint8_t *end = memchr(text.data + at, '\n', text.size - at);
        size = end ? (size_t)(end - text.data) - at : text.size - at;
        char line[LINE_LIMIT] = {0};
        memcpy(line, text.data + at, MIN(size, sizeof line - 1));
        add_line(log, line);
    }
}

/* Returns false if there was more than comments, and yet no secret. */
static bool read_on(KeyLog *log, FILE *file)
{
    bool has_secret = false;
    bool has_other = false;
    clearerr(file);
    for (char line[LINE_LIMIT]; fgets(line, sizeof line, file);) {
        if (line[0] == '\0')
            return has_secret;
        has_secret |= add_line(log, line);
        has_other |= !strchr("#\r\n", line[0]);
    }
    return has_secret || !has_other;
}

bool keylog_add_file(KeyLog *log, const char *path, Error *error)
{
    FILE *file = fopen(path, "re");
    if (!file)
        return error_system(error, "cannot open the key log %s", text_safe(path).text);
    ARRAY_PUSH(&log->files, file);
    if (!read_on(log, file)) {
        error_set(error, "%s is not a key log: it holds no TLS secret", text_safe(path).text);
        return error_hint(error, "Give the file that SSLKEYLOGFILE named. A certificate's private "
                                 "key does not decrypt a session.");
    }
    return !ferror(file) || error_system(error, "cannot read %s", text_safe(path).text);
}

const TlsSecret *keylog_find(KeyLog *log, SecretKind kind,
                             const uint8_t client_random[TLS_RANDOM_SIZE])
{
    SecretName name = {.kind = (uint8_t)kind};
    memcpy(name.client_random, client_random, TLS_RANDOM_SIZE);
    for (size_t i = 0; i < log->files.count && !table_find(&log->secrets, KEY_OF(name)); i++)
        read_on(log, log->files.items[i]);
    return table_find(&log->secrets, KEY_OF(name));
}

bool keylog_is_given(const KeyLog *log)
{
    return log->files.count > 0 || table_count(&log->secrets) > 0;
}

void keylog_free(KeyLog *log)
{
    ARRAY_EACH(file, &log->files)
        fclose(*file);
    ARRAY_FREE(&log->files);
    table_free(&log->secrets);
}
