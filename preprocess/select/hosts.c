#include "preprocess/select/select.h"

#include <arpa/inet.h>
#include <stdio.h>

#include "base/text.h"

enum { HOSTS_LISTED = 6 };

bool host_parse(const char *text, Host *host)
{
    size_t size = strlen(text);
    size_t bracket = size > 2 && text[0] == '[' && text[size - 1] == ']';
    size -= 2 * bracket;
    if (size == 0 || size >= sizeof host->text)
        return false;
    *host = (Host){0};
    memcpy(host->text, text + bracket, size);
    struct in6_addr address;
    if (inet_pton(AF_INET6, host->text, &address) == 1) {
        *host = (Host){0};
        inet_ntop(AF_INET6, &address, host->text, sizeof host->text);
    }
    return true;
}

bool hosts_contain(const HostList *hosts, const Host *host)
{
    ARRAY_EACH(member, hosts)
        if (strcmp(member->text, host->text) == 0)
            return true;
    return false;
}

static bool hint_at(const HostList *present, const char *role, Error *error)
{
    char list[HOSTS_LISTED * (sizeof(Host) + 2)] = "";
    for (size_t i = 0; i < MIN(present->count, HOSTS_LISTED); i++)
        snprintf(list + strlen(list), sizeof list - strlen(list), "%s%s", i ? ", " : "",
                 present->items[i].text);
    return error_hint(error, "Its %ss: %s%s", role, text_safe(list).text,
                      present->count > HOSTS_LISTED ? "... (nfsplay info shows more)" : "");
}

bool hosts_check(const HostList *present, const HostList *wanted, const char *role, Error *error)
{
    ARRAY_EACH(host, wanted) {
        if (!hosts_contain(present, host)) {
            error_set(error, "the input has no %s %s", role, text_safe(host->text).text);
            return present->count > 0 && hint_at(present, role, error);
        }
    }
    return true;
}
