/* One request with its reply, and what the files that translate it share. A number that stands for
 * a place in a request or a reply is that field's offset in [MS-SMB2], section 2.2. */
#pragma once

#include "preprocess/by_path.h"
#include "preprocess/decode/smb2/exchanges.h"
#include "preprocess/decode/smb2/wire.h"

enum { SMB_TABLE_LIMIT = 1 << 18 /* of each kind of thing; beyond it, the oldest is forgotten */ };

/* Each translation gives the tally that counts the request, or this if it needs none. */
#define TRANSLATED TALLY_COUNT

/* The address of a server. Those that give one GUID share a site. */
typedef struct SmbServer {
    uint64_t site;
    Version dialect; /* the last one agreed there */
} SmbServer;

typedef struct SmbSession {
    uint32_t client; /* of its first channel */
    uint32_t uid;
    Version dialect;
    uint32_t opens;
} SmbSession;

typedef struct SmbTree {
    ObjectId
        top; /* NO_OBJECT for pipes and printers, and for a guess that no file has needed yet */
    bool is_guess; /* its TREE_CONNECT was not captured */
    bool has_pipes;
    uint64_t share_hash;
    SmbFileId unanswered; /* an open whose reply, and so whose true id, was lost */
} SmbTree;

typedef enum SmbSearch { SEARCH_NONE, SEARCH_ALL, SEARCH_PATTERN, SEARCH_NAME } SmbSearch;

typedef struct SmbOpen {
    uint64_t key; /* its own, and those of its session and its tree */
    uint64_t session;
    uint64_t tree;
    ObjectId object;    /* which it holds; NO_OBJECT for a pipe, a stream or a snapshot */
    Tally left_out;     /* what counts the calls on those */
    uint64_t name_hash; /* tells which of several links it came by */
    uint32_t state;     /* of its OPEN, or 0. Its locks have the next number. */
    Nanos waited;       /* for the lock that is about to be entered again */
    bool has_locked;
    bool writes_through;
    bool deletes;
    SmbSearch search;
} SmbOpen;

struct Smb {
    uint64_t *tallies;
    ByPath *by_path;
    uint64_t calls;
    uint32_t users_seen;
    uint32_t states_used;
    /* All keys are hashes of 64 bits. */
    Table servers;
    Table sites;    /* from a GUID */
    Table dialects; /* from a channel */
    Table users;
    Table shares; /* to the top folder */
    Table sessions;
    Table trees;
    Table opens;
    Table aliases; /* to an open's key: from its CREATE's number, and from its key for copies */
    Table doomed;  /* from an object to the hash of the name that its last close will delete */
};

typedef struct SmbCall {
    Smb *smb;
    const Pair *pair;
    SmbCommand command;
    Bytes request; /* from the header, from which the offsets in a message count */
    Bytes reply;
    Bytes arguments; /* the same without the header */
    Bytes results;   /* empty unless the reply has those of a success */
    bool answered;
    uint32_t status; /* NT_SUCCESS without a reply */
    uint64_t site;
    uint64_t session_key;
    uint64_t tree_key;
    SmbSession *session;
    SmbTree *tree;
    SmbOpen *open; /* for a command on a file */
} SmbCall;

static inline void *smb_find(const Table *table, uint64_t key)
{
    return table_find(table, KEY_OF(key));
}

static inline void *smb_get(Table *table, uint64_t key, bool *added)
{
    return table_get_bounded(table, SMB_TABLE_LIMIT, KEY_OF(key), added);
}

/* exchanges.c. Where a request has its file id, from its header; 0 if it has none. */
size_t smb_file_id_place(uint16_t command);
/* Adds a call that ended as its record says. Without `seen`, the reply showed nothing more. */
Tally smb_emit(const SmbCall *call, PathCall *made, const Reply *seen);
/* The same for a call on the open file. */
Tally smb_emit_on_file(const SmbCall *call, Record record, const Reply *seen);
/* The name at the path is there, though no call is added for it. Gives its object. */
ObjectId smb_show_name(const SmbCall *call, ObjectId start, Bytes path, Attributes seen);

/* names.c */
enum { SMB_PATH_LIMIT = 4096 };
typedef struct SmbPath {
    uint8_t text[SMB_PATH_LIMIT + 32];
} SmbPath;
/* From UTF-16 with backslashes to UTF-8 with slashes. Without data if it is cut or too long. */
Bytes smb_path(Smb *smb, Bytes utf16, SmbPath *room);
/* Ignores the case of ASCII letters. */
uint64_t smb_hash_name(Bytes name, uint64_t seed);
Attributes smb_attributes_of(FileType type);
Attributes smb_attributes(uint32_t bits, uint64_t size, uint64_t allocated);
/* From four times, two sizes and the bits, as FileNetworkOpenInformation has them. */
Attributes smb_get_attributes(Bytes information);

/* sessions.c */
void smb_find_session(SmbCall *call);
/* The folder in which the paths of the call's tree start. */
ObjectId smb_share_top(const SmbCall *call);
Tally smb_negotiate(SmbCall *call);
Tally smb_session_setup(SmbCall *call);
Tally smb_tree_connect(SmbCall *call);
Tally smb_disconnect(SmbCall *call);

/* opens.c */
SmbOpen *smb_add_open(const SmbCall *call, SmbFileId id, SmbOpen open);
uint64_t smb_open_key(const SmbCall *call, SmbFileId id);
void smb_add_alias(Smb *smb, uint64_t alias, uint64_t key);
/* Sets the call's open, and gives TRANSLATED if that is of a file or a folder. */
Tally smb_find_open(SmbCall *call);
FileType smb_type_of_open(const SmbCall *call);
uint32_t smb_new_state(Smb *smb);
uint64_t smb_link_hash(ObjectId folder, Bytes name);
/* For a call on the name that the open came by. False if the file has no name. */
bool smb_name_open_file(const SmbCall *call, PathCall *made);
Tally smb_remove_open_file(const SmbCall *call, Status status);
void smb_set_doomed(Smb *smb, const SmbOpen *open, bool doomed);
Tally smb_close_file(SmbCall *call);
/* Those of a session, or of a tree. */
void smb_close_all(const SmbCall *call, uint64_t key);

/* create.c */
Tally smb_create(SmbCall *call);

/* data.c */
Tally smb_read(SmbCall *call);
Tally smb_write(SmbCall *call);
Tally smb_flush(SmbCall *call);
Tally smb_lock(SmbCall *call);
Tally smb_ioctl(SmbCall *call);

/* information.c */
Tally smb_query_info(SmbCall *call);
Tally smb_set_info(SmbCall *call);

/* listing.c */
Tally smb_query_directory(SmbCall *call);
