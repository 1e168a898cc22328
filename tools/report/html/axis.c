#include "tools/report/html/axis.h"

#include <math.h>
#include <stdio.h>

enum { USUAL_STEPS = 6 };

#define FEW_DECADES 2.1 /* have room for ticks at 2 and 5 too */
#define LARGEST 1e18
#define SMALLEST 1e-9

bool axis_accepts(const Axis *axis, double value)
{
    if (axis->scale == SCALE_TAIL)
        return value >= 0 && value <= 1 - SMALLEST;
    return fabs(value) <= LARGEST && (axis->scale == SCALE_LINEAR || value >= SMALLEST);
}

static double scaled(const Axis *axis, double value)
{
    if (axis->scale == SCALE_LINEAR)
        return value;
    return axis->scale == SCALE_LOG ? log10(value) : -log10(1 - value);
}

void axis_include(Axis *axis, double value)
{
    if (!axis_accepts(axis, value))
        return;
    value = scaled(axis, value);
    bool first = !axis->used && axis->scale == SCALE_LOG;
    axis->low = first ? value : fmin(axis->low, value);
    axis->high = first ? value : fmax(axis->high, value);
    axis->used = true;
}

static void add_tick(Axis *axis, double value)
{
    double at = scaled(axis, value);
    double slack = (axis->high - axis->low) * SMALLEST;
    if (at >= axis->low - slack && at <= axis->high + slack && axis->tick_count < TICK_LIMIT)
        axis->ticks[axis->tick_count++] = value;
}

/* The nearest of 1, 2, 5, 10, 20... in that direction. */
static double round_number(double value, bool up)
{
    double decade = exp10(floor(log10(value) + SMALLEST));
    double digits = value / decade * (up ? 1 - SMALLEST : 1 + SMALLEST);
    if (up)
        return decade * (digits <= 1 ? 1 : digits <= 2 ? 2 : digits <= 5 ? 5 : 10);
    return decade * (digits >= 5 ? 5 : digits >= 2 ? 2 : 1);
}

static void settle_linear(Axis *axis)
{
    if (axis->high - axis->low < SMALLEST)
        axis->high = axis->low + 1;
    double step = fmax(round_number((axis->high - axis->low) / USUAL_STEPS, true), axis->whole);
    double margin = (axis->high - axis->low) / 30;
    axis->low -= axis->low < 0 ? margin : 0;
    axis->high += margin;
    for (int i = 0; i < TICK_LIMIT; i++)
        add_tick(axis, (ceil(axis->low / step) + i) * step);
}

static void settle_log(Axis *axis)
{
    axis->low = log10(round_number(exp10(axis->low) * 0.95, false));
    axis->high = log10(round_number(exp10(axis->high) * 1.05, true));
    double decades = axis->high - axis->low;
    if (decades >= FEW_DECADES)
        axis->low = floor(axis->low + SMALLEST);
    int stride = (int)ceil(decades / USUAL_STEPS);
    for (int power = (int)floor(axis->low); power <= axis->high + SMALLEST; power += stride) {
        add_tick(axis, exp10(power));
        if (decades < FEW_DECADES) {
            add_tick(axis, 2 * exp10(power));
            add_tick(axis, 5 * exp10(power));
        }
    }
}

static void settle_tail(Axis *axis)
{
    axis->high = fmax(axis->high, 1);
    for (int nines = 0; nines <= axis->high + SMALLEST; nines++)
        add_tick(axis, 1 - exp10(-nines));
}

void axis_settle(Axis *axis)
{
    if (axis->scale == SCALE_LINEAR)
        settle_linear(axis);
    else if (axis->scale == SCALE_LOG)
        settle_log(axis);
    else
        settle_tail(axis);
}

double axis_place(const Axis *axis, double value)
{
    double share = (scaled(axis, value) - axis->low) / (axis->high - axis->low);
    return 100 * fmin(fmax(share, 0), 1);
}

Figure axis_label(const Axis *axis, double tick)
{
    Figure figure = format_tick(tick, axis->format);
    if (axis->scale == SCALE_TAIL)
        snprintf(figure.text, sizeof figure.text, "%.10g%%", tick * 100);
    return figure;
}
