/* Traced pages against a folder whose pages hold another number of entries. */
#include <setjmp.h>
#include <stdarg.h>

#include "replay/engine/target/listing.h"

#include <cmocka.h>

enum { COOKIE_STEP = 7 }; /* so that no cookie is a position */

typedef struct Folder {
    Listings listings;
    uint64_t entries;
    uint64_t page_size;
    uint64_t next; /* of the page that is being read, like `page_end` */
    uint64_t page_end;
    uint64_t listed;
    uint64_t calls;
    uint64_t last_start;
} Folder;

static Folder folder_of(uint64_t entries, uint64_t page_size)
{
    Folder folder = {.entries = entries, .page_size = page_size};
    listings_init(&folder.listings);
    return folder;
}

static bool next_entry(Listing *listing, ListedName *entry)
{
    Folder *folder = listing->context;
    *entry = (ListedName){.cookie = ++folder->next * COOKIE_STEP};
    return folder->next <= folder->page_end;
}

static bool play(Folder *folder, uint32_t client, uint64_t done, uint32_t flags)
{
    const Record record = {
        .op = OP_READDIR, .object = 2, .client = client, .done = done, .flags = flags};
    ListingTrip trip;
    bool known = listing_begin(&folder->listings, &record, VERSION_3, &trip);
    for (bool last = false; !last; folder->calls++) {
        assert_int_equal(trip.cookie % COOKIE_STEP, 0);
        folder->last_start = folder->next = MIN(trip.cookie / COOKIE_STEP, folder->entries);
        folder->page_end = MIN(folder->next + folder->page_size, folder->entries);
        const Reply reply = {.count = folder->page_end - folder->next,
                             .cookie = folder->page_end * COOKIE_STEP,
                             .eof = folder->page_end == folder->entries,
                             .listing = {.next = next_entry, .context = folder}};
        last = listing_advance(&folder->listings, &record, &reply, &trip);
    }
    folder->listed += trip.listed;
    return known;
}

/* 950 entries in pages of 100, by several listings of one client that take turns. */
static void list_all(Folder *folder, int listings)
{
    for (int page = 0; page < 10; page++)
        for (int i = 0; i < listings; i++)
            play(folder, 0, page < 9 ? 100 : 50,
                 (page > 0 ? RECORD_CONTINUES : 0U) | (page == 9 ? RECORD_EOF : 0U));
}

static void any_page_size_lists_the_folder_once_with_at_most_one_call_to_spare(void **state)
{
    (void)state;
    const uint64_t cases[][2] = {{100, 10}, {95, 10}, {60, 16}, {7, 136}, {130, 10}, {5000, 10}};
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        Folder folder = folder_of(950, cases[i][0]);
        list_all(&folder, 1);
        assert_int_equal(folder.listed, 950);
        assert_in_range(folder.calls, cases[i][1], cases[i][1] + 1);
        list_all(&folder, 1);
        assert_int_equal(folder.listed, 2 * 950);
        listings_free(&folder.listings);
    }
}

static void a_page_that_is_one_short_takes_no_second_call(void **state)
{
    (void)state;
    Folder folder = folder_of(950, 99);
    play(&folder, 0, 100, 0);
    play(&folder, 0, 100, RECORD_CONTINUES);
    assert_int_equal(folder.calls, 2);
    listings_free(&folder.listings);
}

static void interleaved_listings_each_get_their_entries(void **state)
{
    (void)state;
    for (int listings = 2; listings <= 4; listings++) {
        Folder folder = folder_of(950, 100);
        list_all(&folder, listings);
        assert_int_equal(folder.listed, listings * 950);
        assert_in_range(folder.calls, 10 * listings, 10 * listings + 1);
        listings_free(&folder.listings);
    }
}

static void a_last_page_that_is_read_again_is_the_folders_last(void **state)
{
    (void)state;
    Folder folder = folder_of(950, 100);
    list_all(&folder, 1);
    play(&folder, 0, 100, 0);
    play(&folder, 0, 30, RECORD_CONTINUES | RECORD_EOF);
    assert_int_equal(folder.last_start, 920);
    assert_int_equal(folder.listed, 950 + 100 + 30);
    listings_free(&folder.listings);
}

static void a_folder_with_too_few_entries_is_not_read_on_and_on(void **state)
{
    (void)state;
    Folder folder = folder_of(5, 100);
    play(&folder, 0, 100, 0);
    play(&folder, 0, 100, RECORD_CONTINUES);
    assert_int_equal(folder.calls, 3);
    listings_free(&folder.listings);
}

static void many_clients_keep_their_places_and_a_lost_one_is_told(void **state)
{
    (void)state;
    enum { SOME = 20000, TOO_MANY = 300000 };
    Folder folder = folder_of(4, 1);
    for (uint32_t client = 0; client < SOME; client++)
        play(&folder, client, 1, 0);
    for (uint32_t client = 0; client < SOME; client++) {
        assert_true(play(&folder, client, 1, RECORD_CONTINUES));
        assert_int_equal(folder.last_start, 1);
    }
    for (uint32_t client = SOME; client < TOO_MANY; client++) {
        play(&folder, client, 1, 0);
        if (client == TOO_MANY / 2)
            assert_true(play(&folder, 1, 1, RECORD_CONTINUES));
    }
    assert_true(play(&folder, 1, 1, RECORD_CONTINUES));
    assert_false(play(&folder, 0, 1, RECORD_CONTINUES));
    listings_free(&folder.listings);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(any_page_size_lists_the_folder_once_with_at_most_one_call_to_spare),
        cmocka_unit_test(a_page_that_is_one_short_takes_no_second_call),
        cmocka_unit_test(interleaved_listings_each_get_their_entries),
        cmocka_unit_test(a_last_page_that_is_read_again_is_the_folders_last),
        cmocka_unit_test(a_folder_with_too_few_entries_is_not_read_on_and_on),
        cmocka_unit_test(many_clients_keep_their_places_and_a_lost_one_is_told),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
