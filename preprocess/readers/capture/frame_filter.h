/* A pcap filter for the frames of a file, which may be of several link types. */
#pragma once

#include <pcap.h>

#include "preprocess/net/capture.h"

typedef struct LinkProgram {
    int link;
    struct bpf_program program;
} LinkProgram;

/* Starts as zeros, but for `text`. */
typedef struct FrameFilter {
    const char *text;
    ARRAY(LinkProgram) programs;
} FrameFilter;

/* Fails if the filter is wrong, or makes no sense for the frame's link type. */
bool frame_filter_apply(FrameFilter *filter, const Frame *frame, bool *passes, Error *error);
void frame_filter_free(FrameFilter *filter);
