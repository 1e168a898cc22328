#include "base/outfile.h"

#include <fcntl.h>
#include <inttypes.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/memory.h"
#include "base/random.h"
#include "base/text.h"

static bool cannot_write(const char *path, Error *error)
{
    return error_system(error, "cannot write %s", text_safe(path).text);
}

static void release(Outfile *file)
{
    free(file->path);
    free(file->draft);
    *file = (Outfile){0};
}

/* Beside the final file, since a rename cannot cross file systems. */
static char *draft_path(const char *path)
{
    const char *slash = strrchr(path, '/');
    int folder = slash ? (int)(slash + 1 - path) : 0;
    char *draft;
    if (asprintf(&draft, "%.*s.nfsplay-%016" PRIx64, folder, path, random_unique()) < 0)
        memory_exhausted();
    return draft;
}

static bool open_with_mode(Outfile *file, const char *path, bool keeps_mode, Error *error)
{
    if (strcmp(path, "-") == 0) {
        *file = (Outfile){.stream = stdout, .path = memory_strdup("standard output")};
        return true;
    }
    struct stat old;
    bool exists = stat(path, &old) == 0;
    char *resolved = exists && S_ISREG(old.st_mode) ? realpath(path, NULL) : NULL;
    *file = (Outfile){.path = resolved ? resolved : memory_strdup(path)};
    if (!exists || S_ISREG(old.st_mode))
        file->draft = draft_path(file->path);
    file->stream = file->draft ? fopen(file->draft, "wxe") : fopen(path, "we");
    if (!file->stream) {
        cannot_write(path, error);
        release(file);
        return false;
    }
    if (exists && file->draft && keeps_mode)
        fchmod(fileno(file->stream), old.st_mode & ACCESSPERMS);
    return true;
}

bool outfile_open(Outfile *file, const char *path, Error *error)
{
    return open_with_mode(file, path, true, error);
}

bool outfile_open_private(Outfile *file, const char *path, Error *error)
{
    mode_t usual = umask(S_IRWXG | S_IRWXO);
    bool opened = open_with_mode(file, path, false, error);
    umask(usual);
    return opened;
}

bool outfile_commit(Outfile *file, Error *error)
{
    bool written = fflush(file->stream) == 0 && !ferror(file->stream);
    if (file->stream != stdout && fclose(file->stream) != 0)
        written = false;
    if (written && file->draft)
        written = rename(file->draft, file->path) == 0;
    if (!written)
        cannot_write(file->path, error);
    if (!written && file->draft)
        unlink(file->draft);
    release(file);
    return written;
}

void outfile_discard(Outfile *file)
{
    if (file->stream != stdout)
        fclose(file->stream);
    if (file->draft)
        unlink(file->draft);
    release(file);
}

static bool is_same_file(const struct stat *output, const char *input)
{
    struct stat found;
    int failed = strcmp(input, "-") == 0 ? fstat(STDIN_FILENO, &found) : stat(input, &found);
    return !failed && found.st_dev == output->st_dev && found.st_ino == output->st_ino;
}

bool outfile_check(const char *path, const char *const *inputs, size_t count, Error *error)
{
    if (!path || strcmp(path, "-") == 0)
        return true;
    struct stat old;
    bool exists = stat(path, &old) == 0;
    if (exists && !S_ISREG(old.st_mode) && !S_ISDIR(old.st_mode))
        return true; /* opening a pipe to try it would end its reader */
    for (size_t i = 0; exists && i < count; i++) {
        if (is_same_file(&old, inputs[i])) {
            error_set(error, "will not write %s: it is also an input", text_safe(path).text);
            return error_hint(error, "Choose another name for the output.");
        }
    }
    Outfile trial;
    if (!outfile_open(&trial, path, error))
        return false;
    outfile_discard(&trial);
    return true;
}

FILE *outfile_scratch(Error *error)
{
    const char *folder = getenv("TMPDIR");
    char path[PATH_MAX];
    folder = folder && *folder ? folder : access("/var/tmp", W_OK) == 0 ? "/var/tmp" : "/tmp";
    snprintf(path, sizeof path, "%s/nfsplay-XXXXXX", folder);
    int descriptor = mkostemp(path, O_CLOEXEC);
    if (descriptor < 0) {
        error_system(error, "cannot make a temporary file in %s", text_safe(folder).text);
        error_hint(error, "Set TMPDIR to a folder that you can write to.");
        return NULL;
    }
    unlink(path);
    FILE *stream = fdopen(descriptor, "w+");
    if (!stream)
        memory_exhausted();
    return stream;
}
