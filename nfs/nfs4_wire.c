#include "nfs/nfs4_wire.h"

#define CHANGE_INFO "whh"
#define ATTRIBUTES "bo"
#define READ_DELEGATION "swwwwo"
#define WRITE_DELEGATION "sw<|h|ww>wwwo"
#define DELEGATION \
    "<|" READ_DELEGATION "|" WRITE_DELEGATION "|<|w|w|*>|" READ_DELEGATION "|" WRITE_DELEGATION ">"
#define FLAVORS "[<||||||oww|*>]"
#define CALLBACK_SECURITY "[<|woww[w]|||||woo>]"
#define IMPLEMENTATION "[oohw]"
#define CHANNELS "wwwwww[w]wwwwww[w]"
#define LOCATION "<|o|o|oo>"

/* NULL stands for what nfs4_get_arguments and nfs4_get_results read field by field. */
static const OpLayout layouts[OP4_COUNT] = {
    [OP4_ACCESS] = {NULL, NULL, OP_ACCESS},
    [OP4_CLOSE] = {NULL, "s"},
    [OP4_COMMIT] = {NULL, NULL, OP_COMMIT},
    [OP4_CREATE] = {NULL, CHANGE_INFO "b", OP_MKNOD},
    [OP4_DELEGPURGE] = {"h", "", .no_object = true},
    [OP4_DELEGRETURN] = {NULL, ""},
    [OP4_GETATTR] = {"b", ATTRIBUTES, OP_GETATTR},
    [OP4_GETFH] = {"", "o"},
    [OP4_LINK] = {NULL, CHANGE_INFO, OP_LINK},
    [OP4_LOCK] = {NULL, NULL},
    [OP4_LOCKT] = {NULL, ""},
    [OP4_LOCKU] = {NULL, "s"},
    [OP4_LOOKUP] = {NULL, "", OP_LOOKUP},
    [OP4_LOOKUPP] = {"", ""},
    [OP4_NVERIFY] = {ATTRIBUTES, ""},
    [OP4_OPEN] = {NULL, CHANGE_INFO "wb" DELEGATION}, /* after the stateid */
    [OP4_OPENATTR] = {"w", ""},
    [OP4_OPEN_CONFIRM] = {"sw", "s"},
    [OP4_OPEN_DOWNGRADE] = {NULL, "s"},
    [OP4_PUTFH] = {"o", ""},
    [OP4_PUTPUBFH] = {"", ""},
    [OP4_PUTROOTFH] = {"", ""},
    [OP4_READ] = {NULL, NULL, OP_READ},
    [OP4_READDIR] = {NULL, NULL, OP_READDIR},
    [OP4_READLINK] = {"", NULL, OP_READLINK},
    [OP4_REMOVE] = {NULL, CHANGE_INFO, OP_REMOVE},
    [OP4_RENAME] = {NULL, CHANGE_INFO CHANGE_INFO, OP_RENAME},
    [OP4_RENEW] = {"h", "", .no_object = true},
    [OP4_RESTOREFH] = {"", ""},
    [OP4_SAVEFH] = {"", ""},
    [OP4_SECINFO] = {NULL, FLAVORS},
    [OP4_SETATTR] = {NULL, "b", OP_SETATTR},
    [OP4_SETCLIENTID] = {"howoow", "hh", .no_object = true},
    [OP4_SETCLIENTID_CONFIRM] = {"hh", "", .no_object = true},
    [OP4_VERIFY] = {ATTRIBUTES, ""},
    [OP4_WRITE] = {NULL, NULL, OP_WRITE},
    [OP4_RELEASE_LOCKOWNER] = {NULL, "", .no_object = true},
    [OP4_BACKCHANNEL_CTL] = {"w" CALLBACK_SECURITY, "", .no_object = true},
    [OP4_BIND_CONN_TO_SESSION] = {"sww", "sww", .no_object = true},
    [OP4_EXCHANGE_ID] = {"how<|bb|bb[o][o]ww>" IMPLEMENTATION,
                         "hww<|bb|bbwwww[o]>hoo" IMPLEMENTATION, .no_object = true},
    [OP4_CREATE_SESSION] = {"hww" CHANNELS "w" CALLBACK_SECURITY, "sww" CHANNELS,
                            .no_object = true},
    [OP4_DESTROY_SESSION] = {"s", "", .no_object = true},
    [OP4_FREE_STATEID] = {NULL, "", .no_object = true},
    [OP4_GET_DIR_DELEGATION] = {"wbhwhwbb", "<hsbbb|w>"},
    [OP4_GETDEVICEINFO] = {"swwb", "wob", .no_object = true},
    [OP4_GETDEVICELIST] = {"wwhh", "hh[s]w"},
    [OP4_LAYOUTCOMMIT] = {"hhws<|h><|hw>wo", "<|h>"},
    [OP4_LAYOUTGET] = {"wwwhhhsw", "ws[hhwwo]"},
    [OP4_LAYOUTRETURN] = {"www<|hhso|*>", "<|s>"},
    [OP4_SECINFO_NO_NAME] = {NULL, FLAVORS},
    [OP4_SEQUENCE] = {"swwww", "swwwww", .no_object = true},
    [OP4_SET_SSV] = {"oo", "o", .no_object = true},
    [OP4_TEST_STATEID] = {"[s]", "[w]", .no_object = true},
    [OP4_WANT_DELEGATION] = {"w<|w|*>", DELEGATION},
    [OP4_DESTROY_CLIENTID] = {"h", "", .no_object = true},
    [OP4_RECLAIM_COMPLETE] = {"w", "", .no_object = true},
    [OP4_ALLOCATE] = {NULL, ""},
    [OP4_COPY] = {"ww[" LOCATION "]", NULL}, /* after what CLONE has too */
    [OP4_COPY_NOTIFY] = {"s" LOCATION, "hws[" LOCATION "]"},
    [OP4_DEALLOCATE] = {NULL, ""},
    [OP4_IO_ADVISE] = {"shhb", "b"},
    [OP4_LAYOUTERROR] = {"hhs[sww]", ""},
    [OP4_LAYOUTSTATS] = {"hhshhhhswo", ""},
    [OP4_OFFLOAD_CANCEL] = {"s", ""},
    [OP4_OFFLOAD_STATUS] = {"s", "h[w]"},
    [OP4_READ_PLUS] = {NULL, NULL},
    [OP4_SEEK] = {NULL, NULL},
    [OP4_WRITE_SAME] = {"swhhhhwho", "[s]hwh"},
    [OP4_CLONE] = {"", ""},
    [OP4_GETXATTR] = {NULL, NULL},
    [OP4_SETXATTR] = {NULL, CHANGE_INFO},
    [OP4_LISTXATTRS] = {NULL, "h[o]w"},
    [OP4_REMOVEXATTR] = {NULL, CHANGE_INFO},
};

const OpLayout *nfs4_layout(uint32_t opcode)
{
    return opcode >= OP4_ACCESS && opcode < OP4_COUNT ? &layouts[opcode] : NULL;
}

Op nfs4_op(uint32_t opcode)
{
    const OpLayout *layout = nfs4_layout(opcode);
    if (!layout)
        return OP_UNKNOWN;
    return layout->twin != OP_NULL ? layout->twin : (Op)(OP_V4_BASE + opcode);
}

/* The '|', '>' or ']' that ends the arm or item starting at `at`. */
static const char *end_of(const char *at)
{
    for (int depth = 0; depth > 0 || !strchr("|>]", *at); at++)
        depth += (*at == '<' || *at == '[') - (*at == '>' || *at == ']');
    return at;
}

/* The recursion is as deep as the spelling, whatever the message holds. */
/* NOLINTBEGIN(misc-no-recursion) */
static const char *skip_array(XdrIn *in, const char *item)
{
    for (uint32_t count = xdr_get32(in); count > 0 && !in->failed; count--)
        nfs4_skip(in, item);
    return end_of(item);
}

static const char *skip_union(XdrIn *in, const char *arm)
{
    uint32_t wanted = xdr_get32(in);
    bool found = false;
    for (uint32_t index = 0;; index++, arm++) {
        if (!found && (index == wanted || *arm == '*')) {
            nfs4_skip(in, arm);
            found = true;
        }
        arm = end_of(arm);
        if (*arm == '>')
            break;
    }
    if (!found)
        xdr_fail(in);
    return arm;
}

void nfs4_skip(XdrIn *in, const char *spelling)
{
    for (const char *at = spelling;; at++) {
        switch (*at) {
        case 'w':
            xdr_skip(in, 4);
            break;
        case 'h':
            xdr_skip(in, 8);
            break;
        case 's':
            xdr_skip(in, 16);
            break;
        case 'o':
            xdr_get_opaque(in, UINT32_MAX);
            break;
        case 'b':
            xdr_skip(in, 4 * (size_t)xdr_get_upto(in, UINT32_MAX / 4));
            break;
        case '[':
            at = skip_array(in, at + 1);
            break;
        case '<':
            at = skip_union(in, at + 1);
            break;
        case '*':
            break;
        default:
            return;
        }
    }
}
/* NOLINTEND(misc-no-recursion) */

Bytes nfs4_get_data(Nfs4In *in, uint32_t *size)
{
    *size = xdr_get32(&in->xdr);
    size_t present = xdr_left(&in->xdr);
    if (in->xdr.failed || xdr_padded(*size) <= present)
        return xdr_get_fixed(&in->xdr, *size);

    Bytes data = {in->xdr.at, MIN(present, *size)};
    in->message = excerpt_from(in->message, in->message.head.size - present + xdr_padded(*size));
    in->xdr = xdr_reader(in->message.head);
    in->xdr.failed = in->ended_in_data = in->message.head.size == 0;
    return data;
}

const uint8_t nfs4_current_stateid[STATEID_OTHER_SIZE];

Bytes nfs4_get_stateid(XdrIn *in)
{
    const Bytes current = {nfs4_current_stateid, sizeof nfs4_current_stateid};
    uint32_t sequence = xdr_get32(in);
    Bytes other = xdr_get_fixed(in, STATEID_OTHER_SIZE);
    if (sequence == CURRENT_STATEID_SEQUENCE && bytes_equal(other, current))
        return current;
    bool special = other.size == 0 || ((other.data[0] == 0 || other.data[0] == UINT8_MAX) &&
                                       memcmp(other.data, other.data + 1, other.size - 1) == 0);
    return special ? (Bytes){0} : other;
}

void nfs4_get_bitmap(XdrIn *in, uint32_t bitmap[BITMAP_WORDS])
{
    uint32_t count = xdr_get_upto(in, UINT32_MAX / 4);
    for (uint32_t i = 0; i < BITMAP_WORDS; i++)
        bitmap[i] = i < count ? xdr_get32(in) : 0;
    if (count > BITMAP_WORDS)
        xdr_skip(in, 4 * (size_t)(count - BITMAP_WORDS));
}

void nfs4_put_bitmap(XdrOut *out, const uint32_t bitmap[BITMAP_WORDS])
{
    uint32_t count = BITMAP_WORDS;
    while (count > 0 && bitmap[count - 1] == 0)
        count--;
    xdr_put32(out, count);
    for (uint32_t i = 0; i < count; i++)
        xdr_put32(out, bitmap[i]);
}

Attributes *nfs4_current_attributes(const Record *record, Reply *reply)
{
    if (nfs4_moves_to_subject(record))
        return &reply->subject;
    return record->op == OP_RENAME ? &reply->other : &reply->object;
}

Attributes *nfs4_saved_attributes(const Record *record, Reply *reply)
{
    if (record->op == OP_LINK)
        return &reply->subject;
    return record->op == OP_COPY || record->op == OP_CLONE ? &reply->other : &reply->object;
}
