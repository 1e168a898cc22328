#include "replay/engine/target/listing.h"

#include "base/memory.h"

enum {
    LARGEST_PAGE_COUNT = 1 << 20, /* of one record: a server that never ends one cannot hang us */
    RESTART_LIMIT = 3,
    LARGEST_PAGE = 32 * 1024, /* that is asked for unless the record does */
    OWED_PART = 20,           /* of a page */
    GENERATION_BYTES = 32 << 20,
    CURSOR_BYTES = 256,     /* about what a cursor costs without its cookies */
    COOKIES_KEPT = 1 << 21, /* of one folder: no page goes back to an entry after these */
};

typedef struct ListingCursor {
    ARRAY(uint64_t) cookies; /* of the folder's entries, in order */
    uint64_t cookie;         /* at which the last page ended, like `verifier` and `position` */
    uint64_t verifier;
    uint64_t position;
    uint64_t end; /* how many entries the folder has; 0 when not known */
    int64_t owed; /* entries that earlier pages lacked; negative for a surplus */
} ListingCursor;

void listings_init(Listings *listings)
{
    *listings = (Listings){TABLE_OF(ListingCursor), TABLE_OF(ListingCursor)};
}

static void forget(Table *cursors)
{
    TABLE_EACH(ListingCursor, cursor, cursors)
        ARRAY_FREE(&cursor->cookies);
    table_free(cursors);
}

void listings_free(Listings *listings)
{
    forget(&listings->recent);
    forget(&listings->older);
}

static ListingCursor *cursor_of(Listings *listings, const Record *record)
{
    if (listings->recent_bytes > GENERATION_BYTES) {
        forget(&listings->older);
        *listings = (Listings){.recent = TABLE_OF(ListingCursor), .older = listings->recent};
    }
    const uint32_t key[] = {record->object, record->client};
    bool added;
    ListingCursor *cursor = table_get(&listings->recent, KEY_OF(key), &added);
    if (!added)
        return cursor;
    ListingCursor *old = table_find(&listings->older, KEY_OF(key));
    if (old) {
        *cursor = *old;
        table_remove(&listings->older, old);
    }
    listings->recent_bytes += CURSOR_BYTES + cursor->cookies.count * sizeof(uint64_t);
    return cursor;
}

/* A listing that was made up has no entries to live up to, and nothing continues it. */
static bool is_traced(const Record *record)
{
    return !(record->flags & RECORD_WHOLE) &&
           (record->done > 0 || (record->flags & (RECORD_CONTINUES | RECORD_UNANSWERED)));
}

/* Moves to where as many entries are left as the record lacks. After a listing that ended, a page
 * that did not end its own belongs to another listing, which gets the whole folder again. */
static void seek(const ListingCursor *cursor, const Record *record, ListingTrip *trip)
{
    bool anew = trip->position >= cursor->end && !(record->flags & RECORD_EOF);
    uint64_t position = cursor->end - MIN((uint64_t)MAX(trip->lacking, 0), cursor->end);
    if (!anew && position > cursor->cookies.count)
        return;
    trip->position = anew ? 0 : position;
    trip->cookie = trip->position > 0 ? cursor->cookies.items[trip->position - 1] : 0;
    trip->verifier = trip->position > 0 ? cursor->verifier : 0;
}

bool listing_begin(Listings *listings, const Record *record, Version target, ListingTrip *trip)
{
    *trip = (ListingTrip){0};
    if (!is_traced(record))
        return true;
    ListingCursor *cursor = cursor_of(listings, record);
    trip->lacking = (int64_t)record_entries_listed(record, target) + cursor->owed;
    cursor->owed = 0;
    if (!(record->flags & RECORD_CONTINUES))
        return true;
    trip->cookie = cursor->cookie;
    trip->verifier = cursor->verifier;
    trip->position = cursor->position;
    bool too_few_left = (int64_t)trip->position + trip->lacking > (int64_t)cursor->end;
    if (cursor->end > 0 && (too_few_left || (record->flags & RECORD_EOF)))
        seek(cursor, record, trip);
    return cursor->cookie != 0;
}

static void keep_cookies(Listings *listings, ListingCursor *cursor, uint64_t position,
                         Listing entries)
{
    for (ListedName entry; position <= cursor->cookies.count && position < COOKIES_KEPT &&
                           listing_next(&entries, &entry);
         position++) {
        if (position < cursor->cookies.count) {
            cursor->cookies.items[position] = entry.cookie;
        } else {
            ARRAY_PUSH(&cursor->cookies, entry.cookie);
            listings->recent_bytes += sizeof entry.cookie;
        }
    }
}

static bool advance_traced(Listings *listings, const Record *record, const Reply *reply,
                           ListingTrip *trip)
{
    ListingCursor *cursor = cursor_of(listings, record);
    keep_cookies(listings, cursor, trip->position - reply->count, reply->listing);
    cursor->cookie = trip->cookie;
    cursor->verifier = trip->verifier;
    cursor->position = trip->position;
    if (reply->eof)
        cursor->end = trip->position;
    else if (trip->position >= cursor->end)
        cursor->end = 0; /* the folder has grown */

    /* A few entries are not worth a round trip, if a later page can make up for them. */
    bool can_wait = !reply->eof && !(record->flags & RECORD_EOF) &&
                    trip->lacking <= (int64_t)reply->count / OWED_PART;
    if (trip->lacking <= 0 || can_wait) {
        cursor->owed += trip->lacking;
        return true;
    }
    if (!reply->eof)
        return reply->count == 0;
    if (trip->went_back || cursor->end == 0 || !(record->flags & RECORD_CONTINUES))
        return true;
    seek(cursor, record, trip);
    trip->went_back = true;
    return false;
}

/* Compares with the cookie of the last page whose number is a power of two, which finds a circle of
 * any length. */
static bool has_come_round(ListingTrip *trip)
{
    if (trip->cookie == 0 || trip->cookie == trip->earlier_cookie)
        return true;
    if ((trip->pages & (trip->pages - 1)) == 0)
        trip->earlier_cookie = trip->cookie;
    return false;
}

bool listing_advance(Listings *listings, const Record *record, const Reply *reply,
                     ListingTrip *trip)
{
    if (reply->count > 0) {
        trip->cookie = reply->cookie;
        trip->verifier = reply->verifier;
    }
    trip->position += reply->count;
    trip->listed += reply->count;
    trip->lacking -= (int64_t)reply->count;
    if (++trip->pages == LARGEST_PAGE_COUNT)
        return true;
    if (record->flags & RECORD_WHOLE)
        return reply->eof || reply->count == 0 || has_come_round(trip) ||
               (record->entry_limit && trip->position >= record->entry_limit);
    return !is_traced(record) || advance_traced(listings, record, reply, trip);
}

/* A traced page needs no limit, since what it lists before each restart counts towards its end. */
bool listing_restart(ListingTrip *trip, const Record *record)
{
    trip->cookie = trip->earlier_cookie = trip->verifier = trip->position = 0;
    return !(record->flags & RECORD_WHOLE) || trip->restarts++ < RESTART_LIMIT;
}

bool listing_enlarge(ListingTrip *trip, uint64_t refused_size)
{
    uint64_t size = MAX(refused_size, trip->least_size);
    trip->least_size = (uint32_t)MIN(2 * MIN(size, LARGEST_PAGE) + 1024, LARGEST_PAGE);
    return size < LARGEST_PAGE;
}
