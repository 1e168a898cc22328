/* Confidence intervals for the mean of a few measurements, by Student's t distribution. */
#pragma once

#include "base/common.h"

/* Welford's running mean and spread. All zeros is an empty sample. */
typedef struct Sample {
    unsigned count;
    double mean;
    double squares; /* of the distances from the mean */
} Sample;

typedef struct Interval {
    double low;
    double high;
} Interval;

void sample_add(Sample *sample, double value);
/* Two-sided, and without bounds for fewer than two values. */
Interval sample_interval(const Sample *sample, double confidence);

/* The t for which |T| <= t has the probability `confidence`. */
double student_t(double confidence, unsigned degrees_of_freedom);
/* 1 - (high - low) / (high + low); 0 for an interval with no upper end. */
double interval_accuracy(Interval interval);
