#include "spikeloom_encoders.h"

#include <float.h>

/* Bits are set in order, so the first of each byte also clears the rest of it. */
static void set_bit(spikeloom_step *step, uint32_t place, uint32_t bit) {
  uint8_t *byte = &step->bytes[place / 8];
  *byte = (uint8_t)((place % 8 ? *byte : 0u) | bit << place % 8);
}

#if SPIKELOOM_MEASUREMENT_SCALES || SPIKELOOM_PIXEL_SCALES

#if DBL_MANT_DIG != 53 || FLT_EVAL_METHOD == 2 || defined(__FAST_MATH__)
#error "Scaling needs plain 64-bit doubles, or it would round otherwise than in Python."
#endif

/* The nearest integer, and of two the even one, as NumPy rounds. */
static int32_t scaled(double value, const spikeloom_scale *scale) {
  const double exact = scale->unit > 0 ? (value - scale->offset) / scale->unit : 0;
  if (exact <= SPIKELOOM_SCALED_LOW) return SPIKELOOM_SCALED_LOW;
  if (exact >= SPIKELOOM_SCALED_HIGH) return SPIKELOOM_SCALED_HIGH;
  const double size = exact < 0 ? -exact : exact;
  int32_t whole = (int32_t)size;
  whole += size - whole > 0.5 || (size - whole == 0.5 && whole % 2);
  return exact < 0 ? -whole : whole;
}

#endif

#if SPIKELOOM_MEASUREMENT_SCALES
spikeloom_status spikeloom_scale_measurements(const double measurements[SPIKELOOM_COLUMNS],
                                              int32_t integers[SPIKELOOM_COLUMNS]) {
  for (uint32_t n = 0; n < SPIKELOOM_COLUMNS; ++n) {
    if (measurements[n] != measurements[n]) return SPIKELOOM_BAD_INPUT;
    integers[n] =
        scaled(measurements[n], &spikeloom_measurement_scales[n % SPIKELOOM_MEASUREMENT_SCALES]);
  }
  return SPIKELOOM_OK;
}
#endif

#if SPIKELOOM_PIXEL_SCALES
void spikeloom_scale_pixels(const uint8_t pixels[SPIKELOOM_COLUMNS],
                            int32_t integers[SPIKELOOM_COLUMNS]) {
  for (uint32_t n = 0; n < SPIKELOOM_COLUMNS; ++n)
    integers[n] = scaled(pixels[n], &spikeloom_pixel_scales[n % SPIKELOOM_PIXEL_SCALES]);
}
#endif

#if SPIKELOOM_GIVES_VALUES
void spikeloom_values(const spikeloom_result *result, double values[SPIKELOOM_OUTPUTS]) {
  for (uint32_t n = 0; n < SPIKELOOM_OUTPUTS; ++n) {
    /* Stored first, so that no compiler fuses the two steps and rounds otherwise than Python. */
    volatile double product = (double)result->scores[n] * spikeloom_output_scales[n].unit;
    values[n] = product + spikeloom_output_scales[n].offset;
  }
}
#endif

spikeloom_status spikeloom_encode_values(const int32_t values[SPIKELOOM_INPUTS],
                                         spikeloom_step *step) {
  for (uint32_t n = 0; n < SPIKELOOM_INPUTS; ++n) {
    if (values[n] < SPIKELOOM_INPUT_LOW || values[n] > SPIKELOOM_INPUT_HIGH)
      return SPIKELOOM_BAD_INPUT;
    for (uint32_t bit = 0; bit < SPIKELOOM_INPUT_BITS; ++bit)
      set_bit(step, n * SPIKELOOM_INPUT_BITS + bit, (uint32_t)values[n] >> bit & 1);
  }
  return SPIKELOOM_OK;
}

#ifdef SPIKELOOM_EVENT_ROWS

/* The bin of `place`, among `length` places that are binned down to at most `bins`. */
static uint32_t binned(uint32_t place, uint32_t length, uint32_t bins) {
  return (uint32_t)((uint64_t)place * (bins < length ? bins : length) / length);
}

void spikeloom_count_event(uint16_t counts[SPIKELOOM_INPUTS], uint32_t x, uint32_t y, int on) {
  /* What lies before the crop wraps round, and so is beyond it too. */
  x -= SPIKELOOM_CROP_LEFT;
  y -= SPIKELOOM_CROP_TOP;
  if (x >= SPIKELOOM_CROP_WIDTH || y >= SPIKELOOM_CROP_HEIGHT) return;
#ifdef SPIKELOOM_POLARITY_ON
  if (!on) return;
#endif
  const uint32_t plane = on ? SPIKELOOM_INPUTS - SPIKELOOM_EVENT_ROWS * SPIKELOOM_EVENT_COLUMNS : 0;
  const uint32_t row = binned(y, SPIKELOOM_CROP_HEIGHT, SPIKELOOM_EVENT_ROWS);
  const uint32_t column = binned(x, SPIKELOOM_CROP_WIDTH, SPIKELOOM_EVENT_COLUMNS);
  uint16_t *count = &counts[plane + row * SPIKELOOM_EVENT_COLUMNS + column];
  if (*count < UINT16_MAX) ++*count;
}

#endif

#if SPIKELOOM_MEASUREMENT_SCALES || !SPIKELOOM_MAX_COUNT

void spikeloom_encode_counts(uint16_t counts[SPIKELOOM_INPUTS], spikeloom_step *step) {
  for (uint32_t n = 0; n < SPIKELOOM_INPUTS; ++n) {
#if SPIKELOOM_MAX_COUNT
    const int32_t count = counts[n];
    const int32_t value = scaled(count < SPIKELOOM_MAX_COUNT ? count : SPIKELOOM_MAX_COUNT,
                                 &spikeloom_measurement_scales[n % SPIKELOOM_MEASUREMENT_SCALES]);
#else
    const int32_t value = counts[n] > 0;
#endif
    for (uint32_t bit = 0; bit < SPIKELOOM_INPUT_BITS; ++bit)
      set_bit(step, n * SPIKELOOM_INPUT_BITS + bit, (uint32_t)value >> bit & 1);
    counts[n] = 0;
  }
}

#endif

#ifdef SPIKELOOM_ENCODING_DELTA

/* Every channel's rise, then every channel's fall. */
void spikeloom_encode_delta(spikeloom_delta *state, const int32_t integers[SPIKELOOM_COLUMNS],
                            uint32_t number, spikeloom_step *step) {
  int32_t *references = state->references;
  for (uint32_t n = 0; n < SPIKELOOM_COLUMNS; ++n) {
    if (number == 0) references[n] = integers[n];
    set_bit(step, n, integers[n] >= references[n] + SPIKELOOM_DELTA_STRIDE);
  }
  for (uint32_t n = 0; n < SPIKELOOM_COLUMNS; ++n) {
    const int32_t rises = integers[n] >= references[n] + SPIKELOOM_DELTA_STRIDE;
    const int32_t falls = integers[n] <= references[n] - SPIKELOOM_DELTA_STRIDE;
    set_bit(step, SPIKELOOM_COLUMNS + n, (uint32_t)falls);
    references[n] += (rises - falls) * SPIKELOOM_DELTA_STRIDE;
  }
}

#elif SPIKELOOM_INPUT_LOW == 0 && SPIKELOOM_INPUT_HIGH == 1

void spikeloom_encode_threshold(const uint8_t levels[SPIKELOOM_INPUTS], spikeloom_step *step) {
  for (uint32_t n = 0; n < SPIKELOOM_INPUTS; ++n) set_bit(step, n, levels[n] > 127);
}

void spikeloom_encode_latency(const uint8_t levels[SPIKELOOM_INPUTS], uint32_t number,
                              uint32_t steps, spikeloom_step *step) {
  for (uint32_t n = 0; n < SPIKELOOM_INPUTS; ++n)
    set_bit(step, n, (255u - levels[n]) * steps / 255u == number);
}

/* One round of SplitMix64. */
static uint64_t mix(uint64_t value) {
  value += UINT64_C(0x9E3779B97F4A7C15);
  value = (value ^ value >> 30) * UINT64_C(0xBF58476D1CE4E5B9);
  value = (value ^ value >> 27) * UINT64_C(0x94D049BB133111EB);
  return value ^ value >> 31;
}

/* Each draw is a hash of the seed, the sample, the step and the input. */
void spikeloom_encode_bernoulli(const uint8_t levels[SPIKELOOM_INPUTS], uint64_t seed,
                                uint64_t sample, uint32_t number, spikeloom_step *step) {
  const uint64_t key = mix(mix(mix(seed) ^ sample) ^ number);
  for (uint32_t n = 0; n < SPIKELOOM_INPUTS; ++n) {
    uint32_t draw = ((uint32_t)key + n) * UINT32_C(0x9E3779B1);
    draw = (draw ^ draw >> 16 ^ (uint32_t)(key >> 32)) * UINT32_C(0x7FEB352D);
    draw = (draw ^ draw >> 15) * UINT32_C(0x846CA68B);
    /* 255 * 0x808081 is just over 2**31, so 0 never fires and 255 always does. */
    set_bit(step, n, draw >> 1 < levels[n] * UINT32_C(0x808081));
  }
}

#endif
