/* SPDX-License-Identifier: MIT */
/* Optional: corrects a cell's SOC from its measured voltage, watches the sensors, and tells the
 * limits how far the real cell may be from the model. */
#include "minn.h"

#include "minn_past_load.h"
#include "minn_witnesses.h"

#define UNCONFIRMED_S MINN_REAL(60.0) /* without a voltage for this long, SOC is only counted */
#define LONGEST_SILENCE_S MINN_REAL(3600.0)
#define CAPACITY_DOUBT MINN_REAL(0.1)     /* of a cell whose voltage cannot be used */
#define COUNTING_SLACK MINN_REAL(0.03)    /* of the charge moved: what counting may honestly miss */
#define FIRST_RESPONSE MINN_REAL(0.1)     /* until one has been measured */
#define SELF_DISCHARGE_HZ MINN_REAL(1e-8) /* a deviation of SOC: 2.6 % a month */
#define RELAXATION_S MINN_REAL(3600.0)    /* a longer rest changes the gradients little more */
#define PAST_DOUBT MINN_REAL(9.0)         /* three deviations, as a variance */
#define LEAPS 2
#define LEAP_BISECTIONS 10

minn_status minn_init_filter(minn_filter *filter, const minn_tuning *tuning, minn_real soc_std)
{
    static const minn_tuning default_tuning = MINN_DEFAULT_TUNING;
    const minn_tuning *const chosen = (tuning != NULL) ? tuning : &default_tuning;
    if ((filter == NULL) || !minn_within(soc_std, MINN_REAL(1e-4), 1) ||
        !minn_within(chosen->voltage_noise_V, 0, 1) ||
        !minn_within(chosen->model_error_V, MINN_REAL(1e-4), 1) ||
        !minn_within(chosen->current_bias_A, 0, MINN_NOMINAL_CAPACITY_AH)) {
        return MINN_BAD_INPUT;
    }
    const minn_filter fresh = {
        .tuning = *chosen,
        .estimate = {.slow_variance = minn_min(minn_square(soc_std), MINN_GUESS_VARIANCE),
                     .bias_variance = minn_square(chosen->current_bias_A),
                     .silent_s = LONGEST_SILENCE_S},
        .start = {.hysteresis_V = MINN_HYSTERESIS_V}};
    *filter = fresh;
    return MINN_OK;
}

/* One call of minn_estimate: the step is in `work`, and the cell does not have it yet. */
typedef struct {
    minn_state *cell;
    minn_filter *filter;
    minn_workspace *work;
    minn_soc_line line;
} update;

static void correct_soc(update *now, minn_real wanted)
{
    const minn_real shift = minn_allowed_shift(&now->cell->ageing, now->work->readings.soc, wanted);
    const minn_real before_V = now->work->readings.voltage_V;
    minn_shift_soc(now->work, &now->line, shift);
    now->filter->estimate.slow_soc -= shift;
    now->filter->watch.residual_V -= now->work->readings.voltage_V - before_V;
    if (minn_has(now->filter->notes, MINN_SOC_SETTLED)) {
        now->cell->trust.doubt.counted_soc -= shift;
    }
}

/* A sensor may have been wrong for a while before it was caught, so what the voltage has done to
 * SOC is undone. If the voltage has never moved, all that it said is doubted. */
static void fall_back_on_counting(update *now)
{
    minn_soc_estimate *const estimate = &now->filter->estimate;
    const minn_real counted_soc = now->cell->trust.doubt.counted_soc;
    const bool never_moved = minn_has(now->cell->trust.flags, MINN_VOLTAGE_FAULT) &&
                             !minn_has(now->filter->notes, MINN_VOLTAGE_ALIVE);
    const minn_real variance = never_moved ? MINN_GUESS_VARIANCE : minn_soc_variance(estimate);
    correct_soc(now, counted_soc);
    minn_make_soc_a_guess(estimate);
    estimate->slow_variance = variance;
    minn_add_soc_variance(estimate, minn_square(MINN_REAL(0.5) * counted_soc));
    now->cell->trust.doubt.counted_soc = 0;
}

/* Holds the first voltages against a SOC that was given as known, or restored. A restored cell
 * that does not fit may have relaxed while the power was off. After three misfits it is a guess. */
static bool check_first_voltage(update *now, const minn_evidence *seen)
{
    minn_filter *const filter = now->filter;
    minn_trust *const trust = &now->cell->trust;
    const uint32_t mismatches = filter->notes & MINN_MISMATCH_COUNT;
    const bool fits = (minn_soc_variance(&filter->estimate) > MINN_KNOWN_VARIANCE) ||
                      (minn_abs(seen->residual_V) <=
                       (minn_explained_V(seen) + (MINN_SURPRISE_DEVIATIONS * seen->deviation_V)));
    if (fits) {
        filter->notes = (filter->notes & ~MINN_MISMATCH_COUNT) | MINN_SOC_CHECKED;
        trust->flags &= ~MINN_AWAITS_VOLTAGE;
        return true;
    }
    if ((mismatches == 0u) && minn_has(trust->flags, MINN_AWAITS_VOLTAGE)) {
        minn_relax(&now->work->next, &now->cell->ageing, now->work->readings.soc);
        minn_advance(now->work, &now->work->next, 0);
        filter->start.hysteresis_V = MINN_HYSTERESIS_V;
        filter->notes &= ~MINN_SAMPLE_COUNT;
    }
    trust->flags |= MINN_AWAITS_VOLTAGE;
    filter->notes += MINN_ONE_MISMATCH;
    if (mismatches == (2u * MINN_ONE_MISMATCH)) {
        minn_make_soc_a_guess(&filter->estimate);
        filter->notes &= ~(MINN_SOC_SETTLED | MINN_VOLTAGE_ALIVE);
        trust->doubt.counted_soc = 0;
    }
    return false;
}

/* Takes a guess straight to the nearest SOC that fits the voltage, as the filter's own steps are
 * short and the first limit must already be right. */
static void leap_to_voltage(update *now, minn_evidence *seen, minn_real voltage_V)
{
    minn_real last = 0;
    for (int32_t leap = 0; (leap < LEAPS) && (minn_abs(seen->residual_V) > (2 * seen->deviation_V));
         ++leap) {
        const minn_real excess_V = minn_abs(seen->residual_V) - now->filter->tuning.model_error_V;
        const minn_real most = minn_allowed_shift(&now->cell->ageing, now->work->readings.soc,
                                                  (seen->residual_V > 0) ? 2 : -2);
        /* A leap under load can saturate the model, whose voltage then says only to go back. */
        const minn_real back = -MINN_REAL(0.5) * last;
        last = minn_shift_for(&now->line, excess_V, ((most * back) > 0) ? back : most,
                              LEAP_BISECTIONS);
        correct_soc(now, last);
        now->filter->estimate.slow_soc = 0;
        /* The overpotential is another at the new SOC. */
        minn_advance(now->work, &now->work->next, 0);
        minn_weigh_voltage(seen, now->filter, now->work, &now->line, voltage_V);
        now->filter->watch.residual_V = seen->residual_V;
    }
}

/* Returns false if the voltage cannot be explained. */
static bool use_voltage(update *now, minn_evidence *seen, minn_real voltage_V, minn_real span_s)
{
    minn_filter *const filter = now->filter;
    minn_soc_estimate *const estimate = &filter->estimate;
    const bool is_first = !minn_has(filter->notes, MINN_SOC_CHECKED) ||
                          minn_has(now->cell->trust.flags, MINN_AWAITS_VOLTAGE);
    if (is_first && !check_first_voltage(now, seen)) {
        return false;
    }
    const bool is_settled = minn_has(filter->notes, MINN_SOC_SETTLED);
    if (!is_settled && ((filter->notes & MINN_SAMPLE_COUNT) == 1u) &&
        (estimate->recent_precision > 0) && (estimate->slow_variance > MINN_KNOWN_VARIANCE)) {
        estimate->recent_precision = 0; /* the readings before this one did not agree with it */
        minn_weigh_voltage(seen, filter, now->work, &now->line, voltage_V);
    }
    if (!is_settled && !(estimate->recent_precision > 0) &&
        (estimate->slow_variance > MINN_KNOWN_VARIANCE)) {
        leap_to_voltage(now, seen, voltage_V);
    }
    if (!minn_accept_voltage(estimate, seen, span_s)) {
        return false;
    }
    const minn_real share = span_s / (span_s + MINN_RECENT_S);
    correct_soc(now, minn_take_voltage(filter, seen, share));
    estimate->offset_V += share * (voltage_V - now->work->readings.voltage_V - estimate->offset_V);
    filter->notes |= minn_flag(((filter->notes & MINN_SAMPLE_COUNT) == MINN_SAMPLE_COUNT) &&
                                   (minn_soc_variance(estimate) < MINN_KNOWN_VARIANCE),
                               MINN_SOC_SETTLED);
    return true;
}

/* `silent_s` includes this step. Returns false if the voltage cannot be explained. */
static bool measure(update *now, minn_real reading_V, minn_real current_A, minn_real duration_s)
{
    minn_filter *const filter = now->filter;
    minn_trust *const trust = &now->cell->trust;
    const minn_readings *const readings = &now->work->readings;
    const minn_real span_s = filter->estimate.silent_s;
    const minn_real voltage_V = minn_clip(reading_V, 0, 2 * MINN_MAX_VOLTAGE_V);
    const bool is_new = !minn_has(filter->notes, MINN_SAMPLE_COUNT | MINN_SOC_CHECKED);
    if (is_new) {
        /* A cell that starts under load was probably under load before. */
        const minn_real load_V = minn_abs(minn_overpotential_V(now->work, &now->line));
        filter->start.polarisation_V = minn_max(minn_min(MINN_REAL(0.5) * load_V, MINN_REAL(0.03)),
                                                filter->start.polarisation_V);
        trust->doubt.response = FIRST_RESPONSE;
        const bool is_guess = filter->estimate.slow_variance > MINN_KNOWN_VARIANCE;
        const minn_past_load past = {is_guess ? MINN_PAST_WATCH_S : 0, 0, 0};
        filter->past = past;
    }
    minn_evidence seen;
    minn_weigh_voltage(&seen, filter, now->work, &now->line, voltage_V);

    const minn_real steeper_V = minn_max(seen.above_V, seen.below_V) + MINN_REAL(1e-9);
    const minn_status disturbances =
        MINN_INTERRUPTED | MINN_AWAITS_VOLTAGE | MINN_TEMPERATURE_SUSPECT;
    const minn_sample sample = {
        .voltage_V = voltage_V,
        .residual_V = seen.residual_V,
        .span_s = span_s,
        .soc_per_s = minn_abs(current_A) * minn_soc_per_C(&now->cell->ageing),
        .flatness = minn_min(seen.above_V, seen.below_V) / steeper_V,
        .current_A = current_A,
        .soc = readings->soc,
        .follows_on = !minn_has(trust->flags, disturbances) && !(readings->overflow > 0),
        .is_depleted = readings->lowest_concentration < MINN_DEPLETED_CONCENTRATION,
    };
    const minn_real earlier_V = filter->watch.residual_V;
    const minn_verdict verdict = minn_watch_voltage(filter, trust, &sample);
    if (filter->past.left_s > 0) {
        minn_note_drift(&filter->past, filter->watch.residual_V - earlier_V);
    }
    trust->flags &= ~MINN_INTERRUPTED;

    /* A sample also stands for the gap before it, or a sparse log would be slow to correct SOC. */
    const minn_real weight_s = minn_max(minn_min(span_s, MINN_RECENT_S), duration_s);
    const bool is_explained = (verdict == MINN_READING_GOOD) &&
                              !minn_has(trust->flags, MINN_FAULTS) &&
                              use_voltage(now, &seen, voltage_V, weight_s);
    if ((verdict != MINN_READING_ODD) && minn_voltage_is_possible(voltage_V)) {
        const minn_real residual_V = voltage_V - readings->voltage_V;
        trust->doubt.gap_V +=
            (residual_V - trust->doubt.gap_V) * span_s / (span_s + MINN_REAL(0.5));
    }
    trust->doubt.leeway_V = 2 * seen.deviation_V;
    filter->estimate.silent_s = 0;
    return is_explained || minn_has(trust->flags, MINN_FAULTS);
}

/* Limits must hold both if the voltage is right and if the count of charge is. The count's claim
 * fades as fast as an honest error of the current sensor could explain the difference. */
static void update_doubt(update *now, minn_real soc_per_A, minn_real current_A)
{
    minn_trust *const trust = &now->cell->trust;
    const minn_filter *const filter = now->filter;
    const bool is_unconfirmed = filter->estimate.silent_s > UNCONFIRMED_S;
    minn_real counted_soc = trust->doubt.counted_soc + trust->missed_soc;
    if (is_unconfirmed || minn_has(trust->flags, MINN_FAULTS)) {
        counted_soc -= CAPACITY_DOUBT * soc_per_A * current_A;
    } else {
        const minn_real slack =
            soc_per_A * (filter->tuning.current_bias_A + (COUNTING_SLACK * minn_abs(current_A)));
        /* Near empty, so little charge moves the voltage that the slack would hide a stuck one. */
        const bool is_nearly_empty = minn_is_nearly_empty(filter->watch.reading_V);
        counted_soc -= minn_clip(counted_soc, is_nearly_empty ? 0 : -slack, slack);
    }
    trust->doubt.counted_soc =
        minn_clip(counted_soc, -MINN_MOST_COUNTED_SOC, MINN_MOST_COUNTED_SOC);
    trust->doubt.soc = 2 * minn_sqrt(minn_soc_variance(&filter->estimate));
    trust->missed_soc = 0;
    trust->flags = (trust->flags & ~((minn_status)MINN_STALE | (minn_status)MINN_UNCONFIRMED)) |
                   minn_flag(is_unconfirmed, MINN_UNCONFIRMED);
}

static void follow_faults(update *now, minn_real duration_s)
{
    minn_filter *const filter = now->filter;
    const minn_status faults = now->cell->trust.flags & MINN_FAULTS;
    const bool counts_only = minn_has(filter->notes, MINN_COUNTS_ONLY);
    if ((faults != MINN_OK) && !counts_only) {
        fall_back_on_counting(now);
    }
    minn_note(filter, MINN_COUNTS_ONLY, faults != MINN_OK);
    if (minn_has(faults, MINN_CURRENT_FAULT)) {
        /* The real current could be anything, so the deviation of SOC grows at 1C. */
        const minn_real growth = duration_s * (MINN_NOMINAL_CAPACITY_AH / MINN_CAPACITY_C);
        const minn_real deviation = minn_sqrt(filter->estimate.slow_variance);
        minn_add_soc_variance(&filter->estimate, growth * ((2 * deviation) + growth));
    }
}

/* At the end of the watch, what the voltage has said of SOC so far is doubted by as much as the
 * past load explains. The filter then finds the new SOC by itself. */
static void follow_past_load(minn_state *cell, minn_filter *filter, minn_workspace *work,
                             minn_real duration_s)
{
    minn_past_load *const past = &filter->past;
    const minn_outputs before = cell->outputs;
    past->charge_C += before.current_A * minn_min(duration_s, past->left_s);
    past->left_s = minn_max(past->left_s - duration_s, 0);
    if ((past->left_s > 0) || minn_has(cell->trust.flags, MINN_FAULTS | MINN_UNCONFIRMED)) {
        return;
    }
    minn_find_past_load(cell, filter, work);
    if (!(work->readings.overflow > 0) &&
        !minn_has(minn_commit(cell, work, before.current_A, before.temperature_C), MINN_REFUSED)) {
        minn_soc_estimate *const estimate = &filter->estimate;
        const minn_real moved_V = cell->outputs.voltage_V - before.voltage_V;
        const minn_real variance = minn_square(moved_V / MINN_OCV_SLOPE_V);
        filter->watch.residual_V -= moved_V;
        estimate->recent_precision /= 1 + (estimate->recent_precision * variance);
        minn_add_soc_variance(estimate, PAST_DOUBT * variance);
    }
}

minn_status minn_estimate(minn_state *cell, minn_filter *filter, minn_workspace *work,
                          minn_real current_A, minn_real temperature_C, minn_real voltage_V,
                          minn_real duration_s)
{
    const minn_status unusable = minn_check_cell(cell);
    if (unusable != MINN_OK) {
        return unusable;
    }
    if (!minn_filter_is_started(filter) || (work == NULL) ||
        !minn_within(duration_s, 0, MINN_MAX_STEP_S)) {
        return minn_refuse_step(cell, MINN_BAD_INPUT, current_A, duration_s);
    }
    /* An invalid input is refused until its sensor's fault has latched, and replaced after that. */
    minn_real sensed_A = current_A;
    minn_real sensed_C = temperature_C;
    const minn_status invalid =
        minn_replace_invalid(cell, &filter->invalid_s, &sensed_A, &sensed_C, duration_s);
    if (minn_has(invalid, ~cell->trust.flags)) {
        return minn_refuse_step(cell, MINN_BAD_INPUT, current_A, duration_s);
    }
    const minn_real true_A = sensed_A - filter->estimate.bias_A;
    minn_predict(cell, work, true_A, sensed_C, duration_s);
    const minn_real finite_if_all_is = work->readings.voltage_V + work->readings.overflow;
    if (!minn_within(finite_if_all_is, -MINN_REAL(1e9), MINN_REAL(1e9))) {
        return minn_refuse_step(cell, MINN_NOT_FINITE, current_A, duration_s);
    }

    if (minn_has(filter->notes, MINN_COUNTS_ONLY) && !minn_has(cell->trust.flags, MINN_FAULTS)) {
        /* The faults were cleared, so the readings may now differ from all earlier ones. */
        filter->notes &= ~(MINN_SAMPLE_COUNT | MINN_SOC_CHECKED | MINN_HAS_TEMPERATURE);
    }
    if (minn_has(cell->trust.flags, MINN_AWAITS_VOLTAGE)) {
        filter->notes &= ~MINN_HAS_TEMPERATURE;
    }
    update now = {.cell = cell, .filter = filter, .work = work};
    const minn_real soc_per_C = minn_soc_per_C(&cell->ageing);
    minn_find_soc_line(&now.line, &work->terms, &work->next);
    minn_count_charge(filter, duration_s * soc_per_C, true_A, duration_s);
    filter->estimate.silent_s = minn_min(filter->estimate.silent_s + duration_s, LONGEST_SILENCE_S);
    minn_watch_temperature(filter, &cell->trust, sensed_C,
                           minn_min(filter->estimate.silent_s, MINN_MAX_STEP_S), duration_s);
    const bool is_missing = voltage_V != voltage_V;
    const bool is_explained = is_missing || measure(&now, voltage_V, true_A, duration_s);
    minn_watch_current(&filter->watch, true_A, work->readings.soc, !is_missing, duration_s);
    follow_faults(&now, duration_s);
    update_doubt(&now, duration_s * soc_per_C, true_A);

    const minn_status status = minn_commit(cell, work, true_A, sensed_C);
    if (minn_has(status, MINN_REFUSED)) {
        return minn_refuse_step(cell, status, current_A, duration_s);
    }
    if (filter->past.left_s > 0) {
        follow_past_load(cell, filter, work, duration_s);
    }
    cell->outputs.status |=
        minn_flag(!is_explained, MINN_VOLTAGE_UNEXPLAINED) | (cell->trust.flags & MINN_FAULTS);
    return cell->outputs.status;
}

minn_status minn_estimate_pack(minn_state *cells, minn_filter *filters, size_t count,
                               minn_workspace *work, minn_real current_A,
                               const minn_real *temperatures_C, const minn_real *voltages_V,
                               minn_real duration_s)
{
    if ((cells == NULL) || (filters == NULL) || (temperatures_C == NULL) || (voltages_V == NULL)) {
        return MINN_BAD_INPUT;
    }
    const bool has_witnesses = count >= MINN_FEWEST_WITNESSES;
    minn_status status = MINN_OK;
    if (has_witnesses) {
        minn_compare_temperatures(cells, filters, count, temperatures_C);
    }
    for (size_t k = 0u; k < count; ++k) {
        status |= minn_estimate(&cells[k], &filters[k], work, current_A, temperatures_C[k],
                                voltages_V[k], duration_s);
    }
    if (has_witnesses) {
        minn_compare_voltages(cells, filters, count);
    }
    return status;
}

minn_status minn_resume(minn_state *cell, minn_filter *filter, minn_workspace *work,
                        minn_real off_s)
{
    const minn_status unusable = minn_check_cell(cell);
    if (unusable != MINN_OK) {
        return unusable;
    }
    if ((work == NULL) || !minn_within(off_s, 0, MINN_REAL(1e10))) {
        return MINN_BAD_INPUT;
    }
    const minn_real rest_s = minn_min(off_s, RELAXATION_S);
    const int32_t pieces = minn_pieces(minn_min(rest_s, MINN_MAX_STEP_S));
    minn_model_conditions(&work->terms, &cell->ageing, 0, cell->outputs.temperature_C);
    for (int32_t piece = 0; piece < pieces; ++piece) {
        /* The pieces grow, as the fast gradients fade first. */
        const minn_real share = ((2 * (minn_real)piece) + 1) / minn_square((minn_real)pieces);
        minn_advance(work, (piece > 0) ? &work->next : &cell->interior, share * rest_s);
    }
    const minn_status status = minn_commit(cell, work, 0, cell->outputs.temperature_C);
    if (minn_has(status, MINN_REFUSED)) {
        return status;
    }
    const minn_real lost_soc = minn_min(SELF_DISCHARGE_HZ * off_s, 1);
    cell->trust.flags |= MINN_INTERRUPTED;
    cell->trust.doubt.gap_V *= 1 - (rest_s / RELAXATION_S);
    if (filter != NULL) {
        const minn_real age = off_s * (1 / MINN_ERROR_MEMORY_S);
        minn_absorb_evidence(&filter->estimate, age / (1 + age));
        minn_add_soc_variance(&filter->estimate, minn_square(lost_soc));
        filter->notes &= ~MINN_HAS_TEMPERATURE;
        filter->estimate.silent_s = minn_min(filter->estimate.silent_s + off_s, LONGEST_SILENCE_S);
    } else {
        cell->trust.missed_soc -= lost_soc;
    }
    cell->outputs.status |= cell->trust.flags & MINN_FAULTS;
    return cell->outputs.status;
}

minn_belief minn_read_belief(const minn_filter *filter)
{
    minn_belief belief = {1, 0, 0};
    if (minn_filter_is_started(filter)) {
        belief.soc_std = minn_sqrt(minn_soc_variance(&filter->estimate));
        belief.current_bias_A = filter->estimate.bias_A;
        belief.voltage_offset_V = filter->estimate.offset_V;
    }
    return belief;
}
