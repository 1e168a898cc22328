#include "base/console/progress.h"

#include <stdio.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "base/console/wrap.h"
#include "base/units.h"

enum { BAR_WIDTH = 12, USUAL_COLUMNS = 80 };
#define REDRAW_EVERY (100 * MILLISECOND)
#define LOG_EVERY MINUTE

static void put_off(Progress *progress)
{
    progress->next_draw = clock_now() + (progress->on_terminal ? REDRAW_EVERY : LOG_EVERY);
}

Progress progress_start(const char *label, bool quiet)
{
    Progress progress = {label, !quiet, isatty(STDERR_FILENO), .start = clock_now()};
    put_off(&progress);
    return progress;
}

bool progress_is_due(const Progress *progress)
{
    return progress->enabled && clock_now() >= progress->next_draw;
}

uint64_t progress_rate(const Progress *progress, uint64_t done)
{
    return (uint64_t)((double)done * SECOND /
                      (double)MAX(clock_now() - progress->start, MILLISECOND));
}

int progress_columns(void)
{
    struct winsize size;
    return ioctl(STDERR_FILENO, TIOCGWINSZ, &size) == 0 && size.ws_col ? size.ws_col
                                                                       : USUAL_COLUMNS;
}

void progress_show(Progress *progress, double share, const char *detail)
{
    if (!progress_is_due(progress))
        return;
    put_off(progress);
    char far[64] = "";
    char bar[BAR_WIDTH + 1] = {0};
    if (share > 0) {
        share = MIN(share, 1);
        double left = (double)(clock_now() - progress->start) * (1 - share) / share;
        memset(bar, '#', (size_t)(share * BAR_WIDTH));
        snprintf(far, sizeof far, "%.0f%%, %s left, ", share * 100,
                 units_time(((Nanos)MIN(left, (double)NEVER) / SECOND + 1) * SECOND).text);
    }
    if (!progress->on_terminal) {
        wrap_line(stderr, 2, "nfsplay: %s: %s%s", progress->label, far, detail);
        return;
    }
    char line[256];
    if (share > 0)
        snprintf(line, sizeof line, "%s [%-*s] %s%s", progress->label, BAR_WIDTH, bar, far, detail);
    else
        snprintf(line, sizeof line, "%s  %s", progress->label, detail);
    /* A line that wrapped could not be wiped. */
    fprintf(stderr, WIPE_LINE "%.*s", progress_columns() - 1, line);
    progress->drawn = true;
}

void progress_show_bytes(Progress *progress, uint64_t done, uint64_t total)
{
    if (!progress_is_due(progress))
        return;
    char detail[96];
    snprintf(detail, sizeof detail, "%s at %s/s", units_size(done).text,
             units_size(progress_rate(progress, done)).text);
    progress_show(progress, total ? (double)done / (double)total : -1, detail);
}

void progress_end(Progress *progress)
{
    if (progress->drawn)
        fputs(WIPE_LINE, stderr);
    progress->drawn = false;
}
