/* SPDX-License-Identifier: MIT */
/* Private: the mathematics of the SOC estimate.
 *
 * A model's error changes slowly, so a thousand samples say little more than one, and a plain
 * Kalman filter grows sure of a wrong SOC. Here the estimate is the product of two Gaussians:
 *
 *   - the recent evidence: what the last 15 s of voltage say, counted as one measurement. It is
 *     renewed all the time, so a bad start leaves no trace.
 *   - the slow estimate: a Kalman filter of SOC and sensor bias. It counts charge, and absorbs the
 *     recent evidence only as fast as the model's error becomes a new one.
 */
#ifndef MINN_SOC_FILTER_H
#define MINN_SOC_FILTER_H

#include "minn_soc_line.h"

#define MINN_RECENT_S MINN_REAL(15.0)
/* The model's error is a new one after this much charge, or after this long. */
#define MINN_ERROR_MEMORY_SOC MINN_REAL(0.2)
#define MINN_ERROR_MEMORY_S MINN_REAL(14400.0)
#define MINN_BIAS_MEMORY_S MINN_REAL(400000.0)
#define MINN_LOAD_ERROR MINN_REAL(0.15)        /* of the overpotential */
#define MINN_CURVE_ERROR_SOC MINN_REAL(0.01)   /* of the place of a steep part of the OCV */
#define MINN_COUNTING_VARIANCE MINN_REAL(1e-4) /* of SOC, for each whole charge that is moved */
#define MINN_HYSTERESIS_SOC MINN_REAL(0.1)     /* this much charge decides the branch */
#define MINN_POLARISATION_S MINN_REAL(300.0)   /* an earlier load fades in about this time */
#define MINN_WIDEST_SLOPE_SOC MINN_REAL(0.15)  /* with more doubt than this, any voltage is used */
#define MINN_GUESS_VARIANCE MINN_REAL(0.09)
#define MINN_KNOWN_VARIANCE MINN_REAL(0.0025) /* below this, SOC is more than a guess */
#define MINN_LEAST_VARIANCE MINN_REAL(1e-8)
#define MINN_OUTLIER_DEVIATIONS MINN_REAL(5.0)  /* a voltage this far out is left out */
#define MINN_SURPRISE_DEVIATIONS MINN_REAL(3.0) /* if voltages stay this far out */
#define MINN_SURPRISE_S MINN_REAL(60.0)         /* for this long, SOC becomes a guess again */

/* A measured voltage, and what the model makes of it. */
typedef struct {
    minn_real residual_V;  /* measured less modelled */
    minn_real model_V2;    /* the variance of the model's voltage */
    minn_real deviation_V; /* of the residual, were SOC right */
    minn_real curve_soc;   /* how far off the model may place a steep part of the OCV */
    minn_real reach;       /* two deviations of SOC */
    minn_real above_V;     /* how far the OCV moves over that reach, each way */
    minn_real below_V;
} minn_evidence;

static inline bool minn_filter_is_started(const minn_filter *filter)
{
    return (filter != NULL) && (filter->estimate.slow_variance > 0);
}

static inline minn_real minn_soc_variance(const minn_soc_estimate *estimate)
{
    return estimate->slow_variance / (1 + (estimate->recent_precision * estimate->slow_variance));
}

static inline void minn_make_soc_a_guess(minn_soc_estimate *estimate)
{
    estimate->slow_variance = MINN_GUESS_VARIANCE;
    estimate->slow_soc = 0;
    estimate->covariance = 0;
    estimate->recent_precision = 0;
    estimate->surprised_s = 0;
}

static inline void minn_add_soc_variance(minn_soc_estimate *estimate, minn_real variance)
{
    estimate->slow_variance =
        minn_clip(estimate->slow_variance + variance, MINN_LEAST_VARIANCE, MINN_GUESS_VARIANCE);
}

/* Moves a share of the recent evidence into the slow estimate. Their product stays as it is. */
static inline void minn_absorb_evidence(minn_soc_estimate *estimate, minn_real share)
{
    const minn_real precision = share * estimate->recent_precision;
    const minn_real kept = 1 / (1 + (precision * estimate->slow_variance));
    const minn_real pull = -share * kept * estimate->slow_soc / minn_soc_variance(estimate);
    estimate->slow_soc += estimate->slow_variance * pull;
    estimate->bias_A += estimate->covariance * pull;
    estimate->bias_variance -= precision * kept * minn_square(estimate->covariance);
    estimate->covariance *= kept;
    estimate->slow_variance *= kept;
    estimate->recent_precision -= precision;
}

/* The time update. `soc_per_A` is how far an ampere moves SOC in this step. */
static inline void minn_count_charge(minn_filter *filter, minn_real soc_per_A, minn_real current_A,
                                     minn_real duration_s)
{
    minn_soc_estimate *const estimate = &filter->estimate;
    const minn_real moved = minn_abs(soc_per_A * current_A);
    const minn_real age =
        (moved * (1 / MINN_ERROR_MEMORY_SOC)) + (duration_s * (1 / MINN_ERROR_MEMORY_S));
    minn_absorb_evidence(estimate, age / (1 + age));

    const minn_real drift = soc_per_A * estimate->bias_variance;
    minn_add_soc_variance(estimate, (MINN_COUNTING_VARIANCE * moved) +
                                        (soc_per_A * ((2 * estimate->covariance) + drift)));
    estimate->covariance += drift;
    const minn_real learned = minn_square(filter->tuning.current_bias_A) - estimate->bias_variance;
    estimate->bias_variance += learned * duration_s * (1 / MINN_BIAS_MEMORY_S);

    filter->start.hysteresis_V *= minn_max(1 - (moved * (1 / MINN_HYSTERESIS_SOC)), 0);
    filter->start.polarisation_V *= 1 - (duration_s * (1 / MINN_POLARISATION_S));
    if ((filter->start.hysteresis_V + filter->start.polarisation_V) < MINN_REAL(1e-5)) {
        /* Subnormal numbers are slow on some processors. */
        filter->start.hysteresis_V = 0;
        filter->start.polarisation_V = 0;
    }
}

static inline minn_real minn_overpotential_V(const minn_workspace *work, const minn_soc_line *line)
{
    return work->readings.voltage_V - minn_surface_ocv_V(line->ocp_V);
}

/* Compares a voltage with the step in `work`. */
static inline void minn_weigh_voltage(minn_evidence *seen, const minn_filter *filter,
                                      const minn_workspace *work, const minn_soc_line *line,
                                      minn_real voltage_V)
{
    /* Where a learned correction has faded, the model's error is up to three times as large. */
    const minn_real own_V =
        filter->tuning.model_error_V * (1 + (2 * MINN_UNFAMILIAR(&work->readings)));
    seen->residual_V = voltage_V - work->readings.voltage_V;
    seen->model_V2 = minn_square(own_V) +
                     minn_square(MINN_LOAD_ERROR * minn_overpotential_V(work, line)) +
                     minn_square(filter->start.hysteresis_V + filter->start.polarisation_V);
    seen->deviation_V = minn_sqrt(seen->model_V2 + minn_square(filter->tuning.voltage_noise_V));
    /* SOC is counted from full, so an error of capacity adds most near empty. */
    seen->curve_soc = MINN_CURVE_ERROR_SOC * (2 - minn_clip(work->readings.soc, 0, 1));
    seen->reach =
        minn_min(2 * minn_sqrt(minn_soc_variance(&filter->estimate)), MINN_WIDEST_SLOPE_SOC);
    seen->above_V = minn_max(minn_ocv_change_V(line, seen->reach), 0);
    seen->below_V = minn_max(-minn_ocv_change_V(line, -seen->reach), 0);
}

/* How much of the residual an error of two deviations in SOC would explain. */
static inline minn_real minn_explained_V(const minn_evidence *seen)
{
    return (seen->residual_V > 0) ? seen->above_V : seen->below_V;
}

/* Whether to use this voltage. A lasting surprise shows that it is the SOC that is wrong. */
static inline bool minn_accept_voltage(minn_soc_estimate *estimate, const minn_evidence *seen,
                                       minn_real span_s)
{
    const minn_real excess_V = (seen->reach < MINN_WIDEST_SLOPE_SOC)
                                   ? (minn_abs(seen->residual_V) - (2 * minn_explained_V(seen)))
                                   : 0;
    const bool is_surprised = minn_max(excess_V, minn_abs(estimate->offset_V)) >
                              (MINN_SURPRISE_DEVIATIONS * seen->deviation_V);
    estimate->surprised_s = minn_max(estimate->surprised_s + (is_surprised ? span_s : -span_s), 0);
    if (estimate->surprised_s > MINN_SURPRISE_S) {
        minn_make_soc_a_guess(estimate);
        return false;
    }
    return excess_V <= (MINN_OUTLIER_DEVIATIONS * seen->deviation_V);
}

/* The measurement update, for a sample that is `share` of the recent evidence. Returns the change
 * of SOC. */
static inline minn_real minn_take_voltage(minn_filter *filter, const minn_evidence *seen,
                                          minn_real share)
{
    minn_soc_estimate *const estimate = &filter->estimate;
    /* The flatter side says how much is known, so that a plateau's edge gives no false certainty.
     * A large residual shows a large error of the model, and counts for less. */
    const minn_real slope_V = minn_min(seen->above_V, seen->below_V) / seen->reach;
    const minn_real shown_V2 = minn_min(minn_square(seen->residual_V), 4 * seen->model_V2);
    const minn_real error_V2 = seen->model_V2 +
                               (share * minn_square(filter->tuning.voltage_noise_V)) + shown_V2 +
                               minn_square(seen->curve_soc * slope_V);
    const minn_real precision = minn_square(slope_V) / error_V2;
    const minn_real least_V = (MINN_REAL(0.5) * minn_abs(seen->residual_V)) + MINN_REAL(1e-6);
    const minn_real implied =
        seen->reach * seen->residual_V / minn_max(minn_explained_V(seen), least_V);
    estimate->recent_precision += share * (precision - estimate->recent_precision);
    const minn_real pull = (precision * implied) + (estimate->slow_soc / estimate->slow_variance);
    return share * pull * minn_soc_variance(estimate);
}

#endif
