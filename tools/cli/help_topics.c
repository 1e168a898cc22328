#include "tools/cli/help_topics.h"

#include "tools/input/workload_input.h"

static const HelpItem target_items[] = {
    {"version=3|4|4.1|4.2", "the NFS version; 4 is the highest on offer (default 3)"},
    {"proto=tcp|udp", "udp works only with version 3 (default tcp)"},
    {"nconnect=N", "share N connections among all clients, in place of one for each"},
    {"nfsport=N, mountport=N", "use these ports, and do not ask rpcbind"},
    {"addresses=A+B+C|dns",
     "spread the connections over these addresses, or over all that the host's name has"},
    {"uid=N, gid=N", "make every call as this user, in place of the traced users"},
    {"sec=sys|krb5|krb5i|krb5p",
     "use Kerberos to authenticate (krb5), also sign (krb5i) or also encrypt (krb5p) each call"},
    {"keytab=FILE", "get tickets from this keytab, in place of the usual cache"},
    {"principal=NAME", "make the calls as this principal"},
    {"users=UID:NAME+...", "make the calls of these traced users as these principals"},
    {"xprtsec=none|tls|mtls|tunnel",
     "use TLS as mount does; mtls adds a client certificate, and tunnel is for stunnel"},
    {"ca=FILE", "trust these authorities, in place of the system's"},
    {"cert=FILE, key=FILE", "the client's certificate and key"},
    {"servername=NAME", "the server's name in its certificate or principal, if it is not the host"},
    {"direct=0", "for a folder: let this host's caches serve what they can"},
    {"uring=0", "for a folder: do not use io_uring"},
    {0},
};

static const HelpItem distributions[] = {
    {"8k", "always this value"},
    {"4k:9,8k-64k:1", "values or ranges, each with its weight"},
    {"@FILE", "such a list, in a file"},
    {"uniform(LOW,HIGH)", "any value between the two; for popularity, just uniform"},
    {"zipf(EXPONENT)", "for popularity: a few objects get most of the calls"},
    {"pareto(SHAPE,SMALLEST,LARGEST)", "mostly small values, with a long tail"},
    {"bimodal(FIRST,SECOND,SHARE)",
     "values near FIRST for this share, and near SECOND for the rest"},
    {0},
};

const HelpTopic help_topics[] = {
    {"target",
     "A --target is an export, as nfs://host[:port]/export or host:/export, or a folder of this "
     "host, as /path, ./path or file:///path. nfsplay speaks NFS to an export itself, so you need "
     "not mount it. In a folder it makes system calls, on whatever is mounted there. Under "
     "nfsplay-mpi, several targets are shared out among the ranks.\n\n"
     "Options follow a \"?\", as in 'nfs://filer/scratch?version=4.1&sec=krb5p'. A folder takes "
     "only uid, gid, direct and uring.",
     target_items},
    {"workload",
     "A workload is a set of parameters. Each is a line in a workload file, as in \"file-size "
     "1M\", or an option, as in --file-size 1M. An option overrides the file, in every workload of "
     "the run. \"nfsplay run --list\" names the canned workloads, and \"nfsplay run NAME --print\" "
     "prints one as a file to start from.\n\n"
     "A DIST is a distribution, in one of these forms:",
     distributions, workload_options},
    {0},
};
