#include "fsimage/lifetimes.h"

enum { HEAD_SIZE = offsetof(Lifetime, name) };

uint64_t lifetimes_add(Lifetimes *all, ObjectId folder, Bytes name, ObjectId object, uint64_t born)
{
    Lifetime lifetime; /* not cleared: nearly all of it is room for the name */
    lifetime.died = TO_THE_END;
    lifetime.born = born;
    lifetime.folder = folder;
    lifetime.object = object;
    name.size = MIN(name.size, sizeof lifetime.name);
    lifetime.name_size = (uint32_t)name.size;
    bytes_copy(lifetime.name, name);
    uint64_t place = all->end;
    scratch_write(all->file, place, &lifetime, HEAD_SIZE + name.size);
    all->end += HEAD_SIZE + name.size;
    return place;
}

void lifetimes_end(Lifetimes *all, uint64_t place, uint64_t died)
{
    scratch_write(all->file, place, &died, sizeof died);
}

bool lifetimes_read(const Lifetimes *all, uint64_t *place, Lifetime *lifetime)
{
    if (*place >= all->end)
        return false;
    scratch_read(all->file, *place, lifetime, HEAD_SIZE);
    lifetime->name_size = MIN(lifetime->name_size, NAME_LIMIT);
    scratch_read(all->file, *place + HEAD_SIZE, lifetime->name, lifetime->name_size);
    *place += HEAD_SIZE + lifetime->name_size;
    return scratch_check(all->file, &(Error){0});
}
