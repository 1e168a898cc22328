#include "preprocess/state/state_file.h"

#include <endian.h>
#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>
#include <zlib.h>

#include "base/text.h"
#include "traceformat/section.h"

#define STATE_MAGIC "\211NFSPREP"
#define TAG_EXCHANGES "PARC"
#define TAG_CHECKPOINT "HELD"

/* The header fits a sector, and so is written whole. */
enum { STATE_FORMAT = 2, CHECKPOINT_PIECE = 1 << 20, HEADER_SIZE = 32, CHECKSUM_AT = 28 };

typedef struct StateHeader {
    uint64_t checkpoint_at;
    uint64_t end;
    uint32_t format;
} StateHeader;

struct StateFile {
    char *path;
    char *name;
    bool is_new;
    StateHeader header;
    Packer checkpoint;
    SectionWriter sections;
};

bool state_file_recognize(Bytes start)
{
    return bytes_start_with(start, bytes_of(STATE_MAGIC));
}

static uint8_t *put_little_endian(uint8_t *at, uint64_t value, size_t width)
{
    return mempcpy(at, &(uint64_t){htole64(value)}, width);
}

static uint64_t get_little_endian(const uint8_t *at, size_t width)
{
    uint64_t value = 0;
    memcpy(&value, at, width);
    return le64toh(value);
}

static int descriptor_of(const StateFile *state)
{
    return fileno(state->sections.stream);
}

static bool write_header(StateFile *state, uint64_t checkpoint_at, uint64_t end)
{
    uint8_t bytes[HEADER_SIZE] = STATE_MAGIC;
    uint8_t *at = put_little_endian(bytes + 8, checkpoint_at, 8);
    at = put_little_endian(at, end, 8);
    at = put_little_endian(at, STATE_FORMAT, 4);
    put_little_endian(at, crc32(0, bytes, CHECKSUM_AT), 4);
    state->header = (StateHeader){checkpoint_at, end, STATE_FORMAT};
    return pwrite(descriptor_of(state), bytes, sizeof bytes, 0) == sizeof bytes;
}

static bool read_header(StateFile *state, Error *error)
{
    uint8_t bytes[HEADER_SIZE];
    ssize_t size = pread(descriptor_of(state), bytes, sizeof bytes, 0);
    if (size < 0)
        return error_system(error, "cannot be read");
    if (!state_file_recognize((Bytes){bytes, (size_t)size}))
        return error_set(error, "this is no state that \"nfsplay prepare\" saved");
    if (size != sizeof bytes ||
        get_little_endian(bytes + CHECKSUM_AT, 4) != crc32(0, bytes, CHECKSUM_AT))
        return error_set(error, "the state is damaged in its header");
    state->header = (StateHeader){get_little_endian(bytes + 8, 8), get_little_endian(bytes + 16, 8),
                                  (uint32_t)get_little_endian(bytes + 24, 4)};
    return state->header.format <= STATE_FORMAT ||
           error_set(error, "the state has format %u, which needs a later release of nfsplay",
                     state->header.format);
}

static SectionReader reader_of(const StateFile *state)
{
    return (SectionReader){
        .what = "the state", .descriptor = descriptor_of(state), .offset = HEADER_SIZE};
}

static Bytes content_of(const SectionReader *reader)
{
    return (Bytes){reader->columns->at, reader->plain_size};
}

/* Damage must be found now, while the captures since the last good copy may still be there. */
static bool check_sections(StateFile *state, Error *error)
{
    SectionReader reader = reader_of(state);
    bool sound = true;
    while (sound && reader.offset < state->header.end) {
        bool in_checkpoint = reader.offset >= state->header.checkpoint_at;
        sound = section_read(&reader, error) && (!in_checkpoint || section_unpack(&reader, error));
        if (sound && in_checkpoint)
            pack_exactly(&state->checkpoint, content_of(&reader));
    }
    state->sections.checksum = reader.checksum;
    section_reader_free(&reader);
    return sound;
}

static bool open_locked(StateFile *state, bool may_create, Error *error)
{
    int descriptor = open(state->path, O_RDWR | O_CLOEXEC | O_NONBLOCK);
    if (descriptor < 0 && errno == ENOENT && may_create)
        state->is_new = (descriptor = open(state->path, O_RDWR | O_CLOEXEC | O_CREAT | O_EXCL,
                                           S_IRUSR | S_IWUSR)) >= 0;
    if (descriptor < 0)
        return error_system(error, "cannot be opened");
    if (!(state->sections.stream = fdopen(descriptor, "r+")))
        memory_exhausted();
    struct stat file;
    if (fstat(descriptor, &file) != 0 || !S_ISREG(file.st_mode))
        return error_set(error, "a state must be a plain file");
    if (flock(descriptor, LOCK_EX | LOCK_NB) != 0 && errno == EWOULDBLOCK)
        return error_set(error, "another \"nfsplay prepare\" is using this state");
    if (state->is_new)
        return write_header(state, 0, HEADER_SIZE) || error_system(error, "cannot be written");
    return (read_header(state, error) && check_sections(state, error)) ||
           error_hint(error, "It is left as it is, and no input was read.");
}

StateFile *state_file_open(const char *path, bool may_create, Error *error)
{
    StateFile *state = NEW(StateFile);
    *state = (StateFile){memory_strdup(path), memory_strdup(text_safe(path).text),
                         .sections.deflate = true};
    if (open_locked(state, may_create, error) &&
        (fseeko(state->sections.stream, (off_t)state->header.end, SEEK_SET) == 0 ||
         error_system(error, "cannot be read")))
        return state;
    error_prefix(error, "%s", state->name);
    state->header.end = 0;
    state_file_close(state);
    return NULL;
}

void state_file_close(StateFile *state)
{
    if (!state)
        return;
    if (state->sections.stream) {
        section_writer_finish(&state->sections);
        if (state->header.end > 0 && ftruncate(descriptor_of(state), (off_t)state->header.end) != 0)
            errno = 0; /* what is left there is void anyway */
        if (state->is_new)
            unlink(state->path);
        fclose(state->sections.stream);
    }
    ARRAY_FREE(&state->checkpoint);
    free(state->path);
    free(state->name);
    free(state);
}

const char *state_file_name(const StateFile *state)
{
    return state->name;
}

uint32_t state_file_format(const StateFile *state)
{
    return state->header.format;
}

Bytes state_file_checkpoint(const StateFile *state)
{
    return (Bytes){state->checkpoint.items, state->checkpoint.count};
}

void state_file_add(StateFile *state, Bytes batch)
{
    pack_exactly(section_next_item(&state->sections, TAG_EXCHANGES), batch);
}

/* Gives where the file ends now. */
static bool flush(StateFile *state, uint64_t *end)
{
    bool flushed = section_writer_finish(&state->sections);
    *end = (uint64_t)ftello(state->sections.stream);
    return flushed;
}

/* A capture is deleted once this is done, so a new file's name must last too. */
static void sync_folder_of(const char *path)
{
    char *copy = memory_strdup(path);
    int folder = open(dirname(copy), O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (folder >= 0) {
        fsync(folder);
        close(folder);
    }
    free(copy);
}

bool state_file_commit(StateFile *state, Bytes checkpoint, Error *error)
{
    uint64_t checkpoint_at;
    uint64_t end;
    flush(state, &checkpoint_at);
    for (size_t at = 0; at < checkpoint.size; at += CHECKPOINT_PIECE)
        pack_exactly(section_next_item(&state->sections, TAG_CHECKPOINT),
                     (Bytes){checkpoint.data + at, MIN(checkpoint.size - at, CHECKPOINT_PIECE)});
    if (!flush(state, &end) || fdatasync(descriptor_of(state)) != 0 ||
        !write_header(state, checkpoint_at, end) || fdatasync(descriptor_of(state)) != 0) {
        error_system(error, "cannot write %s", state->name);
        return error_hint(error, "Keep the inputs, and give them again.");
    }
    if (state->is_new)
        sync_folder_of(state->path);
    state->is_new = false;
    return true;
}

bool state_file_replay(StateFile *state, BatchTaker *take, void *context, Error *error)
{
    uint64_t end;
    if (!flush(state, &end))
        return error_system(error, "cannot write %s", state->name);
    SectionReader reader = reader_of(state);
    bool going = true;
    while (going && reader.offset < end) {
        going = section_read(&reader, error) &&
                (!section_is(&reader, TAG_EXCHANGES) ||
                 (section_unpack(&reader, error) &&
                  (take(context, content_of(&reader), reader.offset, end) ||
                   error_set(error, "interrupted; it holds all that was read"))));
    }
    section_reader_free(&reader);
    return going || error_prefix(error, "%s", state->name);
}
