#include "nfs/nfs4_layouts.h"

#include "nfs/nfs4_wire.h"

enum { LAYOUT_OF_FILES = 1, LAYOUT_OF_FLEXIBLE_FILES = 4 };
enum { FILES_DENSE = 1, FILES_FLAGS = 0x3f, FLEXIBLE_WRITE_ONE_MIRROR = 8 };

static void visit_handle(XdrIn *in, const Striping *striping, DataHandleVisitor *visit,
                         void *context)
{
    Bytes handle = xdr_get_opaque(in, HANDLE_LIMIT);
    if (handle.size > 0)
        visit(context, handle, striping);
}

/* nfsv4_1_file_layout4 */
static void visit_files(XdrIn *in, DataHandleVisitor *visit, void *context)
{
    nfs4_skip(in, "s");
    uint32_t unit_and_flags = xdr_get32(in);
    uint32_t first_stripe = xdr_get32(in);
    Striping striping = {.copies = 1, .pattern_offset = xdr_get64(in)};
    uint32_t count = striping.stripes = xdr_get32(in);
    if (unit_and_flags & FILES_DENSE)
        striping.dense_unit = unit_and_flags & ~(uint32_t)FILES_FLAGS;
    for (uint32_t i = 0; i < count && !in->failed; i++) {
        striping.position = (uint32_t)(((uint64_t)i + count - first_stripe % count) % count);
        visit_handle(in, &striping, visit, context);
    }
}

/* ff_mirror4. A data server has a handle for each version that it speaks. */
static void visit_mirror(XdrIn *in, Striping striping, DataHandleVisitor *visit, void *context)
{
    striping.stripes = xdr_get32(in);
    for (uint32_t i = 0; i < striping.stripes && !in->failed; i++) {
        striping.position = i;
        nfs4_skip(in, "sws");
        for (uint32_t left = xdr_get32(in); left > 0 && !in->failed; left--)
            visit_handle(in, &striping, visit, context);
        nfs4_skip(in, "oo");
    }
}

/* ff_layout4, whose stripes are never dense. */
static void visit_flexible_files(XdrIn *in, DataHandleVisitor *visit, void *context)
{
    xdr_get64(in);
    XdrIn ahead = *in;
    nfs4_skip(&ahead, "[[sws[o]oo]]");
    bool one_mirror = xdr_get32(&ahead) & FLEXIBLE_WRITE_ONE_MIRROR;
    uint32_t mirrors = xdr_get32(in);
    const Striping striping = {.copies = one_mirror ? 1 : mirrors, .own_credential = true};
    for (; mirrors > 0 && !in->failed; mirrors--)
        visit_mirror(in, striping, visit, context);
}

void nfs4_visit_layouts(Bytes layouts, DataHandleVisitor *visit, void *context)
{
    XdrIn in = xdr_reader(layouts);
    for (uint32_t left = xdr_get32(&in); left > 0 && !in.failed; left--) {
        nfs4_skip(&in, "hhw");
        uint32_t type = xdr_get32(&in);
        XdrIn body = xdr_reader(xdr_get_opaque(&in, UINT32_MAX));
        if (type == LAYOUT_OF_FILES)
            visit_files(&body, visit, context);
        else if (type == LAYOUT_OF_FLEXIBLE_FILES)
            visit_flexible_files(&body, visit, context);
    }
}

uint64_t striping_file_offset(const Striping *striping, uint64_t offset)
{
    uint64_t unit = striping->dense_unit;
    if (unit == 0)
        return offset;
    uint64_t units_before = offset / unit * striping->stripes + striping->position;
    return striping->pattern_offset + units_before * unit + offset % unit;
}
