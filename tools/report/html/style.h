/* The style sheet of every report. */
#pragma once

extern const char report_style[];
