#include "preprocess/select/alias.h"

#include <arpa/inet.h>
#include <limits.h>
#include <sodium.h>

/* Keeps a name ours, so that it is still told from those that the traced server had. */
#define OWN_PREFIX ".nfsplay"

enum {
    PATIENCE = 64, /* collisions, before a wider range of stand-ins is drawn from */
    FIRST_ID = 1000,
    SHORT_IDS = 59000, /* stay below 60000, which any server and user namespace can hold */
    LONG_IDS = 1 << 30,
};

typedef enum Kind { KIND_NAME, KIND_ID, KIND_HOST } Kind;

/* Turns random bytes into a stand-in. */
typedef void Shaper(uint8_t *bytes, size_t size, Bytes value, uint64_t attempt);

typedef struct Tagged {
    uint8_t kind;
    uint8_t bytes[LINK_TARGET_LIMIT];
} Tagged;

static Bytes tag(Tagged *tagged, Kind kind, Bytes value)
{
    tagged->kind = (uint8_t)kind;
    bytes_copy(tagged->bytes, value);
    return (Bytes){(const uint8_t *)tagged, 1 + value.size};
}

static void draw(const Aliases *aliases, Bytes key, uint64_t attempt, uint8_t *out, size_t size)
{
    uint8_t seed[randombytes_SEEDBYTES];
    uint64_t counter = htole64(attempt);
    crypto_generichash_state state;
    crypto_generichash_init(&state, aliases->secret.bytes, sizeof aliases->secret.bytes,
                            sizeof seed);
    crypto_generichash_update(&state, (const uint8_t *)&counter, sizeof counter);
    crypto_generichash_update(&state, key.data, key.size);
    crypto_generichash_final(&state, seed, sizeof seed);
    randombytes_buf_deterministic(out, size, seed);
}

static bool take(Aliases *aliases, Kind kind, Bytes stand_in)
{
    Tagged tagged;
    bool added;
    table_get(&aliases->taken, tag(&tagged, kind, stand_in), &added);
    return added;
}

/* A name that is too long for a server must stay so. */
static size_t stand_in_size(const Aliases *aliases, Kind kind, Bytes value)
{
    if (kind != KIND_NAME || !aliases->hides_lengths)
        return value.size;
    size_t prefix = bytes_start_with(value, bytes_of(OWN_PREFIX)) ? strlen(OWN_PREFIX) : 0;
    return value.size > NAME_MAX ? NAME_MAX + 1 : prefix + HIDDEN_NAME_SIZE;
}

/* Without a shaper, the value stands for itself. */
static Bytes alias(Aliases *aliases, Kind kind, Bytes value, Shaper *shape)
{
    Tagged tagged;
    Bytes key = tag(&tagged, kind, value);
    Bytes *given = table_get(&aliases->given, key, NULL);
    if (given->data)
        return *given;
    size_t size = shape ? stand_in_size(aliases, kind, value) : value.size;
    uint8_t *bytes = arena_alloc(&aliases->arena, size);
    *given = (Bytes){bytes, size};
    if (!shape)
        bytes_copy(bytes, value);
    uint64_t attempt = 0;
    do {
        if (shape) {
            draw(aliases, key, attempt, bytes, size);
            shape(bytes, size, value, attempt++);
        }
    } while (!take(aliases, kind, *given));
    return *given;
}

/* Lower case and digits suit every server. Only very short names can use them up, and the last
 * range is as large as that of the names themselves. */
static void shape_name(uint8_t *bytes, size_t size, Bytes name, uint64_t attempt)
{
    static const char portable[] = "abcdefghijklmnopqrstuvwxyz0123456789";
    for (size_t i = 0; i < size; i++) {
        if (attempt >= 8 * PATIENCE)
            bytes[i] = bytes[i] ? bytes[i] : 'a';
        else if (attempt >= PATIENCE)
            bytes[i] = (uint8_t)('!' + bytes[i] % ('~' - '!' + 1));
        else
            bytes[i] = (uint8_t)portable[bytes[i] % (sizeof portable - 1)];
        bytes[i] = bytes[i] == '/' ? 'a' : bytes[i];
    }
    if (bytes_start_with(name, bytes_of(OWN_PREFIX)))
        bytes_copy(bytes, bytes_of(OWN_PREFIX));
}

static void shape_id(uint8_t *bytes, size_t size, Bytes id, uint64_t attempt)
{
    (void)id;
    uint32_t number;
    memcpy(&number, bytes, size);
    number = htole32(FIRST_ID + le32toh(number) % (attempt < PATIENCE ? SHORT_IDS : LONG_IDS));
    memcpy(bytes, &number, size);
}

/* An address in 10.0.0.0/8 or fd00::/8, which are private. */
static void shape_host(uint8_t *bytes, size_t size, Bytes host, uint64_t attempt)
{
    (void)attempt;
    bool is_v6 = memchr(host.data, ':', host.size);
    Host shaped = {0};
    bytes[0] = is_v6 ? 0xfd : 10;
    inet_ntop(is_v6 ? AF_INET6 : AF_INET, bytes, shaped.text, sizeof shaped.text);
    memcpy(bytes, &shaped, size);
}

void aliases_init(Aliases *aliases, const Secret *secret)
{
    static const char *const kept_names[] = {".", "..", OWN_PREFIX, OWN_PREFIX "-orphans"};
    static const uint32_t kept_ids[] = {0, 65534, 65535, UINT32_MAX - 1,
                                        UINT32_MAX}; /* root, nobody */
    *aliases = (Aliases){.secret = *secret, .given = TABLE_OF(Bytes)};
    for (size_t i = 0; i < COUNT_OF(kept_names); i++)
        alias(aliases, KIND_NAME, bytes_of(kept_names[i]), NULL);
    for (size_t i = 0; i < COUNT_OF(kept_ids); i++) {
        uint32_t id = htole32(kept_ids[i]);
        alias(aliases, KIND_ID, KEY_OF(id), NULL);
    }
}

void aliases_free(Aliases *aliases)
{
    sodium_memzero(&aliases->secret, sizeof aliases->secret);
    table_free(&aliases->given);
    table_free(&aliases->taken);
    arena_free(&aliases->arena);
}

/* Slashes and NULs stay, so that a link leads where it did and an illegal name stays illegal. */
Bytes alias_path(Aliases *aliases, Bytes path, uint8_t *out, size_t room)
{
    size_t start = 0;
    size_t size = 0;
    for (size_t end = 0; end <= path.size; end++) {
        if (end < path.size && path.data[end] != '/' && path.data[end] != '\0')
            continue;
        Bytes step = {0};
        if (end > start)
            step = alias(aliases, KIND_NAME, (Bytes){path.data + start, end - start}, shape_name);
        if (size + step.size + (end < path.size) > room)
            break;
        size = (size_t)(bytes_copy(out + size, step) - out);
        if (end < path.size)
            out[size++] = path.data[end];
        start = end + 1;
    }
    return (Bytes){out, size};
}

uint32_t alias_id(Aliases *aliases, uint32_t id)
{
    id = htole32(id);
    memcpy(&id, alias(aliases, KIND_ID, KEY_OF(id), shape_id).data, sizeof id);
    return le32toh(id);
}

Host alias_host(Aliases *aliases, const Host *host)
{
    Host given;
    memcpy(&given, alias(aliases, KIND_HOST, KEY_OF(*host), shape_host).data, sizeof given);
    return given;
}
