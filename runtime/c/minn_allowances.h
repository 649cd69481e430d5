/* SPDX-License-Identifier: MIT */
/* Private: what a limit allows for. It is found on the worst cell that fits what is known. */
#ifndef MINN_ALLOWANCES_H
#define MINN_ALLOWANCES_H

#include "minn_soc_line.h"

/* What the model's own error can cost, as a share of the current. */
#define MINN_CHARGE_ALLOWANCE MINN_REAL(0.015)
#define MINN_DISCHARGE_ALLOWANCE MINN_REAL(0.04)
#define MINN_UNSEEN_OFFSET_V MINN_REAL(0.025) /* a voltage sensor can be this far off unnoticed */
#define MINN_FADING_K MINN_REAL(10.0)   /* past the trained range, a limit falls to 0 over this */
#define MINN_FADING_SOC MINN_REAL(0.02) /* and over this */
#define MINN_FAULT_SHARE MINN_REAL(0.5)
#define MINN_OVERLOAD_SHARE MINN_REAL(0.8)
#define MINN_DEPLETED_SHARE MINN_REAL(0.95) /* less would make a load at the limit chatter */
#define MINN_UNFAMILIAR_SHARE MINN_REAL(0.9)
#define MINN_RECOVERY_SHARE MINN_REAL(0.05) /* for a cell whose model is unreliable */
#define MINN_SHIFT_BISECTIONS 6

/* One cell, in one direction. */
typedef struct {
    const minn_state *cell;
    minn_real sign;      /* of the change in SOC: 1 for charge, -1 for discharge */
    minn_status reasons; /* why `share` is under 1, or the doubt is large */
    minn_real share;     /* of the ceiling and of the model's limit, that may be offered */
    minn_real scale;     /* a trial's current over the one that is offered */
    minn_real temperature_C;
    minn_real soc_shift;
    minn_real voltage_V; /* kept clear of the voltage limit */
    minn_real plating_V; /* and of the plating margin */
    minn_soc_line line;
} minn_worst_case;

static inline void minn_derate(minn_worst_case *worst, minn_real share, minn_status reasons)
{
    if ((reasons != MINN_OK) && (share < 1)) {
        worst->share *= minn_max(share, 0);
        worst->reasons |= reasons;
    }
}

static inline void minn_derate_for_range(minn_worst_case *worst)
{
    const minn_outputs *const last = &worst->cell->outputs;
    const minn_real beyond_K = minn_max(MINN_MIN_TRAINED_TEMPERATURE_C - last->temperature_C,
                                        last->temperature_C - MINN_MAX_TRAINED_TEMPERATURE_C);
    minn_derate(worst, 1 - (beyond_K / MINN_FADING_K), MINN_OUTSIDE_TRAINED_RANGE);

    /* A current that leads back into the range of SOC is lowered later, and never to 0. */
    const minn_real top = MINN_MAX_TRAINED_SOC + minn_highest_soc(&worst->cell->ageing) - 1;
    const minn_real above = (last->soc - top) / MINN_FADING_SOC;
    const minn_real below = (MINN_MIN_TRAINED_SOC - last->soc) / MINN_FADING_SOC;
    const bool is_charge = worst->sign > 0;
    minn_derate(worst, 1 - (is_charge ? above : below), MINN_OUTSIDE_TRAINED_RANGE);
    minn_derate(worst, minn_max(2 - (is_charge ? below : above), MINN_RECOVERY_SHARE),
                MINN_OUTSIDE_TRAINED_RANGE);

    minn_derate(worst, MINN_OVERLOAD_SHARE,
                minn_flag(minn_is_overload(last->current_A), MINN_OUTSIDE_TRAINED_RANGE));
#if MINN_CAN_FADE
    /* At a trained current, this flag says that the learned correction has not seen the state. */
    if (minn_within(last->current_A, MINN_MIN_TRAINED_CURRENT_A, MINN_MAX_TRAINED_CURRENT_A)) {
        minn_derate(worst, MINN_UNFAMILIAR_SHARE, last->status & MINN_OUTSIDE_TRAINED_RANGE);
    }
#endif
    minn_derate(worst, MINN_DEPLETED_SHARE, last->status & MINN_ELECTROLYTE_DEPLETED);
    minn_derate(worst, MINN_RECOVERY_SHARE, last->status & MINN_PARTICLE_SATURATED);
}

static inline void minn_derate_for_sensors(minn_worst_case *worst)
{
    const minn_status flags = worst->cell->trust.flags;
    minn_derate(worst, 0, flags & (MINN_STALE | MINN_CURRENT_FAULT));
    minn_derate(worst, 0, minn_flag(minn_has(flags, MINN_AWAITS_VOLTAGE), MINN_UNCONFIRMED));
    minn_derate(worst, MINN_FAULT_SHARE, flags & MINN_VOLTAGE_FAULT);
    worst->reasons |= flags & MINN_UNCONFIRMED;

    if (minn_has(flags, MINN_TEMPERATURE_FAULT | MINN_TEMPERATURE_SUSPECT)) {
        /* The cell may be cold enough to plate at any current. */
        const bool has_latched = minn_has(flags, MINN_TEMPERATURE_FAULT);
        minn_derate(worst, (worst->sign > 0) ? 0 : MINN_FAULT_SHARE,
                    has_latched ? MINN_TEMPERATURE_FAULT : MINN_UNCONFIRMED);
        worst->temperature_C = minn_min(worst->temperature_C, MINN_MIN_TRAINED_TEMPERATURE_C);
    }
}

/* The part of the worst case that costs no evaluation of the model. */
static inline void minn_find_share(minn_worst_case *worst, const minn_state *cell, minn_real sign)
{
    worst->cell = cell;
    worst->sign = sign;
    worst->reasons = minn_check_cell(cell);
    worst->share = (worst->reasons == MINN_OK) ? 1 : 0;
    worst->temperature_C = cell->outputs.temperature_C;
    if (worst->reasons == MINN_OK) {
        minn_derate_for_range(worst);
        minn_derate_for_sensors(worst);
    }
}

/* The rest of it. Either the count of charge or the measured voltage may be the one that is right,
 * so SOC is moved as far as the worse of them says. */
static inline void minn_allow_for_doubt(minn_worst_case *worst, minn_workspace *work)
{
    const minn_state *const cell = worst->cell;
    const minn_doubt *const doubt = &cell->trust.doubt;
    const minn_real sign = worst->sign;
    const minn_real allowance = (sign > 0) ? MINN_CHARGE_ALLOWANCE : MINN_DISCHARGE_ALLOWANCE;
    const minn_real counted = minn_max(sign * (doubt->counted_soc + cell->trust.missed_soc), 0);
    worst->scale = (1 + minn_max(doubt->response, 0)) / ((1 - allowance) * worst->share);
    worst->soc_shift = 0;
    worst->voltage_V = MINN_VOLTAGE_DOUBT_V;
    worst->plating_V = MINN_PLATING_DOUBT_V;
    if ((doubt->soc + counted) > 0) {
        const minn_real gap_V = minn_max(sign * doubt->gap_V, 0);
        const minn_real unexplained_V = minn_max(gap_V - doubt->leeway_V, 0);
        const minn_real most = minn_allowed_shift(&cell->ageing, cell->outputs.soc, 2 * sign);
        minn_model_conditions(&work->terms, &cell->ageing, 0, worst->temperature_C);
        minn_find_soc_line(&worst->line, &work->terms, &cell->interior);

        minn_real shift = sign * minn_min(doubt->soc, sign * most);
        if (!minn_has(cell->trust.flags, MINN_FAULTS | MINN_UNCONFIRMED)) {
            /* A sound voltage rules out the steep end of the OCV, however unsure SOC is. */
            shift =
                minn_shift_for(&worst->line, gap_V + doubt->leeway_V, shift, MINN_SHIFT_BISECTIONS);
        }
        minn_real distance = (sign * shift) + counted;
        if (unexplained_V > 0) {
            shift = minn_shift_for(&worst->line, unexplained_V, most, MINN_SHIFT_BISECTIONS);
            distance = minn_max(distance, sign * shift);
        }
        worst->soc_shift = sign * minn_min(distance, sign * most);

        const minn_real covered_V = sign * minn_ocv_change_V(&worst->line, worst->soc_shift);
        const minn_real offset_V = (doubt->leeway_V > 0) ? MINN_UNSEEN_OFFSET_V : 0;
        worst->voltage_V =
            minn_max(gap_V + minn_max(offset_V, MINN_VOLTAGE_DOUBT_V) - covered_V, 0);
        worst->plating_V += unexplained_V;
    }
}

#endif
