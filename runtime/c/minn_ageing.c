/* SPDX-License-Identifier: MIT */
/* Optional: tracks a cell's capacity and resistance, and gives the model the ageing that fits.
 *
 * Graphite's OCP has several steps, and a Kalman filter that has taken one for another never finds
 * its way back. So two filters run: one starts from the model's ageing, and its rival from a cell
 * that has lost much more lithium. The one that fits the voltage better leads.
 */
#include "minn.h"

#include "minn_balance.h"

#define LEADER 0
#define RIVAL 1
#define RIVAL_LOSS MINN_REAL(0.15)    /* of lithium, at the start */
#define CLEARLY_BETTER MINN_REAL(0.6) /* the rival's misfit over the leader's */

#define UPDATE_S MINN_REAL(600.0) /* the longest time between two updates */
#define START_SOC MINN_REAL(0.1)  /* a deviation, beside the estimator's own */
/* The share of capacity by which a volt of the model's error moves it. That error is the same in
 * every cycle, so it never averages out. */
#define CAPACITY_ERROR_PER_V MINN_REAL(1.0)
#define BISECTIONS 14
#define REFERENCE_C MINN_REAL(25.0) /* capacity is given at this temperature */

/* How much charge would take a relaxed cell to this voltage, or to an electrode's end. */
static minn_real charge_to_C(const minn_terms *terms, const minn_real *unknowns,
                             minn_real voltage_V)
{
    const minn_real anode_C = MINN_ANODE_C / unknowns[MINN_ANODE_CROWDING];
    const minn_real cathode_C = MINN_CATHODE_C / unknowns[MINN_CATHODE_CROWDING];
    minn_real low_C =
        minn_max(-unknowns[MINN_ANODE] * anode_C, (unknowns[MINN_CATHODE] - 1) * cathode_C);
    minn_real high_C =
        minn_min((1 - unknowns[MINN_ANODE]) * anode_C, unknowns[MINN_CATHODE] * cathode_C);
    for (int32_t i = 0; i < BISECTIONS; ++i) {
        const minn_real middle_C = MINN_REAL(0.5) * (low_C + high_C);
        minn_real ocp_V[2];
        minn_model_open_circuit(terms, unknowns[MINN_ANODE] + (middle_C / anode_C),
                                unknowns[MINN_CATHODE] - (middle_C / cathode_C), ocp_V);
        if (minn_surface_ocv_V(ocp_V) < voltage_V) {
            low_C = middle_C;
        } else {
            high_C = middle_C;
        }
    }
    return MINN_REAL(0.5) * (low_C + high_C);
}

static minn_real capacity_Ah(const minn_terms *terms, const minn_real *unknowns)
{
    const minn_real between_C = charge_to_C(terms, unknowns, MINN_CELL_MAX_VOLTAGE_V) -
                                charge_to_C(terms, unknowns, MINN_CELL_MIN_VOLTAGE_V);
    return minn_max(between_C, 0) / 3600;
}

static void update_health(minn_tracker *tracker, const minn_state *cell, const minn_filter *filter,
                          minn_workspace *work)
{
    const minn_real nudge = MINN_REAL(0.01);
    minn_balance *const leader = &tracker->balances[LEADER];
    minn_real *const unknowns = leader->unknowns;
    minn_real gradient[MINN_TRACKED] = {0};
    minn_real product[MINN_TRACKED];
    minn_model_conditions(&work->terms, &cell->ageing, 0, REFERENCE_C);
    const minn_real found_Ah = capacity_Ah(&work->terms, unknowns);
    for (int32_t i = MINN_ANODE; i <= MINN_CATHODE_CROWDING; ++i) {
        const minn_real kept = unknowns[i];
        unknowns[i] = kept + nudge;
        gradient[i] = (capacity_Ah(&work->terms, unknowns) - found_Ah) / nudge;
        unknowns[i] = kept;
    }
    const minn_real error_V = filter->tuning.model_error_V;
    const minn_real lasting_Ah2 = minn_square(CAPACITY_ERROR_PER_V * error_V * found_Ah);
    const minn_real resistance_V2 =
        minn_max(leader->covariance[MINN_RESISTANCE][MINN_RESISTANCE], 0);
    tracker->health.capacity_Ah = found_Ah;
    tracker->health.capacity_std_Ah =
        minn_sqrt(minn_variance_along(leader, gradient, product) + lasting_Ah2);
    tracker->health.resistance_growth_ohm = unknowns[MINN_RESISTANCE] / MINN_ONE_C_A;
    tracker->health.resistance_std_ohm =
        minn_sqrt(resistance_V2 + minn_square(MINN_REAL(0.5) * error_V)) / MINN_ONE_C_A;
}

minn_status minn_init_tracker(minn_tracker *tracker, const minn_state *cell,
                              const minn_filter *filter, minn_workspace *work)
{
    const minn_status unusable = minn_check_cell(cell);
    if (unusable != MINN_OK) {
        return unusable;
    }
    if ((tracker == NULL) || (work == NULL) || !minn_filter_is_started(filter)) {
        return MINN_BAD_INPUT;
    }
    const minn_tracker fresh = {.lost_s = MINN_LATCH_S};
    *tracker = fresh;
    for (int32_t k = LEADER; k <= RIVAL; ++k) {
        minn_balance *const balance = &tracker->balances[k];
        minn_read_unknowns(cell, balance->unknowns);
        minn_add_ageing_variance(balance, 1);
        balance->covariance[MINN_BIAS][MINN_BIAS] =
            minn_square(filter->tuning.current_bias_A / MINN_ONE_C_A);
        balance->misfit = 1;
    }
    minn_real *const rival = tracker->balances[RIVAL].unknowns;
    minn_share_lithium(rival, (1 - RIVAL_LOSS) * minn_lithium_of(rival), rival[MINN_ANODE]);
    update_health(tracker, cell, filter, work);
    return MINN_OK;
}

/* After a time without a sound count of charge, takes SOC from the estimator. A full cell that has
 * less lithium than the model lacks it in the anode, and an empty one in the cathode. */
static void find_place(minn_tracker *tracker, const minn_state *cell, const minn_filter *filter)
{
    const minn_real soc = cell->outputs.soc;
    const minn_real modelled = minn_lithium_of(tracker->balances[LEADER].unknowns);
    for (int32_t k = LEADER; k <= RIVAL; ++k) {
        minn_balance *const balance = &tracker->balances[k];
        const minn_real lithium = minn_lithium_of(balance->unknowns);
        const minn_real window = MINN_ANODE_WINDOW + ((lithium - modelled) / MINN_ANODE_CAPACITY);
        minn_share_lithium(balance->unknowns, lithium, MINN_ANODE_EMPTY + (window * soc));
        minn_add_charge_variance(balance,
                                 minn_soc_variance(&filter->estimate) + minn_square(START_SOC));
    }
}

static void take_voltage(minn_tracker *tracker, const minn_state *cell, const minn_filter *filter,
                         minn_workspace *work)
{
    minn_balance_sample sample;
    minn_soc_line line;
    minn_read_unknowns(cell, sample.modelled);
    minn_model_conditions(&work->terms, &cell->ageing, cell->outputs.current_A,
                          cell->outputs.temperature_C);
    minn_find_soc_line(&line, &work->terms, &cell->interior);
    sample.terms = &work->terms;
    sample.lag[MINN_ANODE] = line.surface[MINN_ANODE] - sample.modelled[MINN_ANODE];
    sample.lag[MINN_CATHODE] = line.surface[MINN_CATHODE] - sample.modelled[MINN_CATHODE];
    sample.load_V = cell->outputs.voltage_V - minn_surface_ocv_V(line.ocp_V);
    sample.c_rate = cell->outputs.current_A / MINN_ONE_C_A;
    sample.voltage_V = filter->watch.reading_V;
    sample.model_V2 = minn_square(filter->tuning.model_error_V) +
                      minn_square(MINN_REAL(0.5) * MINN_LOAD_ERROR * sample.load_V) +
                      minn_square(filter->start.hysteresis_V + filter->start.polarisation_V);
    sample.noise_V2 = minn_square(filter->tuning.voltage_noise_V);

    minn_balance *const balances = tracker->balances;
    minn_correct_balance(&balances[LEADER], &sample);
    minn_correct_balance(&balances[RIVAL], &sample);
    if (balances[RIVAL].misfit < (CLEARLY_BETTER * balances[LEADER].misfit)) {
        minn_balance beaten;
        beaten = balances[LEADER];
        balances[LEADER] = balances[RIVAL];
        balances[RIVAL] = beaten;
    }
}

/* Gives the cell the leader's ageing, and moves SOC to keep the OCV as far as its slope allows. */
static void feed_back(const minn_tracker *tracker, minn_state *cell, minn_filter *filter,
                      minn_workspace *work)
{
    const minn_real *const now = tracker->balances[LEADER].unknowns;
    const minn_real most = MINN_REAL(0.5);
    const minn_ageing ageing = {minn_clip(1 - (minn_lithium_of(now) / MINN_LITHIUM), 0, most),
                                minn_clip(1 - (1 / now[MINN_ANODE_CROWDING]), 0, most),
                                minn_clip(1 - (1 / now[MINN_CATHODE_CROWDING]), 0, most),
                                minn_max(now[MINN_RESISTANCE], 0) / MINN_ONE_C_A};
    const minn_outputs before = cell->outputs;
    minn_soc_line line;
    minn_find_soc_line(&line, &work->terms, &cell->interior);
    const minn_real ocv_V = minn_surface_ocv_V(line.ocp_V);

    minn_copy_interior(&work->next, &cell->interior);
    minn_model_age(&cell->ageing, &ageing, cell->interior.x, work->next.x);
    minn_model_conditions(&work->terms, &ageing, before.current_A, before.temperature_C);
    minn_find_soc_line(&line, &work->terms, &work->next);
    const minn_real moved_V = minn_surface_ocv_V(line.ocp_V) - ocv_V;
    const minn_real furthest = minn_min(minn_abs(moved_V) / MINN_REAL(0.1), MINN_REAL(0.2));
    const minn_real most_soc =
        minn_allowed_shift(&ageing, before.soc, (moved_V > 0) ? -furthest : furthest);
    minn_shift_interior(&work->next, &line, minn_shift_for(&line, minn_abs(moved_V), most_soc, 8));
    minn_advance(work, &work->next, 0);

    if (!minn_has(minn_commit(cell, work, before.current_A, before.temperature_C), MINN_REFUSED)) {
        cell->ageing = ageing;
        cell->outputs.status = before.status;
        filter->watch.residual_V -= cell->outputs.voltage_V - before.voltage_V;
    }
}

minn_status minn_track_ageing(minn_state *cell, minn_filter *filter, minn_tracker *tracker,
                              minn_workspace *work, minn_real duration_s)
{
    const minn_status unusable = minn_check_cell(cell);
    if (unusable != MINN_OK) {
        return unusable;
    }
    if ((tracker == NULL) || (work == NULL) || !minn_filter_is_started(filter) ||
        !(tracker->balances[LEADER].unknowns[MINN_ANODE_CROWDING] > 0) ||
        !minn_within(duration_s, 0, MINN_MAX_STEP_S)) {
        return MINN_BAD_INPUT;
    }
    minn_count *const count = &tracker->count;
    const minn_real sensed_C = (cell->outputs.current_A + filter->estimate.bias_A) * duration_s;
    count->elapsed_s += duration_s;
    count->charge_C += sensed_C;
    count->throughput_C += minn_abs(sensed_C);

    /* The count is void after a fault or a contradicted record, or long without a voltage. */
    const minn_status flags = cell->trust.flags;
    const bool is_lost = minn_has(flags, MINN_FAULTS | MINN_AWAITS_VOLTAGE) ||
                         (count->throughput_C > MINN_CAPACITY_C) ||
                         (count->elapsed_s > MINN_REAL(1e5));
    const bool has_voltage =
        !(filter->estimate.silent_s > 0) && !(filter->watch.suspect_s > 0) &&
        !(filter->watch.excused_s > 0) && !minn_has(flags, MINN_STALE | MINN_TEMPERATURE_SUSPECT) &&
        !minn_has(cell->outputs.status, MINN_PARTICLE_SATURATED | MINN_ELECTROLYTE_DEPLETED);
    const minn_real due =
        (count->throughput_C / (MINN_UPDATE_SOC * MINN_CAPACITY_C)) + (count->elapsed_s / UPDATE_S);
    const bool was_lost = tracker->lost_s > 0;
    if (is_lost) {
        tracker->lost_s = MINN_LATCH_S;
    } else if (!has_voltage) {
        return MINN_OK;
    } else if (was_lost) {
        tracker->lost_s = minn_max(tracker->lost_s - minn_evidence_s(duration_s), 0);
        if (!(tracker->lost_s > 0)) {
            find_place(tracker, cell, filter);
            take_voltage(tracker, cell, filter, work);
        }
    } else if (due >= 1) {
        minn_move_balance(&tracker->balances[LEADER], count, filter->tuning.current_bias_A);
        minn_move_balance(&tracker->balances[RIVAL], count, filter->tuning.current_bias_A);
        take_voltage(tracker, cell, filter, work);
        feed_back(tracker, cell, filter, work);
        update_health(tracker, cell, filter, work);
    } else {
        return MINN_OK;
    }
    count->elapsed_s = 0;
    count->charge_C = 0;
    count->throughput_C = 0;
    return MINN_OK;
}

minn_health minn_read_health(const minn_tracker *tracker)
{
    const minn_health none = {0, 0, 0, 0};
    return (tracker != NULL) ? tracker->health : none;
}
