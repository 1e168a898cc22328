#include "tools/cli/progress.h"

#include <stdio.h>
#include <sys/ioctl.h>
#include <unistd.h>

enum { BAR_WIDTH = 24, USUAL_COLUMNS = 80 };
#define REDRAW_EVERY (100 * MILLISECOND)
#define WIPE_LINE "\r\033[K"

Progress progress_start(const char *label, bool quiet)
{
    return (Progress){.label = label,
                      .enabled = !quiet && isatty(STDERR_FILENO),
                      .next_draw = clock_now() + REDRAW_EVERY};
}

static int terminal_columns(void)
{
    struct winsize size;
    return ioctl(STDERR_FILENO, TIOCGWINSZ, &size) == 0 && size.ws_col ? size.ws_col
                                                                       : USUAL_COLUMNS;
}

void progress_show(Progress *progress, double share, const char *detail)
{
    if (!progress->enabled || clock_now() < progress->next_draw)
        return;
    progress->next_draw = clock_now() + REDRAW_EVERY;
    progress->drawn = true;

    char line[256];
    if (share < 0) {
        snprintf(line, sizeof line, "%s  %s", progress->label, detail);
    } else {
        char bar[BAR_WIDTH + 1] = {0};
        share = MIN(share, 1);
        memset(bar, '#', (size_t)(share * BAR_WIDTH));
        snprintf(line, sizeof line, "%s [%-*s] %3.0f%%  %s", progress->label, BAR_WIDTH, bar,
                 share * 100, detail);
    }
    /* A line that wrapped could not be wiped. */
    fprintf(stderr, WIPE_LINE "%.*s", terminal_columns() - 1, line);
}

void progress_end(Progress *progress)
{
    if (progress->drawn)
        fputs(WIPE_LINE, stderr);
    progress->drawn = false;
}
