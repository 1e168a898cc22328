/* COMPOUNDs, spelled from the RFCs' XDR, and the records that they become. */
#include <setjmp.h>
#include <stdarg.h>
#include <stdio.h>

#include <cmocka.h>

#include "base/memory.h"
#include "nfs/nfs4_attributes.h"
#include "tests/unit/support/xdr_text.h"

/* A call is tag, minor version, count, operations; a reply is status, tag, count, results. */
#define SEQUENCE " 53 z32 "
#define SEQUENCE_OK " 53 0 z36 "
#define GETATTR " 9 1 0x10 "
#define SIZE_IS(size) " 9 0 1 0x10 { L" #size " } "
#define CHANGED " z20 "
#define OPENED " 18 0 @A z20 0 0 0 "

typedef struct Case {
    const char *name;
    const char *call;
    const char *reply;
    const char *parts;
} Case;

static const Case cases[] = {
    {"a lookup with its companions", "' 1 5" SEQUENCE "22 'dir 15 'a 10" GETATTR,
     "0 ' 5" SEQUENCE_OK "22 0 15 0 10 0 'fa" SIZE_IS(7),
     "lookup dir name=a with=14 found=fa subject=7"},
    {"a failed lookup keeps its shape", "' 0 4 22 'dir 15 'a 10" GETATTR, "2 ' 2 22 0 15 2",
     "lookup dir name=a with=14 noent"},
    {"a failed companion is not the main operation's failure", "' 0 3 22 'dir 28 'a" GETATTR,
     "70 ' 3 22 0 28 0" CHANGED "9 70", "remove dir name=a with=10"},
    {"a stale handle is the main operation's failure", "' 0 3 22 'f" GETATTR "4 0 @A",
     "70 ' 1 22 70", "close f with=2 used=A stale"},
    {"so is a lost session", "' 1 3" SEQUENCE "22 'dir 28 'a", "10052 ' 1 53 10052",
     "remove dir name=a badsession"},
    {"nothing follows where the server stopped", "' 0 4 22 'dir 28 'a 28 'b 28 'c",
     "2 ' 3 22 0 28 0" CHANGED "28 2", "remove dir name=a; remove dir name=b with=80 noent"},
    {"a walk from the root", "' 0 4 24 15 'a 15 'b 10", "0 ' 4 24 0 15 0 15 0 10 0 'fb",
     "lookup ? name=a found=?; lookup ? name=b with=84 found=fb"},
    {"an unanswered walk ends at the first unknown handle", "' 0 4 22 'dir 15 'a 15 'b 10", NULL,
     "lookup dir name=a"},
    {"the root's handle", "' 0 3 24 10" GETATTR, "0 ' 3 24 0 10 0 'top" SIZE_IS(1),
     "getattr top with=1 object=1"},
    {"rename", "' 0 7 22 'from 32 22 'to 29 'a 'b" GETATTR "31" GETATTR,
     "0 ' 7 22 0 32 0 22 0 29 0" CHANGED CHANGED SIZE_IS(2) "31 0" SIZE_IS(1),
     "rename from other=to name=a name2=b with=50 object=1 other=2"},
    {"link", "' 0 6 22 'f 32 22 'dir 11 'a 31" GETATTR,
     "0 ' 6 22 0 32 0 22 0 11 0" CHANGED "31 0" SIZE_IS(5),
     "link dir other=f name=a with=40 subject=5"},
    {"an exclusive create with a umask",
     "' 2 3 22 'dir 18 0 0x402 0 L0 'me 1 3 L9 3 0 0 0x20000 { 0666 022 } 0 'a 10",
     "0 ' 3 22 0" OPENED "10 0 'fa", "open dir name=a how=2 mode=644 with=4 second=A found=fa"},
    {"an open by handle that brings a delegation", "' 1 3 22 'f 18 0 1 0 L0 'me 0 4" GETATTR,
     "0 ' 3 22 0 18 0 @A z20 0 0 1 @D 0 0 0 0 '" SIZE_IS(3),
     "open f with=10 second=A delegation=D object=3"},
    {"the current stateid", "' 1 4 22 'dir 18 0 1 0 L0 'me 0 0 'a 25 1 z12 L0 9 4 0 1 z12",
     "0 ' 4 22 0" OPENED "25 0 1 'abc 4 0 z16",
     "open dir name=a second=A found=?; read ? length=9 with=80 used=A count=3 eof; "
     "close ? with=80 used=A"},
    {"the kinds of CREATE", "' 0 4 22 'dir 6 5 'to 'a 0 0 22 'dir 6 2 'b 0 0", NULL,
     "symlink dir name=a name2=to; mkdir dir name=b"},
    {"space and limits", "' 0 4 22 'f 9 2 0 0x1c00 22 'f 9 1 0xc0000000", NULL,
     "fsstat f; fsinfo f"},
    {"copy and commit", "' 2 5 22 'from 32 22 'to 60 @S @T L1 L2 L3 1 1 0 5 L0 0",
     "0 ' 5 22 0 32 0 22 0 60 0 0 L3 0 L0 1 1 5 0 L0",
     "copy to other=from offset=2 length=3 used=T second=S count=3; commit to with=80"},
    {"a hole longer than the read", "' 2 2 22 'f 68 z16 L8 100",
     "0 ' 2 22 0 68 0 0 2 0 L8 'abcd 1 L12 L5000", "read_plus f offset=8 length=100 count=100"},
    {"a layout is stepped over", "' 1 3 22 'f 51 0 1 1 1 L0 L9 @A 'body 4 0 @B",
     "0 ' 3 22 0 51 0 1 @A 4 0 z16", "layoutreturn f; close f with=80 used=B"},
    {"upkeep", "' 1 1" SEQUENCE, "0 ' 1" SEQUENCE_OK, "sequence"},
    {"upkeep after a handle", "' 0 2 22 'f 30 L1", "0 ' 2 22 0 30 0", "renew"},
    {"an unknown operation", "' 2 3 22 'f 99 1 2 3", "10044 ' 2 22 0 10044 10044",
     "unknown undecoded op_illegal"},
    {"cut arguments", "' 0 2 22 'dir 29 'a", "0 ' 2 22 0 29 0", "rename undecoded"},
    {"a call with no handle", "' 0 1 28 'a", NULL, "remove undecoded"},
    {"cut data, with the companion known from the reply", "' 0 3 22 'f 38 @A L0 0 4096 z8",
     "0 ' 3 22 0 38 0 4096 0 L1" SIZE_IS(4096),
     "write f length=4096 with=10 used=A count=4096 object=4096"},
    {"a cut call is not read past the reply's last result", "' 0 0xffffffff 22 'f 9 0",
     "0 ' 2 22 0 9 0 0 0 24", "getattr f"},
    {"a cut reply still tells which operation failed", "' 0 3 22 'dir 28 'a 28 'b", "66 ' 3 22",
     "remove dir name=a; remove dir name=b with=80 notempty"},
};

static void show_bytes(FILE *out, const char *label, Bytes bytes, size_t most)
{
    if (nfs4_handle_is_made_up(bytes))
        bytes = bytes_of("?");
    if (bytes.size > 0)
        fprintf(out, " %s%.*s", label, (int)MIN(bytes.size, most), bytes.data);
}

static void show_number(FILE *out, const char *format, uint64_t number)
{
    if (number != 0)
        fprintf(out, strcmp(format, "mode") == 0 ? " %s=%llo" : " %s=%llu", format,
                (unsigned long long)number);
}

static void show_size(FILE *out, const char *label, const Attributes *attributes)
{
    show_number(out, label, attributes->known & HAS_SIZE ? attributes->size : 0);
}

static void show_part(FILE *out, const Nfs4Part *part)
{
    const Record *record = &part->record;
    fprintf(out, "%s%s%s", record->flags & RECORD_CHAINED ? "; " : "", op_name(record->op),
            record->flags & RECORD_UNDECODED ? " undecoded" : "");
    show_bytes(out, "", part->wire.object, SIZE_MAX);
    show_bytes(out, "other=", part->wire.other, SIZE_MAX);
    show_bytes(out, "name=", record->name, SIZE_MAX);
    show_bytes(out, "name2=", record->name2, SIZE_MAX);
    show_number(out, "how", record->how);
    show_number(out, "mode", record->set.mode);
    show_number(out, "offset", record->offset);
    show_number(out, "length", record->length);
    if (record->compound.companions)
        fprintf(out, " with=%x", record->compound.companions);
    show_bytes(out, "used=", part->state.used, 1);
    show_bytes(out, "second=", part->state.second, 1);
    show_bytes(out, "delegation=", part->state.delegation, 1);
    show_bytes(out, "found=", part->reply.handle, SIZE_MAX);
    show_number(out, "count", part->reply.count);
    fputs(part->reply.eof ? " eof" : "", out);
    show_size(out, "object", &part->reply.object);
    show_size(out, "subject", &part->reply.subject);
    show_size(out, "other", &part->reply.other);
    if (part->reply.status != NFS_OK)
        fprintf(out, " %s", status_name(part->reply.status).text);
}

static Nfs4Compound compound;

static const char *read_parts(Excerpt call, const Excerpt *reply)
{
    static char text[1024];
    if (!nfs4_read_compound(&call, reply, NULL, &compound))
        return "unreadable";
    FILE *out = fmemopen(text, sizeof text, "w");
    for (size_t i = 0; i < compound.count; i++)
        show_part(out, &compound.parts[i]);
    fclose(out);
    return text;
}

static void compounds_become_records(void **state)
{
    (void)state;
    for (const Case *row = cases; row < cases + COUNT_OF(cases); row++) {
        Spelled call, reply;
        Excerpt answer = excerpt_whole(spell(&reply, row->reply ? row->reply : ""));
        const char *got =
            read_parts(excerpt_whole(spell(&call, row->call)), row->reply ? &answer : NULL);
        if (strcmp(got, row->parts) != 0)
            fail_msg("%s:\n  got  %s\n  want %s", row->name, got, row->parts);
    }
}

static Excerpt cut_copy(const Spelled *message, size_t size)
{
    uint8_t *copy = memory_alloc(size + 1, 1);
    memcpy(copy + 1, message->data, size); /* so that reading past it leaves the block */
    return (Excerpt){.head = {copy + 1, size}, .size = message->size};
}

/* However it is cut, a part has the name that it has in the whole call, or is not decoded. */
static void cut_calls_are_never_guessed_at(void **state)
{
    (void)state;
    static Nfs4Compound whole;
    for (const Case *row = cases; row < cases + COUNT_OF(cases); row++) {
        Spelled call;
        Excerpt all = excerpt_whole(spell(&call, row->call));
        assert_true(nfs4_read_compound(&all, NULL, NULL, &whole));
        for (size_t size = 0; size < call.size; size++) {
            Excerpt cut = cut_copy(&call, size);
            nfs4_read_compound(&cut, NULL, NULL, &compound);
            for (size_t i = 0; i < MIN(compound.count, whole.count); i++) {
                const Record *record = &compound.parts[i].record;
                if (!(record->flags & RECORD_UNDECODED))
                    assert_true(bytes_equal(record->name, whole.parts[i].record.name));
            }
            free((uint8_t *)cut.head.data - 1);
        }
    }
}

static void the_tail_after_absent_data_is_read(void **state)
{
    (void)state;
    Spelled head, tail;
    Excerpt call = {spell(&head, "' 0 3 22 'f 38 @A L0 0 4096 z8"), spell(&tail, "z20 4 0 @A")};
    call.size = head.size + (4096 - 8 - 20) + tail.size;
    assert_string_equal(read_parts(call, NULL),
                        "write f length=4096 used=A; close f with=80 used=A");
}

static bool number_alice(Nfs4Names *names, Bytes name, bool is_group, bool needed, uint32_t *id)
{
    (void)names, (void)needed;
    *id = 1001;
    return !is_group && bytes_equal(name, bytes_of("alice@example.org"));
}

static void owners_are_numbers_or_names(void **state)
{
    (void)state;
    static const struct {
        const char *attributes;
        uint32_t known, uid;
    } rows[] = {
        {"2 0 0x30 { '500 '20 }", HAS_UID | HAS_GID, 500},
        {"2 0 0x30 { 'alice@example.org 'staff@example.org }", HAS_UID, 1001},
        {"2 0 0x10 { '4294967296 }", 0},
        {"2 0x1000 0x10 { 1 0 0 0 'OWNER@ '7 }", HAS_UID, 7}, /* behind an ACL */
    };
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        Spelled message;
        XdrIn in = xdr_reader(spell(&message, rows[i].attributes));
        Attributes attributes = {0};
        nfs4_get_attributes(&in, &(Nfs4Names){number_alice}, &attributes, &(Nfs4Extras){0});
        assert_int_equal(attributes.known, rows[i].known);
        if (rows[i].known)
            assert_int_equal(attributes.uid, rows[i].uid);
    }
}

static void settings_are_written_as_the_rfc_has_them(void **state)
{
    (void)state;
    const Settings set = {.which = SET_SIZE | SET_MODE | SET_UID | SET_ATIME_NOW | SET_MTIME,
                          .size = 9,
                          .mode = 0640,
                          .uid = 12,
                          .mtime = -SECOND / 4};
    Spelled wanted;
    spell(&wanted, "2 0x10 0x410012 { L9 0640 '12 0 1 L-1 750000000 }");
    uint8_t buffer[128];
    XdrOut out = xdr_writer(buffer, sizeof buffer);
    nfs4_put_settings(&out, &set);
    assert_int_equal(out.at - buffer, wanted.size);
    assert_memory_equal(buffer, wanted.data, wanted.size);

    Settings again = {0};
    XdrIn in = xdr_reader((Bytes){wanted.data, wanted.size});
    nfs4_get_settings(&in, NULL, &again);
    assert_memory_equal(&again, &set, sizeof set);
}

static void a_cut_listing_keeps_its_whole_entries(void **state)
{
    (void)state;
    Spelled message;
    XdrIn in = xdr_reader(spell(&message, "L1 1 L3 'a 1 0x80010 { L5 'fa } 1 L4 'b 1 0x80010 16"));
    Reply reply = {0};
    nfs4_get_listing(&in, NULL, &reply);
    assert_int_equal(reply.count, 1);
    assert_int_equal(reply.cookie, 3);
    assert_false(reply.eof);
    ListedName entry = {0};
    assert_true(listing_next(&reply.listing, &entry));
    assert_true(bytes_equal(entry.handle, bytes_of("fa")));
    assert_int_equal(entry.attributes.size, 5);
    assert_false(listing_next(&reply.listing, &entry));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(compounds_become_records),
        cmocka_unit_test(cut_calls_are_never_guessed_at),
        cmocka_unit_test(the_tail_after_absent_data_is_read),
        cmocka_unit_test(owners_are_numbers_or_names),
        cmocka_unit_test(settings_are_written_as_the_rfc_has_them),
        cmocka_unit_test(a_cut_listing_keeps_its_whole_entries),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
