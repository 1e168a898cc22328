/* A target as users write it. */
#include "replay/backend/nfs/target.h"

#include <ctype.h>
#include <stdio.h>
#include <strings.h>
#include <unistd.h>

#include "base/memory.h"
#include "base/nearest.h"
#include "base/text.h"
#include "base/units.h"

#define SCHEME "nfs://"
#define FORMS                                                                                      \
    "Write a target as nfs://host[:port]/export?option=value, as host:/export, or, for a mounted " \
    "folder, as /path or ./path."

#define OPTIONS                                                                              \
    "version|proto|nconnect|nfsport|mountport|uid|gid|addresses|sec|keytab|principal|users|" \
    "xprtsec|ca|cert|key|servername"

const char *const sec_names[] = {"sys", "krb5", "krb5i", "krb5p"};
const char *const xprtsec_names[] = {"none", "tls", "mtls", "tunnel"};

static bool bad_form(Error *error, const char *why)
{
    error_set(error, "%s", why);
    return error_hint(error, FORMS);
}

static bool parse_number(const char *name, const char *text, uint32_t least, uint32_t most,
                         uint32_t *number, Error *error)
{
    uint64_t value;
    if (!units_parse_count(text, &value) || value < least || value > most)
        return error_set(error, "%s must be a number from %u to %u", name, least, most);
    *number = (uint32_t)value;
    return true;
}

static bool parse_port(const char *name, const char *text, uint16_t *port, Error *error)
{
    uint32_t number = 0;
    if (!parse_number(name, text, 1, UINT16_MAX, &number, error))
        return false;
    if (*port != 0 && *port != number)
        return error_set(error, "it names two ports for one service, %u and %u", *port, number);
    *port = (uint16_t)number;
    return true;
}

static bool parse_version(const char *text, Target *target, Error *error)
{
    target->any_minor = strcmp(text, "4") == 0;
    if (strcmp(text, "3") == 0)
        target->version = VERSION_3;
    else if (strcmp(text, "4.1") == 0)
        target->version = VERSION_4_1;
    else if (strcmp(text, "4.2") == 0 || target->any_minor)
        target->version = VERSION_4_2;
    else if (strcmp(text, "2") == 0 || strcmp(text, "4.0") == 0)
        return error_set(error, "nfsplay does not send NFSv%s", text) ||
               error_hint(error, "Use version=%s, which can also replay a trace of NFSv%s.",
                          text[0] == '2' ? "3" : "4.1", text);
    else
        return error_set(error, "version must be 3, 4, 4.1 or 4.2");
    return true;
}

static bool parse_minor_version(const char *text, Target *target, Error *error)
{
    char version[8];
    snprintf(version, sizeof version, "4.%s", text);
    return parse_version(version, target, error);
}

static bool parse_protocol(const char *text, Target *target, Error *error)
{
    target->udp = strcmp(text, "udp") == 0;
    return target->udp || strcmp(text, "tcp") == 0 || error_set(error, "proto must be tcp or udp");
}

/* The half of the identity that the URL leaves out is the process's own, as in libnfs. */
static Credential *identity_of(Target *target)
{
    if (!target->has_identity)
        target->identity = (Credential){.uid = geteuid(), .gid = getegid()};
    target->has_identity = true;
    return &target->identity;
}

static bool decode_escapes(char *text, Error *error)
{
    char *to = text;
    for (const char *from = text; *from; to++) {
        *to = *from++;
        if (*to != '%')
            continue;
        bool hex = isxdigit((unsigned char)from[0]) && isxdigit((unsigned char)from[1]);
        *to = (char)(hex ? strtol((char[]){from[0], from[1], '\0'}, NULL, 16) : 0);
        if (*to == '\0')
            return error_set(error, "a %% must be followed by two hex digits other than 00") ||
                   error_hint(error, "Write a percent sign itself as %%25.");
        from += 2;
    }
    *to = '\0';
    return true;
}

static bool parse_choice(const char *name, const char *text, const char *const choices[4],
                         unsigned *choice, Error *error)
{
    for (*choice = 0; *choice < 4; ++*choice)
        if (strcmp(text, choices[*choice]) == 0)
            return true;
    return error_set(error, "%s must be %s, %s, %s or %s", name, choices[0], choices[1], choices[2],
                     choices[3]);
}

#define TEXT_OPTION(name, field)                                  \
    {                                                             \
        name, offsetof(Target, field), sizeof((Target *)0)->field \
    }

static const struct TextOption {
    const char *name;
    size_t offset;
    size_t size;
} text_options[] = {
    TEXT_OPTION("addresses", addresses),
    TEXT_OPTION("servername", security.server_name),
    TEXT_OPTION("ca", security.ca),
    TEXT_OPTION("cert", security.cert),
    TEXT_OPTION("key", security.key),
    TEXT_OPTION("keytab", security.keytab),
    TEXT_OPTION("principal", security.principal),
    TEXT_OPTION("users", security.users),
};

static bool parse_text(const struct TextOption *option, const char *value, Target *target,
                       Error *error)
{
    char *text = (char *)target + option->offset;
    if (!*value || strlen(value) >= option->size)
        return error_set(error, "%s needs a value of 1 to %zu bytes", option->name,
                         option->size - 1);
    memcpy(text, value, strlen(value) + 1);
    return decode_escapes(text, error);
}

bool target_split_users(char *text, Principals *users, Error *error)
{
    text = *text ? text : NULL;
    for (char *name; (name = strsep(&text, "+"));) {
        const char *number = strsep(&name, ":");
        uint64_t uid;
        if (!name || !*name || !units_parse_count(number, &uid) || uid > UINT32_MAX)
            return error_set(error, "users must be a list like 1001:alice+1002:bob");
        ARRAY_EACH(user, users)
            if (user->uid == uid)
                return error_set(error, "users names uid %u twice", user->uid);
        ARRAY_PUSH(users, (GssPrincipal){(uint32_t)uid, name});
    }
    return true;
}

static bool check_users(const Security *security, Error *error)
{
    char *text = memory_strdup(security->users);
    Principals users = {0};
    bool is_sound = target_split_users(text, &users, error);
    ARRAY_FREE(&users);
    free(text);
    return is_sound;
}

static bool is_host_name(const char *text, const char *separators)
{
    while (*text &&
           (isalnum((unsigned char)*text) || strchr(".-_:%", *text) || strchr(separators, *text)))
        text++;
    return *text == '\0';
}

/* An option that was passed over in silence could leave a user believing that a run was secure. */
static bool check_security(const Target *target, Error *error)
{
    const Security *own = &target->security;
    if (!own->xprtsec && (*own->ca || *own->cert || *own->key))
        return error_set(error, "ca, cert and key are for TLS: add xprtsec=tls, mtls or tunnel");
    if (!own->sec && (*own->keytab || *own->principal || *own->users))
        return error_set(
            error, "keytab, principal and users are for Kerberos: add sec=krb5, krb5i or krb5p");
    if (*own->server_name && !own->sec && !own->xprtsec)
        return error_set(error, "servername is for TLS or Kerberos: add xprtsec= or sec=");
    if (!is_host_name(own->server_name, ""))
        return error_set(error, "servername is neither a name nor an address");
    if (!*own->cert && (own->xprtsec == TLS_MUTUAL || *own->key))
        return error_set(error, "%s needs the client's certificate, as cert=FILE",
                         *own->key ? "key" : "xprtsec=mtls");
    if (own->xprtsec && target->udp)
        return error_set(error, "TLS does not run over UDP");
    if (own->sec && target->has_identity)
        return error_set(error, "with Kerberos, the principal decides who calls, not uid or gid") ||
               error_hint(error, "Name it as principal=NAME.");
    return check_users(own, error);
}

static bool parse_option(const char *name, const char *value, Target *target, Error *error)
{
    if (strcmp(name, "version") == 0 || strcmp(name, "vers") == 0 || strcmp(name, "nfsvers") == 0)
        return parse_version(value, target, error);
    if (strcmp(name, "minorversion") == 0)
        return parse_minor_version(value, target, error);
    if (strcmp(name, "proto") == 0)
        return parse_protocol(value, target, error);
    if (!*value && (strcmp(name, "tcp") == 0 || strcmp(name, "udp") == 0))
        return parse_protocol(name, target, error);
    if (strcmp(name, "nconnect") == 0)
        return parse_number(name, value, 1, NCONNECT_LIMIT, &target->nconnect, error);
    if (strcmp(name, "nfsport") == 0 || strcmp(name, "port") == 0)
        return parse_port(name, value, &target->nfs_port, error);
    if (strcmp(name, "mountport") == 0)
        return parse_port(name, value, &target->mount_port, error);
    if (strcmp(name, "uid") == 0)
        return parse_number(name, value, 0, UINT32_MAX, &identity_of(target)->uid, error);
    if (strcmp(name, "gid") == 0)
        return parse_number(name, value, 0, UINT32_MAX, &identity_of(target)->gid, error);
    if (strcmp(name, "sec") == 0)
        return parse_choice(name, value, sec_names, &target->security.sec, error);
    if (strcmp(name, "xprtsec") == 0)
        return parse_choice(name, value, xprtsec_names, &target->security.xprtsec, error);
    for (size_t i = 0; i < COUNT_OF(text_options); i++)
        if (strcmp(name, text_options[i].name) == 0)
            return parse_text(&text_options[i], value, target, error);
    error_set(error, "unknown option \"%s\"", text_safe(name).text);
    error_hint(error,
               "The options are version, proto, nconnect, nfsport, mountport, uid, gid, addresses, "
               "sec, keytab, principal, users, xprtsec, ca, cert, key and servername.");
    Nearest nearest = {bytes_of(name)};
    nearest_offer_words(&nearest, OPTIONS);
    return nearest_hint(&nearest, "", error);
}

static bool parse_options(char *options, Target *target, Error *error)
{
    for (char *value; (value = strsep(&options, "&,"));) {
        if (value[0] == '\0')
            continue;
        const char *name = strsep(&value, "=");
        if (!parse_option(name, value ? value : "", target, error))
            return false;
    }
    if (target->udp && target->version != VERSION_3)
        return error_set(error, "NFSv4 does not run over UDP");
    if (!is_host_name(target->addresses, "+[]"))
        return error_set(error, "addresses must be dns, or a list like 192.0.2.1+192.0.2.2");
    return check_security(target, error);
}

static bool parse_export(char *path, bool is_url, Target *target, Error *error)
{
    if (is_url && !decode_escapes(path, error))
        return false;
    size_t size = strlen(path);
    while (size > 1 && path[size - 1] == '/')
        size--;
    if (size >= sizeof target->export)
        return error_set(error, "the path is longer than %zu bytes", sizeof target->export - 1);
    snprintf(target->export, sizeof target->export, "%.*s", (int)MAX(size, 1), size ? path : "/");
    return true;
}

static bool set_host(char *host, Target *target, Error *error)
{
    char *zone = strstr(host, "%25"); /* RFC 6874: fe80::1%25eth0 */
    if (zone && zone[3] != '\0')
        memmove(zone + 1, zone + 3, strlen(zone + 3) + 1);
    if (host[0] == '\0')
        return bad_form(error, "it names no host");
    if (strlen(host) >= sizeof target->host)
        return error_set(error, "the host name is too long");
    if (!is_host_name(host, ""))
        return bad_form(error, "the host is neither a name nor an address");
    snprintf(target->host, sizeof target->host, "%s", host);
    return true;
}

/* "host", "host:", "host:port", or the same with an IPv6 address in brackets. */
static bool parse_authority(char *text, bool is_url, Target *target, Error *error)
{
    bool bracketed = text[0] == '[';
    char *host = text + bracketed;
    char *host_end = host + strcspn(host, bracketed ? "]" : ":");
    const char *rest = host_end + (*host_end == ']');
    if (bracketed && (*host_end != ']' || (*rest != ':' && *rest != '\0')))
        return bad_form(error, "the brackets around its IPv6 address are wrong");
    if (!is_url && strcmp(rest, ":") != 0)
        return bad_form(error, "it is not the address of an NFS export");
    const char *port = *rest == ':' ? rest + 1 : rest;
    if (strchr(port, ':'))
        return error_set(error, "an IPv6 address needs brackets, as in nfs://[::1]/export");
    if (*port != '\0' && !parse_port("the port", port, &target->nfs_port, error))
        return false;
    *host_end = '\0';
    return set_host(host, target, error);
}

static bool parse_parts(char *text, Target *target, Error *error)
{
    bool is_url = strncasecmp(text, SCHEME, strlen(SCHEME)) == 0;
    char *options = is_url ? text + strlen(SCHEME) : text;
    char *authority = strsep(&options, "?");
    char *path = strchrnul(authority, '/');
    if (!is_url && (path[0] == '\0' || path[1] == '/'))
        return bad_form(error, "it is not the address of an NFS export");
    if (!parse_export(path, is_url, target, error))
        return false;
    *path = '\0';
    return parse_authority(authority, is_url, target, error) &&
           parse_options(options, target, error);
}

bool target_parse(const char *url, Target *target, Error *error)
{
    *target = (Target){.version = VERSION_3};
    char *text = memory_strdup(url);
    bool parsed = parse_parts(text, target, error);
    free(text);
    if (parsed)
        return true;
    char shown[200];
    text_escape_into(shown, sizeof shown, bytes_of(url));
    return error_prefix(error, "bad target \"%s\"", shown);
}

bool target_add_options(Target *target, const char *options, Error *error)
{
    char *text = memory_strdup(options);
    bool parsed = parse_options(text, target, error);
    free(text);
    return parsed;
}

SafeText target_name(const Target *target)
{
    char name[sizeof target->host + sizeof target->export + 4];
    bool ipv6 = strchr(target->host, ':') != NULL;
    snprintf(name, sizeof name, "%s%s%s:%s", ipv6 ? "[" : "", target->host, ipv6 ? "]" : "",
             target->export);
    SafeText safe;
    text_escape_into(safe.text, 400, bytes_of(name)); /* leaves room in an Error for the cause */
    return safe;
}
