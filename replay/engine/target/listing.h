/* Makes the pages of a listing hold as many entries as the traced ones did. The target's cookies
 * and page sizes are its own, and a traced client may have gone back to an earlier cookie, or have
 * run two listings at once. So a page goes on where the client's last one ended, takes more round
 * trips if it holds too few, and starts further back if too few are left. A surplus, or a small
 * lack, counts for the next. */
#pragma once

#include "base/table.h"
#include "traceformat/reply.h"

/* How far one record has got. */
typedef struct ListingTrip {
    uint64_t cookie; /* for the next round trip, like `verifier` */
    uint64_t verifier;
    uint64_t position; /* how many of the folder's entries lie before `cookie` */
    uint64_t listed;
    int64_t lacking;         /* entries still to list; negative for a surplus */
    uint64_t earlier_cookie; /* if it comes again, the listing goes in a circle */
    uint32_t least_size;     /* of a page, after the server found one too small */
    uint32_t restarts;
    uint32_t pages;
    bool went_back; /* after it met the end, which it does only once */
} ListingTrip;

/* Where each client's listing of each folder has got to. To bound memory, the places that were not
 * used while `recent` filled up are forgotten. */
typedef struct Listings {
    Table recent;
    Table older;
    size_t recent_bytes;
} Listings;

void listings_init(Listings *listings);
void listings_free(Listings *listings);

/* False if the record continues a listing whose place is not known, and so starts at the top. */
bool listing_begin(Listings *listings, const Record *record, Version target, ListingTrip *trip);
/* Takes in a page. Returns whether it was the record's last. */
bool listing_advance(Listings *listings, const Record *record, const Reply *reply,
                     ListingTrip *trip);
/* After the target refused the cookie, or found the page too small. False if it has been tried
 * enough. */
bool listing_restart(ListingTrip *trip, const Record *record);
bool listing_enlarge(ListingTrip *trip, uint64_t refused_size);
