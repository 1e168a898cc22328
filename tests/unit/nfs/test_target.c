#include <setjmp.h>
#include <stdarg.h>
#include <stdio.h>

#include <cmocka.h>

#include "replay/backend/nfs/target.h"

static void good_targets_are_read(void **state)
{
    (void)state;
    /* Host and export, version, transport, ports, nconnect, identity. */
    static const char *const cases[][2] = {
        {"nfs://filer/scratch", "filer:/scratch 30 tcp 0 0 0 -"},
        {"NFS://filer", "filer:/ 30 tcp 0 0 0 -"},
        {"nfs://filer:/a/b//", "filer:/a/b 30 tcp 0 0 0 -"},
        {"nfs://10.0.0.1:2050/?", "10.0.0.1:/ 30 tcp 2050 0 0 -"},
        {"nfs://[::1]:7/a%20b%3F%25", "[::1]:/a b?% 30 tcp 7 0 0 -"},
        {"nfs://[fe80::1%25eth0]/a", "[fe80::1%eth0]:/a 30 tcp 0 0 0 -"},
        {"nfs://h?version=4", "h:/ 42+ tcp 0 0 0 -"},
        {"nfs://h/a?version=4.1&nconnect=4", "h:/a 41 tcp 0 0 4 -"},
        {"nfs://h/a?version=4.2&proto=tcp", "h:/a 42 tcp 0 0 0 -"},
        {"nfs://h:1/a?version=3&proto=udp&nfsport=1&mountport=2&", "h:/a 30 udp 1 2 0 -"},
        {"nfs://h/a?uid=0&gid=4294967295", "h:/a 30 tcp 0 0 0 0:4294967295"},
        {"nfs://h/a?vers=4.1,nconnect=4,port=9", "h:/a 41 tcp 9 0 4 -"},
        {"h:/a?nfsvers=4,minorversion=1,tcp", "h:/a 41 tcp 0 0 0 -"},
        {"h:/a?nfsvers=3,udp", "h:/a 30 udp 0 0 0 -"},
        {"filer:/100%", "filer:/100% 30 tcp 0 0 0 -"},
        {"[2001:db8::1]:/a:b?version=4.1", "[2001:db8::1]:/a:b 41 tcp 0 0 0 -"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        Target target;
        Error error;
        if (!target_parse(cases[i][0], &target, &error))
            fail_msg("%s", error.what);
        char identity[32] = "-";
        if (target.has_identity)
            snprintf(identity, sizeof identity, "%u:%u", target.identity.uid, target.identity.gid);
        char seen[1400];
        snprintf(seen, sizeof seen, "%s %d%s %s %u %u %u %s", target_name(&target).text,
                 target.version, target.any_minor ? "+" : "", target.udp ? "udp" : "tcp",
                 target.nfs_port, target.mount_port, target.nconnect, identity);
        assert_string_equal(seen, cases[i][1]);
    }
}

static void expect_refusal(const char *url, const char *cause)
{
    Target target;
    Error error = {0};
    if (target_parse(url, &target, &error) || !strstr(error.what, cause))
        fail_msg("%s: wanted \"%s\", got \"%s\"", url, cause, error.what);
}

static void bad_targets_name_their_fault(void **state)
{
    (void)state;
    static const char *const cases[][2] = {
        {"", "not the address"},
        {"filer", "not the address"},
        {"/mnt/filer", "not the address"},
        {"filer/export", "not the address"},
        {"filer:2049/export", "not the address"},
        {"smb://filer/share", "not the address"},
        {"nfs:///export", "no host"},
        {"nfs://me@filer/a", "neither a name nor an address"},
        {"nfs://\033[2J/a", "\\x1b"},
        {"nfs://2001:db8::1/a", "needs brackets"},
        {"nfs://[::1/a", "brackets"},
        {"nfs://[::1]x/a", "brackets"},
        {"nfs://h:0/a", "1 to 65535"},
        {"nfs://h:65536/a", "1 to 65535"},
        {"nfs://h:1/a?nfsport=2", "two ports"},
        {"nfs://h/a%", "two hex digits"},
        {"nfs://h/a%4", "two hex digits"},
        {"nfs://h/a%00", "two hex digits"},
        {"nfs://h/a?version=2", "does not send NFSv2"},
        {"nfs://h/a?version=4.0", "does not send NFSv4.0"},
        {"nfs://h/a?version", "version must be"},
        {"nfs://h/a?version=4&proto=udp", "not run over UDP"},
        {"nfs://h/a?proto=rdma", "tcp or udp"},
        {"nfs://h/a?nconnect=0", "nconnect must be"},
        {"nfs://h/a?uid=-1", "uid must be"},
        {"nfs://h/a?gid=4294967296", "gid must be"},
        {"nfs://h/a?sec=krb6", "sys, krb5, krb5i or krb5p"},
        {"nfs://h/a?xprtsec=ssl", "none, tls, mtls or tunnel"},
        {"nfs://h/a?ca=ca.pem", "add xprtsec"},
        {"nfs://h/a?keytab=k", "add sec"},
        {"nfs://h/a?servername=filer", "for TLS or Kerberos"},
        {"nfs://h/a?xprtsec=mtls", "cert=FILE"},
        {"nfs://h/a?xprtsec=tls&key=k", "cert=FILE"},
        {"nfs://h/a?xprtsec=tls&udp", "not run over UDP"},
        {"nfs://h/a?sec=krb5&uid=5", "the principal decides"},
        {"nfs://h/a?sec=krb5&users=alice", "a list like"},
        {"nfs://h/a?sec=krb5&users=1:a+1:b", "uid 1 twice"},
        {"nfs://h/a?addresses=", "needs a value"},
        {"nfs://h/a?addresses=a;b", "must be dns, or a list"},
        {"nfs://h/a?verison=3", "unknown option \"verison\""},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++)
        expect_refusal(cases[i][0], cases[i][1]);

    char url[2000];
    snprintf(url, sizeof url, "nfs://h/%01024d", 0);
    expect_refusal(url, "path is longer");
    snprintf(url, sizeof url, "nfs://%0256d/", 0);
    expect_refusal(url, "host name is too long");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(good_targets_are_read),
        cmocka_unit_test(bad_targets_name_their_fault),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
