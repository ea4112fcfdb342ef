/* From data to steps, with the very spikes and values that Python's `encode` gives.

   spikeloom_core.h defines the SPIKELOOM_ENCODING_ that the network was trained with. Only the
   functions that suit the network exist. */
#ifndef SPIKELOOM_ENCODERS_H
#define SPIKELOOM_ENCODERS_H

#include "spikeloom_driver.h"

#ifdef __cplusplus
extern "C" {
#endif

/* A measurement is `offset` plus its integer times `unit`. */
typedef struct {
  double offset, unit;
} spikeloom_scale;

#if SPIKELOOM_MEASUREMENT_SCALES
extern const spikeloom_scale spikeloom_measurement_scales[SPIKELOOM_MEASUREMENT_SCALES];

/* From measurements in their own units to the integers that the network's encoder takes. Those
   beyond its range are clipped. One that is not a number is SPIKELOOM_BAD_INPUT. */
spikeloom_status spikeloom_scale_measurements(const double measurements[SPIKELOOM_COLUMNS],
                                              int32_t integers[SPIKELOOM_COLUMNS]);
#endif

#if SPIKELOOM_PIXEL_SCALES
extern const spikeloom_scale spikeloom_pixel_scales[SPIKELOOM_PIXEL_SCALES];

/* The same from a picture, for a network that takes values. */
void spikeloom_scale_pixels(const uint8_t pixels[SPIKELOOM_COLUMNS],
                            int32_t integers[SPIKELOOM_COLUMNS]);
#endif

#if SPIKELOOM_GIVES_VALUES
extern const spikeloom_scale spikeloom_output_scales[SPIKELOOM_OUTPUTS];

/* The way back: from a result to the network's answers, in the units of its training labels. The
   result's winners mean nothing for such a network. */
void spikeloom_values(const spikeloom_result *result, double values[SPIKELOOM_OUTPUTS]);
#endif

/* Values, or spikes as 0 and 1. One that the network cannot take is SPIKELOOM_BAD_INPUT. */
spikeloom_status spikeloom_encode_values(const int32_t values[SPIKELOOM_INPUTS],
                                         spikeloom_step *step);

#ifdef SPIKELOOM_EVENT_ROWS

/* Add one of the camera's events to this step's counts, which start at 0. As in training, an event
   outside the crop, or of a polarity that the network does not take, is left out. */
void spikeloom_count_event(uint16_t counts[SPIKELOOM_INPUTS], uint32_t x, uint32_t y, int on);

#endif

#if SPIKELOOM_MEASUREMENT_SCALES || !SPIKELOOM_MAX_COUNT

/* A step from each input's count of events, or with a spike wherever there is any if the network
   takes no counts. This sets the counts to 0 for the next step. */
void spikeloom_encode_counts(uint16_t counts[SPIKELOOM_INPUTS], spikeloom_step *step);

#endif

#ifdef SPIKELOOM_ENCODING_DELTA

typedef struct {
  int32_t references[SPIKELOOM_COLUMNS];
} spikeloom_delta;

/* The step with that `number`, from 0, of a series whose measurements have been scaled. */
void spikeloom_encode_delta(spikeloom_delta *state, const int32_t integers[SPIKELOOM_COLUMNS],
                            uint32_t number, spikeloom_step *step);

#elif SPIKELOOM_INPUT_LOW == 0 && SPIKELOOM_INPUT_HIGH == 1

/* These take levels from 0 to 255: pixels as they are, or measurements that have been scaled.
   `number` counts a sample's steps from 0, and `sample` is its place in the data. */
void spikeloom_encode_threshold(const uint8_t levels[SPIKELOOM_INPUTS], spikeloom_step *step);
void spikeloom_encode_latency(const uint8_t levels[SPIKELOOM_INPUTS], uint32_t number,
                              uint32_t steps, spikeloom_step *step);
void spikeloom_encode_bernoulli(const uint8_t levels[SPIKELOOM_INPUTS], uint64_t seed,
                                uint64_t sample, uint32_t number, spikeloom_step *step);

#endif

#ifdef __cplusplus
}
#endif

#endif
