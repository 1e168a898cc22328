/* A history that only takes notes, and aborts if a reader breaks what history.h asks of it. A
 * program that includes this cannot use the real one. */
#pragma once

#include "base/hash.h"
#include "preprocess/history.h"

#define REQUIRE(condition) \
    ((condition)           \
         ? (void)0         \
         : (fprintf(stderr, "%s:%d: not true: %s\n", __FILE__, __LINE__, #condition), abort()))

typedef struct Noted {
    uint64_t sequence;
    uint32_t client;
    uint32_t server;
    uint32_t uid;
    char handle[HANDLE_LIMIT + 1];
    Record record; /* its pointers are no longer valid */
    uint64_t context;
    bool answered;
    Reply reply; /* nor are these */
} Noted;

struct History {
    ARRAY(Noted) calls;
    ARRAY(Host) clients;
    uint32_t servers;
    uint64_t mounts;
    uint64_t settled;
};

uint32_t history_client(History *history, const Host *host)
{
    ARRAY_PUSH(&history->clients, *host);
    return (uint32_t)history->clients.count - 1;
}

uint32_t history_server(History *history, const Host *host)
{
    (void)host;
    return history->servers++;
}

/* Reads every byte, for the sanitizers to see. */
static void recorder_touch(Bytes bytes)
{
    volatile uint64_t hash = hash_bytes(bytes, 0);
    (void)hash;
}

void history_mount(History *history, uint32_t server, Bytes path, Bytes handle)
{
    REQUIRE(server < history->servers);
    recorder_touch(path);
    recorder_touch(handle);
    history->mounts++;
}

static void recorder_touch_reply(const Reply *reply)
{
    recorder_touch(reply->handle);
    recorder_touch(reply->data);
    Listing listing = reply->listing;
    for (ListedName entry; listing_next(&listing, &entry);) {
        recorder_touch(entry.name);
        recorder_touch(entry.handle);
    }
}

void history_declare(History *history, const Entry *entry)
{
    (void)history;
    recorder_touch(entry->name);
}

void history_add(History *history, const Exchange *exchange)
{
    const Record *record = exchange->record;
    REQUIRE(exchange->sequence - history->settled < HISTORY_SPAN);
    REQUIRE(record->name.size <= NAME_LIMIT && record->name2.size <= LINK_TARGET_LIMIT);
    REQUIRE(exchange->wire->object.size <= HANDLE_LIMIT);
    const Bytes views[] = {record->name, record->name2, exchange->wire->object,
                           exchange->wire->other, exchange->wire->data};
    for (size_t i = 0; i < COUNT_OF(views); i++)
        recorder_touch(views[i]);
    Noted noted = {exchange->sequence,
                   exchange->client,
                   exchange->server,
                   record->who ? record->who->uid : 0,
                   .record = *record,
                   .context = exchange->context,
                   .answered = exchange->reply != NULL};
    bytes_copy((uint8_t *)noted.handle, exchange->wire->object);
    if (exchange->reply) {
        recorder_touch_reply(exchange->reply);
        noted.reply = *exchange->reply;
    }
    if (!exchange->evidence_only && !(record->flags & RECORD_CHAINED))
        ARRAY_PUSH(&history->calls, noted);
}

void history_settle(History *history, uint64_t sequence)
{
    REQUIRE(sequence >= history->settled);
    history->settled = sequence;
}

static int recorder_compare(const void *left, const void *right)
{
    uint64_t a = ((const Noted *)left)->sequence;
    uint64_t b = ((const Noted *)right)->sequence;
    return (a > b) - (a < b);
}

/* Puts the calls in the order of their numbers. */
static inline void recorder_finish(History *history)
{
    const Noted *calls = history->calls.items;
    if (history->calls.count > 1)
        qsort(history->calls.items, history->calls.count, sizeof *calls, recorder_compare);
    for (size_t i = 1; i < history->calls.count; i++)
        REQUIRE(calls[i - 1].sequence < calls[i].sequence + op_is_side(calls[i].record.op) &&
                calls[i - 1].record.time <= calls[i].record.time);
}

static inline void recorder_free(History *history)
{
    ARRAY_FREE(&history->calls);
    ARRAY_FREE(&history->clients);
    *history = (History){0};
}
