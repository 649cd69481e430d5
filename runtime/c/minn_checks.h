/* SPDX-License-Identifier: MIT */
/* Private: which inputs are accepted, and which flags a result raises. */
#ifndef MINN_CHECKS_H
#define MINN_CHECKS_H

#include <stdbool.h>

#include "minn_primitives.h" /* refuses the options that would remove these checks */

#define MINN_STARTED 0x4D494E4Eu /* any number that memory is unlikely to hold by chance */
#define MINN_LATCH_S MINN_REAL(5.0)

/* Beside the public flags in minn_trust: reasons to offer no current that are not latched. */
#define MINN_AWAITS_VOLTAGE 0x10000u      /* a restored cell, until a voltage has been checked */
#define MINN_TEMPERATURE_SUSPECT 0x20000u /* the reading has jumped, and may yet come back */
/* The model has missed a step or was changed, so its voltage may jump where the cell's does not. */
#define MINN_INTERRUPTED 0x40000u

static inline bool minn_has(uint32_t flags, uint32_t any)
{
    return (flags & any) != 0u;
}

/* False for NaN. */
static inline bool minn_within(minn_scalar value, minn_scalar low, minn_scalar high)
{
    return (value >= low) && (value <= high);
}

static inline bool minn_current_is_sane(minn_scalar current_A)
{
    return minn_within(current_A, -MINN_ABSURD_CURRENT_A, MINN_ABSURD_CURRENT_A);
}

static inline bool minn_temperature_is_sane(minn_scalar temperature_C)
{
    return minn_within(temperature_C, MINN_ABSURD_COLD_C, MINN_ABSURD_HEAT_C);
}

/* Clearly past the trained range. The slack is for a sensor's error in a load that obeys it. */
static inline bool minn_is_overload(minn_scalar current_A)
{
    return !minn_within(MINN_REAL(0.95) * current_A, MINN_MIN_TRAINED_CURRENT_A,
                        MINN_MAX_TRAINED_CURRENT_A);
}

static inline minn_status minn_flag(bool raised, minn_status flag)
{
    return raised ? flag : 0u;
}

static inline bool minn_step_is_sane(minn_scalar current_A, minn_scalar temperature_C,
                                     minn_scalar duration_s)
{
    return minn_current_is_sane(current_A) && minn_temperature_is_sane(temperature_C) &&
           minn_within(duration_s, 0, MINN_MAX_STEP_S);
}

/* A long step is as many steps of about a second. */
static inline int32_t minn_pieces(minn_scalar duration_s)
{
    const minn_scalar rounded = duration_s + MINN_REAL(0.5);
    return (rounded < MINN_REAL(2.0)) ? 1 : (int32_t)rounded;
}

/* What a sample counts towards MINN_LATCH_S. However long the steps, a latch takes three. */
static inline minn_scalar minn_evidence_s(minn_scalar duration_s)
{
    return (duration_s < MINN_REAL(2.0)) ? duration_s : MINN_REAL(2.0);
}

/* Notes a refused step, so that the limits allow for the charge that it has lost. */
static inline void minn_miss_step(minn_trust *trust, minn_scalar current_A, minn_scalar last_A,
                                  minn_scalar duration_s)
{
    const minn_scalar missed_A = minn_current_is_sane(current_A) ? current_A : last_A;
    const bool is_timed = minn_within(duration_s, 0, MINN_REAL(1e9));
    trust->missed_soc -= missed_A * (is_timed ? duration_s : MINN_STEP_S) / MINN_CAPACITY_C;
    trust->flags |= MINN_STALE | MINN_INTERRUPTED;
}

/* The last six arguments are the fields of minn_readings. */
static inline minn_status minn_judge(minn_scalar current_A, minn_scalar temperature_C,
                                     minn_scalar voltage_V, minn_scalar soc,
                                     minn_scalar plating_potential_V,
                                     minn_scalar lowest_concentration, minn_scalar overflow,
                                     minn_scalar unfamiliar)
{
    /* Every state has a part in the voltage, so this sum is finite only if the state is. */
    const minn_scalar all = voltage_V + soc + plating_potential_V + overflow;
    if (!minn_within(all, -MINN_REAL(1e30), MINN_REAL(1e30))) {
        return MINN_NOT_FINITE;
    }
    const bool trained =
        minn_within(current_A, MINN_MIN_TRAINED_CURRENT_A, MINN_MAX_TRAINED_CURRENT_A) &&
        minn_within(temperature_C, MINN_MIN_TRAINED_TEMPERATURE_C,
                    MINN_MAX_TRAINED_TEMPERATURE_C) &&
        minn_within(soc, MINN_MIN_TRAINED_SOC, MINN_MAX_TRAINED_SOC) && !(unfamiliar > 0);
    const bool depleted = lowest_concentration < MINN_DEPLETED_CONCENTRATION;
    return minn_flag(voltage_V < MINN_MIN_VOLTAGE_V, MINN_VOLTAGE_LOW) |
           minn_flag(voltage_V > MINN_MAX_VOLTAGE_V, MINN_VOLTAGE_HIGH) |
           minn_flag(!trained, MINN_OUTSIDE_TRAINED_RANGE) |
           minn_flag(depleted, MINN_ELECTROLYTE_DEPLETED) |
           minn_flag(overflow > 0, MINN_PARTICLE_SATURATED);
}

#if MINN_CAN_FADE
#define MINN_UNFAMILIAR(readings) ((readings)->unfamiliar)
#else
#define MINN_UNFAMILIAR(readings) minn_constant(MINN_REAL(0.0))
#endif

#ifndef MINN_LANES
static inline minn_real minn_clip(minn_real value, minn_real low, minn_real high)
{
    return minn_min(minn_max(value, low), high);
}

static inline minn_real minn_square(minn_real value)
{
    return value * value;
}

/* Marks the cell as stale, and returns the refusal with the cell's faults. */
minn_status minn_refuse_step(minn_state *cell, minn_status refusal, minn_real current_A,
                             minn_real duration_s);

/* MINN_OK, or why this cell cannot be used. */
minn_status minn_check_cell(const minn_state *cell);

/* Steps the cell into work->next and work->readings, in pieces if the step is long. */
void minn_predict(const minn_state *cell, minn_workspace *work, minn_real current_A,
                  minn_real temperature_C, minn_real duration_s);

/* Gives the cell the step in `work`, unless that is not finite. */
minn_status minn_commit(minn_state *cell, const minn_workspace *work, minn_real current_A,
                        minn_real temperature_C);

/* minn_hold_inputs, with the count of invalid samples kept by the caller. Returns the fault
 * flags of the inputs that it has replaced, whether or not they have latched. */
minn_status minn_replace_invalid(minn_state *cell, minn_real *invalid_s, minn_real *current_A,
                                 minn_real *temperature_C, minn_real duration_s);

/* Sets `interior` to that of a relaxed cell. */
void minn_relax(minn_interior *interior, const minn_ageing *ageing, minn_real soc);

bool minn_ageing_is_sane(const minn_ageing *ageing);
minn_real minn_highest_soc(const minn_ageing *ageing);
#endif

#endif
