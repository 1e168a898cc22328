/* site_capture CALLS OBJECTS > OUT.pcap: a made-up busy filer's NFSv3 traffic, of any length.
 *
 * A fifth of the objects are temporary files. The rest are there from the start, and are first met
 * evenly over the whole capture. Failed lookups and renames use ever new names, so that whatever
 * grows with the calls shows. */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/hash.h"
#include "nfs/nfs3.h"
#include "rpc/framing.h"
#include "rpc/message.h"

enum {
    CLIENTS = 64,
    FAN_OUT = 100, /* object n lies in folder n / FAN_OUT; the top is 0 */
    RECENT = 2000,
    IO_SIZE = 64,
    OWNER = 1000,
    HEADERS_SIZE = 20 + 20 + RPC_MARK_SIZE, /* IPv4, TCP and the mark */
    LINK_TYPE_RAW = 101,
};

typedef struct Site {
    uint64_t calls;
    uint64_t lasting; /* objects; the temporary ones have higher numbers */
    uint64_t folders;
    uint64_t microseconds;
    uint64_t draws;
    uint32_t client;
    uint32_t xids[CLIENTS];
    uint32_t sent[CLIENTS][2];
} Site;

typedef struct SiteName {
    char text[32];
} SiteName;

typedef struct SiteHandle {
    uint64_t words[4];
} SiteHandle;

static uint64_t draw(Site *site, uint64_t below)
{
    return hash_pair(site->draws++, 0) % below;
}

static SiteName name_of(const char *stem, uint64_t number)
{
    SiteName name;
    snprintf(name.text, sizeof name.text, "%s-%" PRIu64 ".dat", stem, number);
    return name;
}

static Bytes handle_of(SiteHandle *handle, uint64_t object)
{
    *handle = (SiteHandle){{1, 2, object, hash_mix(object)}};
    return (Bytes){(const uint8_t *)handle, sizeof *handle};
}

static Attributes attributes_of(const Site *site, uint64_t object)
{
    bool is_folder = object < site->folders;
    uint64_t size = is_folder || object >= site->lasting ? 0 : IO_SIZE;
    return (Attributes){HAS_ALL,   is_folder ? TYPE_FOLDER : TYPE_FILE,
                        0755,      1,
                        OWNER,     OWNER,
                        size,      size,
                        .fsid = 1, .fileid = object + 1};
}

static void put_packet(Site *site, uint8_t *packet, const XdrOut *message, bool is_reply)
{
    uint32_t size = (uint32_t)(message->at - packet);
    const uint32_t hosts[] = {0xc6120100 + site->client, 0xc0000201};
    const uint32_t ports[] = {700, NFS_PORT};
    uint32_t *sent = site->sent[site->client];
    const uint32_t words[] = {0x45000000 | size,
                              0x4000,
                              0x40060000,
                              hosts[is_reply],
                              hosts[!is_reply],
                              ports[is_reply] << 16 | ports[!is_reply],
                              sent[is_reply],
                              sent[!is_reply],
                              0x5018ffff,
                              0,
                              RPC_LAST_FRAGMENT | (size - HEADERS_SIZE)};
    for (size_t i = 0; i < COUNT_OF(words); i++)
        xdr_patch32(packet + i * sizeof *words, words[i]);
    sent[is_reply] += size - HEADERS_SIZE + RPC_MARK_SIZE;
    site->microseconds += 1 + draw(site, 80);
    const uint32_t header[] = {(uint32_t)(site->microseconds / 1000000),
                               (uint32_t)(site->microseconds % 1000000), size, size};
    if (!fwrite_unlocked(header, sizeof header, 1, stdout) ||
        !fwrite_unlocked(packet, size, 1, stdout))
        exit(1);
}

/* `subject` is what a name leads to, or 0. */
static void exchange(Site *site, Record call, uint64_t object, uint64_t subject)
{
    SiteHandle handles[2];
    uint8_t packet[1024] = {0};
    const uint32_t xid = site->xids[site->client]++;
    site->calls++;
    const Bytes handle = handle_of(&handles[0], object);
    XdrOut out = xdr_writer(packet + HEADERS_SIZE, sizeof packet - HEADERS_SIZE);
    rpc_put_call(&out, &(RpcCall){xid, PROGRAM_NFS, 3, call.op}, &(Credential){OWNER, OWNER});
    nfs3_put_arguments(&out, &call, &(WireArguments){handle, handle});
    put_packet(site, packet, &out, false);

    Reply reply = {call.status, .eof = true,
                   .count = call.op == OP_ACCESS ? call.access : call.length};
    reply.object = reply.other = attributes_of(site, object);
    reply.subject = attributes_of(site, subject);
    reply.handle = handle_of(&handles[1], subject);
    out = xdr_writer(packet + HEADERS_SIZE, sizeof packet - HEADERS_SIZE);
    rpc_put_reply(&out, &(RpcReply){xid});
    nfs3_put_results(&out, &call, &reply, &(Attributes){0});
    put_packet(site, packet, &out, true);
}

static void by_name(Site *site, Record call, SiteName name, uint64_t folder, uint64_t subject)
{
    call.name = bytes_of(name.text);
    exchange(site, call, folder, subject);
}

static void rename_and_back(Site *site, uint64_t file)
{
    const SiteName own = name_of("file", file);
    const SiteName other = name_of("moved", site->calls);
    by_name(site, (Record){.op = OP_RENAME, .new_name = bytes_of(other.text)}, own, file / FAN_OUT,
            0);
    by_name(site, (Record){.op = OP_RENAME, .new_name = bytes_of(own.text)}, other, file / FAN_OUT,
            0);
}

static void use_file(Site *site, uint64_t file)
{
    uint64_t percent = draw(site, 100);
    if (percent < 2)
        rename_and_back(site, file);
    else if (percent < 7)
        by_name(site, (Record){.op = OP_LOOKUP, .status = NFSERR_NOENT},
                name_of("absent", site->calls), file / FAN_OUT, 0);
    else if (percent < 25)
        by_name(site, (Record){.op = OP_LOOKUP}, name_of("file", file), file / FAN_OUT, file);
    else if (percent < 50)
        exchange(site, (Record){.op = percent < 40 ? OP_READ : OP_WRITE, .length = IO_SIZE}, file,
                 0);
    else
        exchange(site, (Record){.op = percent < 65 ? OP_ACCESS : OP_GETATTR, .access = 1}, file, 0);
}

static void make_and_remove(Site *site, uint64_t file, uint64_t folder)
{
    const Record create = {.op = OP_CREATE, .create_mode = CREATE_GUARDED, .set = {SET_MODE, 0755}};
    by_name(site, create, name_of("temporary", file), folder, file);
    by_name(site, (Record){.op = OP_REMOVE}, name_of("temporary", file), folder, 0);
}

int main(int count, char **arguments)
{
    uint64_t calls = count == 3 ? strtoull(arguments[1], NULL, 10) : 0;
    uint64_t objects = count == 3 ? strtoull(arguments[2], NULL, 10) : 0;
    if (objects < 2 * (uint64_t)FAN_OUT || calls < 2 * objects) {
        fputs("usage: site_capture CALLS OBJECTS, at least 200 objects and 2 calls each\n", stderr);
        return 2;
    }
    static char buffer[1 << 16];
    setvbuf(stdout, buffer, _IOFBF, sizeof buffer);
    const uint32_t header[] = {0xa1b2c3d4, 0x40002, 0, 0, UINT16_MAX, LINK_TYPE_RAW};
    fwrite(header, sizeof header, 1, stdout);

    Site site = {.lasting = objects - objects / 5, .microseconds = UINT64_C(1700000000000000)};
    site.folders = (site.lasting - 1) / FAN_OUT + 1;
    uint64_t met = 1;
    for (uint64_t temporary = site.lasting; site.calls < calls || met < site.lasting;) {
        site.client = (uint32_t)draw(&site, CLIENTS);
        if (met < site.lasting &&
            (met <= site.folders || met * calls <= site.calls * site.lasting)) {
            by_name(&site, (Record){.op = OP_LOOKUP}, name_of("file", met), met / FAN_OUT, met);
            met++;
        } else if ((temporary - site.lasting) * calls < site.calls * (objects - site.lasting)) {
            make_and_remove(&site, temporary++, draw(&site, site.folders));
        } else { /* four calls in five are on the files that were met last */
            uint64_t files = met - site.folders;
            use_file(&site, met - 1 - draw(&site, draw(&site, 5) ? MIN(files, RECENT) : files));
        }
    }
    return fflush(stdout) != 0;
}
