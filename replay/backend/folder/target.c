#include "replay/backend/folder/target.h"

#include <ctype.h>
#include <stdio.h>
#include <strings.h>
#include <unistd.h>

#include "base/memory.h"
#include "base/nearest.h"
#include "base/text.h"
#include "base/units.h"

#define SCHEME "file://"

static bool has_scheme(const char *text)
{
    return strncasecmp(text, SCHEME, strlen(SCHEME)) == 0;
}

bool folder_target_recognize(const char *text)
{
    size_t dots = text ? strspn(text, ".") : 0;
    return text && (has_scheme(text) || text[0] == '/' ||
                    (dots > 0 && dots <= 2 && strchr("/?", text[dots])));
}

static bool parse_id(const char *name, const char *value, uint32_t *id, Error *error)
{
    uint64_t number;
    if (!units_parse_count(value, &number) || number >= UINT32_MAX)
        return error_set(error, "%s must be a number", name);
    *id = (uint32_t)number;
    return true;
}

static bool parse_switch(const char *name, const char *value, bool *is_on, Error *error)
{
    *is_on = strcmp(value, "0") != 0;
    return !*is_on || strcmp(value, "1") == 0 || error_set(error, "%s must be 0 or 1", name);
}

static bool parse_option(const char *name, const char *value, FolderTarget *target, Error *error)
{
    if (strcmp(name, "direct") == 0)
        return parse_switch(name, value, &target->direct, error);
    if (strcmp(name, "uring") == 0)
        return parse_switch(name, value, &target->uses_ring, error);
    if (strcmp(name, "uid") == 0 || strcmp(name, "gid") == 0) {
        target->has_identity = true;
        return parse_id(name, value, *name == 'u' ? &target->identity.uid : &target->identity.gid,
                        error);
    }
    error_set(error, "unknown option \"%s\"", text_safe(name).text);
    error_hint(error,
               "A folder's options are direct, uring, uid and gid; the rest are the mount's. "
               "If the \"?\" is part of its name, write file:///path with %%3F.");
    Nearest nearest = {bytes_of(name)};
    nearest_offer_words(&nearest, "direct|uring|uid|gid");
    return nearest_hint(&nearest, "", error);
}

static bool parse_options(char *options, FolderTarget *target, Error *error)
{
    for (char *value; (value = strsep(&options, "&,"));) {
        const char *name = strsep(&value, "=");
        if (*name && !parse_option(name, value ? value : "1", target, error))
            return false;
    }
    return true;
}

static bool take_url_path(char *url, Error *error)
{
    const char *from = url + strlen(SCHEME);
    from += strncasecmp(from, "localhost/", strlen("localhost/")) == 0 ? strlen("localhost") : 0;
    if (*from != '/')
        return error_set(error, "write file:///path, with three slashes");
    for (; *from; from++) {
        bool is_escape =
            *from == '%' && isxdigit((unsigned char)from[1]) && isxdigit((unsigned char)from[2]);
        if (!(*url++ = (char)(is_escape ? strtoul((char[]){from[1], from[2], '\0'}, NULL, 16)
                                        : (unsigned char)*from)))
            return error_set(error, "a path cannot hold %%00");
        from += is_escape ? 2 : 0;
    }
    *url = '\0';
    return true;
}

bool folder_target_parse(const char *text, FolderTarget *target, Error *error)
{
    *target = (FolderTarget){.direct = true, .uses_ring = true, .identity = {geteuid(), getegid()}};
    char *path = memory_strdup(text);
    char *options = path;
    strsep(&options, "?");
    bool parsed =
        (!has_scheme(path) || take_url_path(path, error)) &&
        parse_options(options, target, error) &&
        ((size_t)snprintf(target->path, sizeof target->path, "%s", path) < sizeof target->path ||
         error_set(error, "the path is too long"));
    free(path);
    if (parsed && geteuid() != 0 && target->identity.uid != geteuid())
        parsed = error_set(error, "only root can act as another user");
    return parsed || error_prefix(error, "bad target \"%s\"", text_safe(text).text);
}

static char *put_escaped(char *to, const char *text)
{
    for (const char *end = text + strnlen(text, PATH_MAX); text < end; text++)
        to += snprintf(to, sizeof "%00", strchr("%?", *text) ? "%%%02X" : "%c", *text);
    return to;
}

const char *folder_target_spell(const char *path, const char *options, char url[FOLDER_URL_SIZE])
{
    char here[PATH_MAX];
    char *to = stpcpy(url, SCHEME);
    if (*path != '/' && getcwd(here, sizeof here))
        to = stpcpy(put_escaped(to, here), "/");
    to = put_escaped(to, path);
    snprintf(to, (size_t)(url + FOLDER_URL_SIZE - to), "?%s", options);
    return url;
}
