/* SPDX-License-Identifier: MIT */
/* Private: finding a faulty sensor from what one cell's readings do. docs/safety.md gives the
 * thresholds and times, and what cannot be found.
 *
 * A model can be 100 mV off and still right about how the voltage moves, so these checks compare
 * changes, not levels.
 */
#ifndef MINN_SENSORS_H
#define MINN_SENSORS_H

#include "minn_soc_filter.h"

/* The flags in a filter's notes. */
#define MINN_SAMPLE_COUNT 0x3u   /* how many readings in a row have agreed, up to three */
#define MINN_MISMATCH_COUNT 0xCu /* how many first readings have contradicted a known SOC */
#define MINN_ONE_MISMATCH 0x4u
#define MINN_SOC_CHECKED 0x10u    /* a first reading has been held against the SOC */
#define MINN_SOC_SETTLED 0x20u    /* SOC has been known, so a correction is news */
#define MINN_VOLTAGE_ALIVE 0x40u  /* the reading has moved since the start */
#define MINN_BLAMES_CURRENT 0x80u /* for the present suspicion */
#define MINN_READING_MOVED 0x100u /* during it */
#define MINN_JUMPED_UP 0x200u     /* at its start */
#define MINN_HAS_TEMPERATURE 0x400u
#define MINN_COUNTS_ONLY 0x800u /* the estimator has fallen back on counting charge */

#define MINN_IMPOSSIBLE_V MINN_REAL(0.5)   /* past the voltage limits */
#define MINN_NEARLY_EMPTY_V MINN_REAL(0.4) /* above the lower limit */
#define MINN_SAGGING_SOC MINN_REAL(0.15)   /* below this, a real cell sags late and far */
#define MINN_LEAST_JUMP_V MINN_REAL(0.02)
#define MINN_MISSED_PULSE_V MINN_REAL(0.003)
#define MINN_OVERLOAD_S MINN_REAL(30.0)
#define MINN_JUMP_K MINN_REAL(4.0)
#define MINN_FASTEST_K_S MINN_REAL(0.5)

typedef enum {
    MINN_READING_GOOD,
    MINN_READING_ODD,    /* for the first time, so perhaps an outlier: nothing may depend on it */
    MINN_READING_SUSPECT /* it must not correct SOC, but limits allow for its being right */
} minn_verdict;

typedef struct {
    minn_real voltage_V;
    minn_real residual_V;
    minn_real span_s;    /* since the last sample */
    minn_real soc_per_s; /* a magnitude */
    minn_real flatness;  /* 1 where the OCV is straight, 0 at the edge of a plateau */
    minn_real current_A;
    minn_real soc;
    bool follows_on;  /* the model has run undisturbed and unsaturated since the last sample */
    bool is_depleted; /* the model's electrolyte */
} minn_sample;

static inline void minn_note(minn_filter *filter, uint32_t flag, bool is_set)
{
    filter->notes = (filter->notes & ~flag) | minn_flag(is_set, flag);
}

static inline bool minn_voltage_is_possible(minn_real voltage_V)
{
    return minn_within(voltage_V, MINN_MIN_VOLTAGE_V - MINN_IMPOSSIBLE_V,
                       MINN_MAX_VOLTAGE_V + MINN_IMPOSSIBLE_V);
}

static inline bool minn_is_nearly_empty(minn_real voltage_V)
{
    return voltage_V < (MINN_MIN_VOLTAGE_V + MINN_NEARLY_EMPTY_V);
}

/* A charger or a load that holds the cell at a limit also keeps the reading still. */
static inline bool minn_may_be_held(minn_real voltage_V)
{
    return !minn_within(voltage_V, MINN_MIN_VOLTAGE_V + MINN_LEAST_JUMP_V,
                        MINN_MAX_VOLTAGE_V - MINN_LEAST_JUMP_V);
}

static inline bool minn_is_frozen(const minn_watch *watch, const minn_sample *sample)
{
    return (sample->voltage_V == watch->reading_V) && !minn_may_be_held(sample->voltage_V);
}

/* No cell's temperature jumps. `span_s` is the longest that the reading may have been held. */
static inline void minn_watch_temperature(minn_filter *filter, minn_trust *trust,
                                          minn_real temperature_C, minn_real span_s,
                                          minn_real duration_s)
{
    minn_watch *const watch = &filter->watch;
    const bool has_jumped = minn_has(filter->notes, MINN_HAS_TEMPERATURE) &&
                            (minn_abs(temperature_C - watch->temperature_C) >
                             (MINN_JUMP_K + (MINN_FASTEST_K_S * span_s)));
    watch->temperature_s = has_jumped ? (watch->temperature_s + minn_evidence_s(duration_s)) : 0;
    const bool has_lasted = watch->temperature_s >= MINN_LATCH_S;
    if (!has_jumped || has_lasted) {
        watch->temperature_C = temperature_C;
    }
    trust->flags = (trust->flags & ~MINN_TEMPERATURE_SUSPECT) |
                   minn_flag(has_jumped, MINN_TEMPERATURE_SUSPECT) |
                   minn_flag(has_lasted, MINN_TEMPERATURE_FAULT);
    filter->notes |= minn_flag(duration_s > 0, MINN_HAS_TEMPERATURE);
}

/* After an overload the model need not move as the cell does. Nor need it after a hard discharge
 * near empty, under which the voltage may have sagged unmeasured. A current that the voltage has
 * contradicted may be a fault, so it gives no such excuse. */
static inline void minn_watch_current(minn_watch *watch, minn_real current_A, minn_real soc,
                                      bool has_voltage, minn_real duration_s)
{
    const bool may_have_sagged =
        !has_voltage && (soc < MINN_SAGGING_SOC) && (current_A > MINN_NOMINAL_CAPACITY_AH);
    watch->excused_s = minn_max(watch->excused_s - duration_s, 0);
    if (!(watch->suspect_s > 0)) {
        const minn_real sag_s = may_have_sagged ? MINN_LATCH_S : 0;
        watch->excused_s =
            minn_is_overload(current_A) ? MINN_OVERLOAD_S : minn_max(watch->excused_s, sag_s);
    }
}

/* How far a change of the reading may differ from the model's for reasons other than a fault. */
static inline minn_real minn_tolerance_V(const minn_filter *filter, const minn_sample *sample)
{
    const minn_real noise_V = minn_max(5 * filter->tuning.voltage_noise_V, MINN_LEAST_JUMP_V);
    /* Between sparse samples, a real cell can reach the steep end of its OCV unseen. */
    const minn_real unseen_V_s = MINN_REAL(0.001) + (50 * sample->soc_per_s);
    return minn_max(noise_V, 4 * filter->watch.roughness_V) +
           (unseen_V_s * minn_max(sample->span_s - 1, 0));
}

/* A real cell moves from half to twice as far as expected. Until its response to a change of
 * current has been seen, the range is a fifth to four times as far as the model. */
static inline bool minn_changes_agree(const minn_watch *watch, minn_real response,
                                      minn_real measured_V, minn_real modelled_V,
                                      minn_real tolerance_V)
{
    const bool is_known = watch->response_V2 > MINN_REAL(0.0025);
    const minn_real least =
        is_known ? (MINN_REAL(0.5) * minn_min(1 + response, 1)) : MINN_REAL(0.2);
    const minn_real most = is_known ? (2 * minn_max(1 + response, 1)) : 4;
    const minn_real along_V = (modelled_V < 0) ? -measured_V : measured_V;
    return minn_within(along_V, (least * minn_abs(modelled_V)) - tolerance_V,
                       (most * minn_abs(modelled_V)) + tolerance_V);
}

/* Least squares, over the last few volts of change. */
static inline void minn_learn_response(minn_watch *watch, minn_doubt *doubt, minn_real modelled_V,
                                       minn_real surprise_V)
{
    if (minn_abs(modelled_V) > (MINN_REAL(0.5) * MINN_LEAST_JUMP_V)) {
        watch->response_V2 = minn_min(watch->response_V2, MINN_REAL(0.1)) + minn_square(modelled_V);
        const minn_real error_V = surprise_V - (doubt->response * modelled_V);
        const minn_real change = modelled_V * error_V / (watch->response_V2 + MINN_REAL(0.001));
        doubt->response = minn_clip(doubt->response + change, -MINN_REAL(0.8), 3);
    }
}

/* Whether the reading has stood still while the model moved. One that repeats to the last bit is
 * found sooner than one that keeps its noise. */
static inline bool minn_is_stuck(minn_filter *filter, const minn_sample *sample,
                                 minn_real modelled_V)
{
    minn_watch *const watch = &filter->watch;
    const minn_real band_V =
        minn_max(MINN_REAL(1.5) * filter->tuning.voltage_noise_V, MINN_REAL(0.002));
    watch->smooth_V +=
        (sample->voltage_V - watch->smooth_V) * sample->span_s / (sample->span_s + 5);
    const bool has_left = minn_abs(watch->smooth_V - watch->still_V) > band_V;
    const bool has_changed = sample->voltage_V != watch->reading_V;
    const bool may_be_held = minn_may_be_held(sample->voltage_V);
    /* The model may be on a steep part of the OCV that the cell has not reached, so the rate at
     * which its movement counts is bounded. */
    const minn_real fastest_V = MINN_REAL(0.002) * minn_min(sample->span_s, MINN_LATCH_S);
    const minn_real usual_V =
        MINN_REAL(1.5) * MINN_OCV_SLOPE_V * sample->soc_per_s * sample->span_s;
    watch->frozen_V += minn_clip(modelled_V, -fastest_V, fastest_V);
    /* It is smoothed first, or the noise of the current would use up that bound. */
    watch->pending_V += modelled_V;
    const minn_real smooth_change_V = watch->pending_V * sample->span_s / (sample->span_s + 30);
    watch->pending_V -= smooth_change_V;
    watch->expected_V += sample->flatness * minn_clip(smooth_change_V, -usual_V, usual_V);
    if (has_changed || may_be_held) {
        watch->frozen_V = 0;
    }
    if (has_left || may_be_held) {
        watch->still_V = watch->smooth_V;
        watch->pending_V = 0;
        watch->expected_V = 0;
    }
    filter->notes |= minn_flag(has_left, MINN_VOLTAGE_ALIVE);
    const minn_real error_V = minn_max(filter->tuning.model_error_V, MINN_REAL(0.01));
    return (minn_abs(watch->frozen_V) > (3 * error_V)) ||
           (minn_abs(watch->expected_V) > (6 * error_V));
}

/* The reading becomes the one that later readings are compared with. */
static inline void minn_trust_reading(minn_watch *watch, const minn_sample *sample)
{
    watch->reference_V = sample->voltage_V;
    watch->residual_V = sample->residual_V;
    watch->suspect_s = 0;
}

static inline void minn_restart_watch(minn_watch *watch, const minn_sample *sample)
{
    minn_trust_reading(watch, sample);
    watch->reading_V = sample->voltage_V;
    watch->smooth_V = sample->voltage_V;
    watch->still_V = sample->voltage_V;
    watch->frozen_V = 0;
    watch->pending_V = 0;
    watch->expected_V = 0;
}

static inline minn_verdict minn_suspect(minn_filter *filter, minn_trust *trust,
                                        const minn_sample *sample)
{
    minn_watch *const watch = &filter->watch;
    const bool is_first = !(watch->suspect_s > 0);
    minn_note(filter, MINN_READING_MOVED,
              !is_first && (minn_has(filter->notes, MINN_READING_MOVED) ||
                            (sample->voltage_V != watch->reading_V)));
    watch->frozen_V = (sample->voltage_V == watch->reading_V) ? watch->frozen_V : 0;
    watch->reading_V = sample->voltage_V;
    watch->suspect_s += minn_evidence_s(sample->span_s);
    if (watch->suspect_s >= MINN_LATCH_S) {
        const bool is_current = minn_has(filter->notes, MINN_BLAMES_CURRENT) &&
                                minn_has(filter->notes, MINN_READING_MOVED);
        trust->flags |= is_current ? MINN_CURRENT_FAULT : MINN_VOLTAGE_FAULT;
        minn_restart_watch(watch, sample);
    }
    return is_first ? MINN_READING_ODD : MINN_READING_SUSPECT;
}

/* Whether a suspect reading has come back. The current and the voltage of a log can lie one sample
 * apart, so the first one after a jump may also catch up with the model. */
static inline bool minn_has_recovered(const minn_filter *filter, const minn_sample *sample,
                                      bool agrees, minn_real tolerance_V)
{
    const minn_watch *const watch = &filter->watch;
    const minn_real sign = minn_has(filter->notes, MINN_JUMPED_UP) ? 1 : -1;
    const minn_real left_V = minn_min(sign * (sample->residual_V - watch->residual_V),
                                      (sign * (sample->residual_V - filter->estimate.offset_V)) +
                                          (MINN_REAL(0.25) * tolerance_V));
    const bool is_next = watch->suspect_s <= minn_evidence_s(sample->span_s);
    return (left_V < (MINN_REAL(0.75) * tolerance_V)) || (agrees && is_next);
}

/* A cell that is nearly empty or depleted can collapse, and relax afterwards, in ways that no model
 * follows. Even so, it neither recovers under a steady load nor stands exactly still. */
static inline bool minn_may_collapse(const minn_watch *watch, const minn_sample *sample,
                                     bool is_steady)
{
    const minn_real measured_V = sample->voltage_V - watch->reference_V;
    const bool is_loaded =
        minn_abs(sample->current_A) > (MINN_REAL(0.05) * MINN_NOMINAL_CAPACITY_AH);
    const bool recovers = is_steady && is_loaded && ((measured_V * sample->current_A) > 0);
    const bool sags = (sample->soc < MINN_SAGGING_SOC) && is_loaded && (sample->current_A > 0) &&
                      (measured_V < 0) && (sample->residual_V < watch->residual_V);
    const bool is_spent = sags || sample->is_depleted || minn_is_nearly_empty(watch->reference_V);
    return ((is_spent && !recovers) || (watch->excused_s > 0)) && !minn_is_frozen(watch, sample) &&
           !(watch->suspect_s > 0);
}

static inline minn_verdict minn_watch_voltage(minn_filter *filter, minn_trust *trust,
                                              const minn_sample *sample)
{
    minn_watch *const watch = &filter->watch;
    const uint32_t agreed = filter->notes & MINN_SAMPLE_COUNT;
    if (!minn_voltage_is_possible(sample->voltage_V)) {
        minn_note(filter, MINN_BLAMES_CURRENT, false);
        return minn_suspect(filter, trust, sample);
    }
    const minn_real measured_V = sample->voltage_V - watch->reference_V;
    const minn_real surprise_V = sample->residual_V - watch->residual_V;
    const minn_real modelled_V = measured_V - surprise_V;
    const minn_real tolerance_V = minn_tolerance_V(filter, sample);
    const bool agrees =
        minn_changes_agree(watch, trust->doubt.response, measured_V, modelled_V, tolerance_V);

    const bool can_judge = (agreed == MINN_SAMPLE_COUNT) && sample->follows_on &&
                           !minn_may_collapse(watch, sample, minn_abs(modelled_V) < tolerance_V);

    if ((agreed == 0u) || (!agrees && !can_judge)) {
        /* There is nothing sound to compare with, so the count of agreeing readings restarts. */
        filter->notes = (filter->notes & ~MINN_SAMPLE_COUNT) | 1u;
        minn_restart_watch(watch, sample);
        return MINN_READING_GOOD;
    }
    if (minn_is_frozen(watch, sample) && (sample->span_s < MINN_LATCH_S) &&
        (minn_abs(modelled_V) > MINN_LEAST_JUMP_V)) {
        /* Short pulses leave no net movement, so each one that the reading misses counts. */
        watch->frozen_V += (watch->frozen_V < 0) ? -MINN_MISSED_PULSE_V : MINN_MISSED_PULSE_V;
    }
    if (watch->suspect_s > 0) {
        const bool was_possible = minn_voltage_is_possible(watch->reading_V);
        if (!(was_possible ? minn_has_recovered(filter, sample, agrees, tolerance_V) : agrees)) {
            return minn_suspect(filter, trust, sample);
        }
    } else if (!agrees) {
        /* The reading that jumped is blamed. A voltage that has already failed, and moves again
         * without the current, shows that it is the current reading that stands still. */
        const bool is_second = minn_has(trust->flags, MINN_VOLTAGE_FAULT);
        const bool is_opposite = (modelled_V * measured_V) < -minn_square(tolerance_V);
        const bool model_jumped =
            minn_abs(modelled_V) > ((is_opposite ? MINN_REAL(0.5) : 1) * minn_abs(measured_V));
        minn_note(filter, MINN_BLAMES_CURRENT,
                  is_second ? (minn_abs(modelled_V) < tolerance_V) : model_jumped);
        minn_note(filter, MINN_JUMPED_UP, surprise_V > 0);
        return minn_suspect(filter, trust, sample);
    } else {
        minn_learn_response(watch, &trust->doubt, modelled_V, surprise_V);
    }

    /* For a few seconds after a change of current, the model's error changes too. */
    const minn_real rough_V =
        (MINN_REAL(0.7) * watch->roughness_V) + (MINN_REAL(0.3) * minn_abs(surprise_V));
    watch->roughness_V =
        minn_max(rough_V, (MINN_REAL(0.06) * minn_abs(modelled_V)) + MINN_REAL(1e-6));
    /* A resting cell's voltage is still, while the current sensor's bias moves the model. */
    const bool may_rest = minn_abs(sample->current_A) < (2 * filter->tuning.current_bias_A);
    trust->flags |=
        minn_flag(minn_is_stuck(filter, sample, may_rest ? 0 : modelled_V), MINN_VOLTAGE_FAULT);
    filter->notes += (agreed < MINN_SAMPLE_COUNT) ? 1u : 0u;
    watch->reading_V = sample->voltage_V;
    minn_trust_reading(watch, sample);
    return (minn_abs(watch->frozen_V) > (MINN_REAL(0.5) * MINN_LEAST_JUMP_V)) ? MINN_READING_SUSPECT
                                                                              : MINN_READING_GOOD;
}

#endif
