#include "replay/run/live_figures.h"

#include <math.h>
#include <stdio.h>

#include "base/units.h"

#define REDRAWN_INTERVAL (500 * MILLISECOND)
#define NEARLY (50 * MILLISECOND) /* half the time between two looks */
#define ROW "%9s %11s %9s %9s %9s %9s %9s"
#define UP "\033[A"

enum { ROW_WIDTH = 71 };

LiveFigures live_start(Nanos interval, bool quiet)
{
    LiveFigures live = {meter_start("Warming up", quiet), .is_asked_for = interval > 0};
    /* A row that wrapped could not be wiped. */
    live.redraws = !interval && live.meter.progress.on_terminal && progress_columns() > ROW_WIDTH;
    live.interval = interval ? interval : quiet ? 0 : live.redraws ? REDRAWN_INTERVAL : MINUTE;
    live.next_row = live.interval;
    return live;
}

static Figure time_left(const LiveFigures *live, const PlayProgress *now)
{
    const Meter *meter = &live->meter;
    double left = INFINITY;
    if (now->elapsed < live->planned)
        left = (double)(live->planned - now->elapsed);
    else if (meter->records > 0 && now->finished > live->warmed)
        left = (double)now->elapsed * fmax((double)meter->records - (double)now->finished, 0) /
               (double)(now->finished - live->warmed);
    if (live->limit > 0)
        left = fmin(left, (double)MAX(live->limit - now->elapsed, 0));
    return left < (double)NEVER ? units_time((Nanos)round(left / 1e8) * 100 * MILLISECOND)
                                : (Figure){"-"};
}

static Figure mean_time(double sum, uint64_t calls)
{
    return calls > 0 ? units_time((Nanos)(sum / (double)calls)) : (Figure){"-"};
}

static void put_row(LiveFigures *live, const PlayProgress *now, Figure left)
{
    const PlayProgress *last = &live->last;
    double seconds = clock_seconds(now->elapsed - last->elapsed);
    uint64_t calls = now->answered - last->answered;
    Figure time;
    Figure megabytes;
    snprintf(time.text, sizeof time.text, "%.1f s", clock_seconds(now->elapsed));
    snprintf(megabytes.text, sizeof megabytes.text, "%.1f",
             (double)(now->bytes - last->bytes) / 1e6 / seconds);
    if (!live->has_heading)
        fprintf(stderr, ROW "\n", "time", "op/s", "MB/s", "latency", "lateness", "errors", "left");
    live->has_heading = true;
    fprintf(stderr, "%s" ROW "%s", live->redraws ? WIPE_LINE : "", time.text,
            units_count((uint64_t)llround((double)calls / seconds)).text, megabytes.text,
            mean_time(now->latency - last->latency, calls).text,
            mean_time(now->lateness - last->lateness, calls).text, units_count(now->errors).text,
            left.text, live->redraws ? "" : "\n");
    live->last = *now;
}

void live_show(LiveFigures *live, const PlayProgress *now)
{
    if (now->elapsed == 0) {
        live->warmed = now->finished;
        meter_show(&live->meter, now);
        return;
    }
    meter_end(&live->meter);
    if (live->interval == 0 || now->elapsed == live->last.elapsed ||
        now->elapsed + NEARLY < live->next_row)
        return;
    live->next_row = ((now->elapsed + NEARLY) / live->interval + 1) * live->interval;
    put_row(live, now, time_left(live, now));
}

void live_end(LiveFigures *live, const PlayProgress *end)
{
    meter_end(&live->meter);
    /* The last few calls alone would give a wild rate. */
    bool has_rest =
        end->elapsed - live->last.elapsed > (live->has_heading ? live->interval / 4 : 0);
    if (live->is_asked_for && has_rest)
        put_row(live, end, units_time(0));
    if (live->redraws && live->has_heading)
        fputs(WIPE_LINE UP WIPE_LINE, stderr);
}
