/* The tree of a trace as it stands at each moment, rebuilt from the map and the records. */
#pragma once

#include "base/arena.h"
#include "base/sparse.h"
#include "base/table.h"
#include "nfs/message.h"
#include "traceformat/trace.h"

/* An entry of the map. */
typedef struct SceneName {
    ObjectId object;
    ObjectId folder;
    Bytes text;
    uint64_t born;
    uint64_t died;
    bool hidden;                                   /* until scene_reveal */
    struct SceneName *next, *previous;             /* among the object's names */
    struct SceneName *next_child, *previous_child; /* among the folder's hidden ones */
} SceneName;

typedef struct SceneObject {
    Attributes attributes;
    Bytes target;    /* of a symbolic link */
    ObjectId folder; /* where it last got a name, even if that has gone since */
    SceneName *names;
    SceneName *hidden_children;
    bool revealed; /* under some name */
} SceneObject;

typedef ARRAY(SceneName *) SceneNameList;

typedef struct Scene {
    Sparse objects;
    Table places; /* folder and name to SceneName * */
    Arena arena;
    SceneNameList births; /* each in the order of time */
    SceneNameList deaths;
    size_t next_birth;
    size_t next_death;
    uint64_t record; /* the number of the last one played */
} Scene;

/* The initial image. Call scene_free whatever the outcome. */
bool scene_load(Scene *scene, Trace *trace, Error *error);
void scene_free(Scene *scene);
/* Takes every record of the trace, in order. */
void scene_play(Scene *scene, const Record *record);

static inline SceneObject *scene_object(Scene *scene, ObjectId id)
{
    return sparse_at(&scene->objects, id);
}

/* NULL if the name is free. */
SceneName *scene_find(const Scene *scene, ObjectId folder, Bytes text);
/* Whether a name of the object is, or last was, somewhere below the folder. */
bool scene_is_below(Scene *scene, ObjectId id, ObjectId folder);
/* Marks the name, and its object, as made known to whoever watches the scene. */
void scene_reveal(Scene *scene, SceneName *name);
