#include "tools/search/confidence.h"

#include <math.h>

enum { BISECTIONS = 36 };

/* P(|T| <= sqrt(degrees) tan(angle)). For whole degrees of freedom that is a finite series in the
 * angle's cosine (Abramowitz and Stegun, 26.7.3 and 26.7.4). */
static double central_probability(double angle, unsigned degrees)
{
    bool odd = degrees % 2 == 1;
    double cosine = cos(angle);
    double term = odd ? cosine : 1;
    double sum = 0;
    for (unsigned power = degrees % 2; power + 2 <= degrees; power += 2) {
        sum += term;
        term *= cosine * cosine * (power + 1) / (power + 2);
    }
    return odd ? (angle + sin(angle) * sum) / M_PI_2 : sin(angle) * sum;
}

double student_t(double confidence, unsigned degrees_of_freedom)
{
    Interval angle = {0, M_PI_2};
    for (int i = 0; i < BISECTIONS; i++) {
        double middle = (angle.low + angle.high) / 2;
        if (central_probability(middle, degrees_of_freedom) < confidence)
            angle.low = middle;
        else
            angle.high = middle;
    }
    return sqrt(degrees_of_freedom) * tan(angle.low);
}

void sample_add(Sample *sample, double value)
{
    double distance = value - sample->mean;
    sample->count++;
    sample->mean += distance / sample->count;
    sample->squares += distance * (value - sample->mean);
}

Interval sample_interval(const Sample *sample, double confidence)
{
    if (sample->count < 2)
        return (Interval){-INFINITY, INFINITY};
    unsigned degrees = sample->count - 1;
    double reach = student_t(confidence, degrees) * sqrt(sample->squares / degrees / sample->count);
    return (Interval){sample->mean - reach, sample->mean + reach};
}

double interval_accuracy(Interval interval)
{
    return isfinite(interval.high) ? 2 * interval.low / (interval.high + interval.low) : 0;
}
