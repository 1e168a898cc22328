/* QUERY_DIRECTORY: a page of a listing, or a LOOKUP if the pattern is one name. */
#include "preprocess/decode/smb2/call.h"

enum { CLASS_NAMES = 12 };

/* The entries of a reply. */
typedef struct ListingPage {
    Smb *smb;
    uint8_t class;
    Bytes rest;
    SmbPath name;
} ListingPage;

/* From [MS-FSCC], section 2.4. Of another class, the entries are only counted. */
static size_t place_of_name(uint8_t class)
{
    static const uint8_t places[] = {
        [1] = 64,  [2] = 68,  [3] = 94,   [CLASS_NAMES] = 12, [37] = 104, [38] = 80,
        [60] = 88, [78] = 80, [79] = 106, [80] = 96,          [81] = 122};
    return class < COUNT_OF(places) ? places[class] : 0;
}

static Bytes next_entry(Bytes *rest)
{
    const Bytes entry = *rest;
    uint32_t size = smb_get32(entry, 0);
    *rest = size > 0 ? smb_from(entry, size) : (Bytes){0};
    return entry;
}

static Bytes name_in(uint8_t class, Bytes entry)
{
    size_t at = place_of_name(class);
    return at ? smb_span(entry, at, smb_get32(entry, class == CLASS_NAMES ? 8 : 60)) : (Bytes){0};
}

static bool next_listed(Listing *listing, ListedName *listed)
{
    ListingPage *page = listing->context;
    if (page->rest.size == 0)
        return false;
    const Bytes entry = next_entry(&page->rest);
    listed->name = smb_path(page->smb, name_in(page->class, entry), &page->name);
    listed->attributes =
        page->class == CLASS_NAMES
            ? (Attributes){0}
            : smb_attributes(smb_get32(entry, 56), smb_get64(entry, 40), smb_get64(entry, 48));
    return true;
}

static uint64_t count_but_dots(const ListingPage *page)
{
    static const uint8_t dots[] = {'.', 0, '.', 0};
    uint64_t count = 0;
    for (Bytes rest = page->rest; rest.size > 0;) {
        const Bytes name = name_in(page->class, next_entry(&rest));
        count += name.size == 0 || !bytes_start_with((Bytes){dots, sizeof dots}, name);
    }
    return count;
}

static SmbSearch search_of(Bytes pattern)
{
    if (pattern.size == 0 || bytes_equal(pattern, bytes_of("*")))
        return SEARCH_ALL;
    for (const char *wildcard = "*?<>\""; *wildcard; wildcard++)
        if (memchr(pattern.data, *wildcard, pattern.size))
            return SEARCH_PATTERN;
    return name_is_plain(pattern) ? SEARCH_NAME : SEARCH_PATTERN;
}

/* The entry has the true spelling of the name. */
static Tally look_up(const SmbCall *call, Bytes name, ListingPage *page)
{
    ListedName found = {0};
    next_listed(&(Listing){.context = page}, &found);
    found.attributes.known &= name_is_plain(found.name) ? HAS_TYPE | HAS_MODE : 0;
    PathCall made = {{.op = OP_LOOKUP, .status = call->results.data ? NFS_OK : NFSERR_NOENT},
                     .path = name_is_plain(found.name) ? found.name : name,
                     .start = call->open->object};
    Bytes rest = name;
    by_path_reach(call->smb->by_path, made.start, &rest);
    if (!call->answered && rest.size == 0)
        made.record.status = NFS_OK;
    return smb_emit(call, &made, &(Reply){.subject = found.attributes});
}

/* Only a search for all names can show that the folder has no more. */
static Tally list(const SmbCall *call, bool continues, ListingPage *page)
{
    enum { DOTS = 2, SMALLEST_PAGE = 1024 };
    bool is_whole = call->open->search == SEARCH_ALL;
    uint32_t length = MAX(smb_get32(call->arguments, 28), SMALLEST_PAGE);
    const Record record = {.op = page->class == CLASS_NAMES ? OP_READDIR : OP_READDIRPLUS,
                           .flags = continues ? RECORD_CONTINUES : 0,
                           .dircount = page->class == CLASS_NAMES ? 0 : length,
                           .length = length};
    const Reply seen = {.eof = is_whole && call->status != NT_SUCCESS,
                        .count = count_but_dots(page) + (continues ? 0 : DOTS),
                        .listing = {.next = next_listed, .context = page},
                        .object = smb_attributes_of(TYPE_FOLDER)};
    return smb_emit_on_file(call, record, &seen);
}

Tally smb_query_directory(SmbCall *call)
{
    enum { RESTARTS = 0x01, REOPENS = 0x10 };
    SmbOpen *open = call->open;
    if (call->status != NT_SUCCESS && call->status != NT_NO_MORE_FILES &&
        call->status != NT_NO_SUCH_FILE)
        return TALLY_SMB_REFUSED;
    SmbPath room;
    size_t size = smb_get16(call->arguments, 26);
    const Bytes pattern =
        smb_path(call->smb, smb_span(call->request, smb_get16(call->arguments, 24), size), &room);
    if (size > 0 && !pattern.data)
        return TALLY_UNREADABLE_CALLS;
    bool continues =
        open->search != SEARCH_NONE && !(smb_get8(call->arguments, 3) & (RESTARTS | REOPENS));
    if (!continues && (size > 0 || open->search != SEARCH_PATTERN))
        open->search = search_of(pattern);
    ListingPage page;
    page.smb = call->smb;
    page.class = smb_get8(call->arguments, 2);
    page.rest = smb_from(call->reply, smb_get16(call->results, 2));
    page.rest.size = MIN(page.rest.size, smb_get32(call->results, 4));
    if (continues && open->search != SEARCH_ALL &&
        (open->search == SEARCH_NAME || page.rest.size == 0))
        return TALLY_SMB_UPKEEP;
    return open->search == SEARCH_NAME ? look_up(call, pattern, &page)
                                       : list(call, continues, &page);
}
