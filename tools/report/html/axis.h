/* A chart's axis: its range, its ticks, and where a value lies on it. */
#pragma once

#include "tools/report/format.h"

enum { TICK_LIMIT = 12 };

typedef enum Scale {
    SCALE_LINEAR, /* always takes in zero */
    SCALE_LOG,
    SCALE_TAIL, /* shares below 1, spaced by their nines: 90%, 99%, 99.9% */
} Scale;

typedef struct Axis {
    const char *title;
    Format format;
    Scale scale;
    bool whole; /* it counts things */

    /* Found by axis_include and axis_settle. The ends are on the scale: exponents, if that is one.
     */
    bool used;
    double low;
    double high;
    double ticks[TICK_LIMIT];
    size_t tick_count;
} Axis;

/* False for a value that is missing, absurd, or has no place on this scale. */
bool axis_accepts(const Axis *axis, double value);
/* Widens the range, if it accepts the value. */
void axis_include(Axis *axis, double value);
/* Rounds the range, and chooses the ticks. */
void axis_settle(Axis *axis);
/* From 0 to 100; values outside the range lie at its ends. */
double axis_place(const Axis *axis, double value);
Figure axis_label(const Axis *axis, double tick);
