/* SPDX-License-Identifier: MIT */
/* A P2D model of one type of cell, stepped in fixed time and fixed memory.
 *
 *     static minn_workspace work;
 *     static minn_state cell;
 *
 *     minn_init_voltage(&cell, &work, NULL, rest_voltage_V, temperature_C);
 *     then, every MINN_STEP_S seconds:
 *         minn_status status = minn_step(&cell, &work, current_A, temperature_C);
 *         minn_outputs now = minn_read_outputs(&cell);
 *
 * Discharge current is positive. The library has no heap, no mutable global, no recursion and no
 * I/O, and every loop has a fixed bound. It is re-entrant if each thread has its own workspace.
 * This is the only header to include; names that it does not declare may change between releases.
 */
#ifndef MINN_H
#define MINN_H

#include <stddef.h>
#include <stdint.h>

#include "minn_config.h"

#ifdef __cplusplus
extern "C" {
#endif

/* MINN_OK, or any of the flags below. */
typedef uint32_t minn_status;

enum {
    MINN_OK = 0,

    /* Warnings: the step was taken. */
    MINN_VOLTAGE_LOW = 1,           /* below the cell's lower limit */
    MINN_VOLTAGE_HIGH = 2,          /* above its upper limit */
    MINN_OUTSIDE_TRAINED_RANGE = 4, /* of current, temperature or SOC; accuracy is unknown */
    MINN_ELECTROLYTE_DEPLETED = 8,  /* nearly empty somewhere; voltage is unreliable */
    MINN_PARTICLE_SATURATED = 16,   /* a surface is full or empty; voltage is unreliable */
    MINN_VOLTAGE_UNEXPLAINED = 32,  /* the estimator left out a voltage that cannot be right */

    /* Only minn_find_limits raises these, to say why it offers less. */
    MINN_STALE = 64,        /* the cell's last step was refused */
    MINN_UNCONFIRMED = 128, /* no recent voltage has confirmed the estimator's SOC */

    /* Refusals: the model, with its outputs, is as it was. */
    MINN_BAD_INPUT = 256,    /* a null pointer, or a number that is not finite or is absurd */
    MINN_NOT_FINITE = 512,   /* the result was not finite */
    MINN_BAD_RECORD = 1024,  /* a saved record is damaged, or is of another model or version */
    MINN_NOT_STARTED = 2048, /* no call has initialised or restored this cell */
    MINN_REFUSED = MINN_BAD_INPUT | MINN_NOT_FINITE | MINN_BAD_RECORD | MINN_NOT_STARTED,

    /* Sensor faults. Each stays set, also in a saved record, until minn_clear_faults. */
    MINN_VOLTAGE_FAULT = 4096,
    MINN_CURRENT_FAULT = 8192,
    MINN_TEMPERATURE_FAULT = 16384,
    MINN_FAULTS = MINN_VOLTAGE_FAULT | MINN_CURRENT_FAULT | MINN_TEMPERATURE_FAULT
};

/* The cell at the end of its last accepted step. */
typedef struct {
    minn_real current_A;
    minn_real temperature_C;
    minn_real voltage_V;
    minn_real soc;                 /* 0 when empty, 1 when full */
    minn_real plating_potential_V; /* lithium can plate while this is below 0 */
    minn_status status;
} minn_outputs;

/* The interior at the nodes, which MINN_NODE_POSITIONS_M places from the anode's collector. The
 * anode has the first MINN_ANODE_NODES of them, and the cathode the last MINN_CATHODE_NODES. */
typedef struct {
    minn_real electrolyte_mol_m3[MINN_NODES];
    minn_real anode_surface_mol_m3[MINN_ANODE_NODES];
    minn_real cathode_surface_mol_m3[MINN_CATHODE_NODES];
    minn_real anode_potential_V[MINN_ANODE_NODES]; /* solid less electrolyte */
} minn_profiles;

/* How a cell differs from a fresh one. Losses are fractions of the fresh amount, from 0 to 0.5. */
typedef struct {
    minn_real lost_lithium; /* of the lithium in both electrodes */
    minn_real lost_anode;   /* of its active material */
    minn_real lost_cathode;
    minn_real resistance_growth_ohm; /* in series; at least 0 */
} minn_ageing;

/* How far the estimator trusts each source, as standard deviations. */
typedef struct {
    minn_real voltage_noise_V; /* of one sample */
    minn_real model_error_V;   /* of the model against the real cell, at rest; at least 0.1 mV */
    minn_real current_bias_A;  /* of the current sensor */
} minn_tuning;

#define MINN_DEFAULT_TUNING                                                                        \
    {MINN_REAL(0.003), MINN_MODEL_ERROR_V, MINN_REAL(0.01) * MINN_NOMINAL_CAPACITY_AH}

/* What the ageing tracker has found, with standard deviations. */
typedef struct {
    minn_real capacity_Ah; /* between the voltage limits, at equilibrium */
    minn_real capacity_std_Ah;
    minn_real resistance_growth_ohm;
    minn_real resistance_std_ohm;
} minn_health;

/* One per cell. It holds no pointer, so assignment makes an independent copy. */
typedef struct minn_state minn_state;

/* Scratch memory that any number of cells can share. Nothing in it lasts from call to call. */
typedef struct minn_workspace minn_workspace;

/* Starts a relaxed cell at a SOC from 0 to 1. A null `ageing` means that of the exported model. */
minn_status minn_init_soc(minn_state *cell, minn_workspace *work, const minn_ageing *ageing,
                          minn_real soc, minn_real temperature_C);

/* Starts a relaxed cell at the SOC that has this open-circuit voltage, or at the nearer end of the
 * range. A voltage more than 1 V past the limits is refused. This costs about 25 steps. */
minn_status minn_init_voltage(minn_state *cell, minn_workspace *work, const minn_ageing *ageing,
                              minn_real voltage_V, minn_real temperature_C);

/* Advances by MINN_STEP_S, over which `current_A` was the mean current. After a refusal the cell
 * is stale, and is offered no current until a step is accepted. */
minn_status minn_step(minn_state *cell, minn_workspace *work, minn_real current_A,
                      minn_real temperature_C);

/* As minn_step, for a tick that came late or early: any duration up to MINN_MAX_STEP_S.
 * A duration of 0 only brings the outputs up to date with the current and temperature.
 * From 1.5 s, a step is cut into pieces of about a second, and costs as many steps. */
minn_status minn_step_for(minn_state *cell, minn_workspace *work, minn_real current_A,
                          minn_real temperature_C, minn_real duration_s);

/* As minn_step_for, but the cell's losses and its surroundings set its temperature, which the
 * outputs give. A model without a thermal part (MINN_HAS_HEAT is 0) refuses it. */
minn_status minn_step_thermal(minn_state *cell, minn_workspace *work, minn_real current_A,
                              minn_real ambient_C, minn_real duration_s);

/* Call this before a step, so that an invalid sample loses no charge: it replaces an invalid
 * current or temperature by the cell's last one. After 5 s of those, it latches the sensor's fault
 * and takes an invalid current as 0. Returns the cell's faults. */
minn_status minn_hold_inputs(minn_state *cell, minn_real *current_A, minn_real *temperature_C,
                             minn_real duration_s);

/* For when the sensor has been checked or repaired. */
minn_status minn_clear_faults(minn_state *cell);

/* Changes a running cell's ageing, such as to what `minn-bms fit --ageing` found. SOC stays as it
 * is, and the cathode holds the lithium that remains, so the voltage moves. */
minn_status minn_set_ageing(minn_state *cell, minn_workspace *work, const minn_ageing *ageing);

minn_outputs minn_read_outputs(const minn_state *cell);

/* This costs about half a step. */
minn_status minn_read_profiles(const minn_state *cell, minn_workspace *work,
                               minn_profiles *profiles);

/* The estimator, in minn_estimator.c. */

/* One per estimated cell, beside its minn_state. */
typedef struct minn_filter minn_filter;

typedef struct {
    minn_real soc_std;          /* the standard deviation of the cell's SOC */
    minn_real current_bias_A;   /* what the sensor reads when no current flows */
    minn_real voltage_offset_V; /* measured less modelled voltage, of late */
} minn_belief;

/* `soc_std` says how well the cell's SOC is known: from 0.0001, to 0.3 or more for a guess.
 * A null `tuning` means MINN_DEFAULT_TUNING. */
minn_status minn_init_filter(minn_filter *filter, const minn_tuning *tuning, minn_real soc_std);

/* As minn_step_for, and then corrects the cell from the voltage measured at the end of the step.
 * Give NaN for a missing voltage. Lithium is conserved between the electrodes. One call, eight
 * minutes after a guess, costs about 15 steps. */
minn_status minn_estimate(minn_state *cell, minn_filter *filter, minn_workspace *work,
                          minn_real current_A, minn_real temperature_C, minn_real voltage_V,
                          minn_real duration_s);

minn_belief minn_read_belief(const minn_filter *filter);

/* minn_estimate for `count` cells in series, each with its filter, temperature and voltage. The
 * cells also serve as witnesses for each other's sensors. Returns all their flags. */
minn_status minn_estimate_pack(minn_state *cells, minn_filter *filters, size_t count,
                               minn_workspace *work, minn_real current_A,
                               const minn_real *temperatures_C, const minn_real *voltages_V,
                               minn_real duration_s);

/* After minn_restore, if it is known that the power was off for `off_s`: relaxes the cell, and
 * allows for self-discharge. `filter` may be null. This costs up to 60 steps. */
minn_status minn_resume(minn_state *cell, minn_filter *filter, minn_workspace *work,
                        minn_real off_s);

/* Tracking capacity and resistance, in minn_ageing.c. */

/* One per tracked cell, beside its minn_filter. */
typedef struct minn_tracker minn_tracker;

/* Starts from the cell's ageing, with a wide uncertainty. Start the cell and its filter first. */
minn_status minn_init_tracker(minn_tracker *tracker, const minn_state *cell,
                              const minn_filter *filter, minn_workspace *work);

/* Call this after each minn_estimate, with the same duration. Once in each 1 % of SOC it updates
 * the tracker and the cell's ageing, which costs about 5 steps. It pauses during a sensor fault. */
minn_status minn_track_ageing(minn_state *cell, minn_filter *filter, minn_tracker *tracker,
                              minn_workspace *work, minn_real duration_s);

minn_health minn_read_health(const minn_tracker *tracker);

/* Keeping a cell across a power cycle, in minn_record.c. */

/* Store all sizeof(minn_record) bytes. It has a version, the model's identity and a checksum, and
 * is the same on every processor. The shorter record of release 0.1.0 goes at its start. */
typedef struct minn_record minn_record;

/* `filter` may be null in both. One that was not saved cannot be restored. A cell that is restored
 * with its filter is offered no current until minn_estimate has checked a voltage against it. */
minn_status minn_save(minn_record *record, const minn_state *cell, const minn_filter *filter);
minn_status minn_restore(const minn_record *record, minn_state *cell, minn_filter *filter);

/* The first adds the tracker to a record that minn_save has filled. */
minn_status minn_save_tracker(minn_record *record, const minn_tracker *tracker);
minn_status minn_restore_tracker(const minn_record *record, minn_tracker *tracker);

/* Current limits and packs, in minn_limits.c. */

typedef struct {
    minn_real horizon_s; /* how long the current is held, up to MINN_MAX_HORIZON_S */
    minn_real min_voltage_V;
    minn_real max_voltage_V;
    minn_real plating_margin_V; /* the lowest plating potential; the model's own margin is added */
    minn_real max_charge_A;     /* ceilings, as magnitudes */
    minn_real max_discharge_A;
} minn_constraints;

#define MINN_MAX_HORIZON_S 120

/* The cell's voltage limits, and the trained range of current. */
/* clang-format off */
#define MINN_DEFAULT_CONSTRAINTS {10, MINN_CELL_MIN_VOLTAGE_V, MINN_CELL_MAX_VOLTAGE_V, 0, \
                                  MINN_MAX_CHARGE_A, MINN_MAX_DISCHARGE_A}
/* clang-format on */

enum { MINN_BY_CEILING = 0, MINN_BY_VOLTAGE = 1, MINN_BY_PLATING = 2 };

typedef struct {
    minn_real current_A; /* a magnitude */
    minn_real power_W;   /* of one cell: that current at the horizon's lowest voltage */
    uint32_t bound_by;   /* one of MINN_BY_... */
    uint32_t cell;       /* the index of the weakest cell */
} minn_limit;

typedef struct {
    minn_limit charge;
    minn_limit discharge;
} minn_limits;

/* The largest currents that `count` cells in series can hold for the horizon, each at its last
 * temperature. Null `constraints` mean MINN_DEFAULT_CONSTRAINTS. Every cell has held the result in
 * a trial on the model. The status says why the limits are derated or 0, and they are always set.
 * For each 15 s of horizon, the first cell costs about 20 steps, and each other about 6. */
minn_status minn_find_limits(const minn_state *cells, size_t count, minn_workspace *work,
                             const minn_constraints *constraints, minn_limits *limits);

/* What minn_update_limits keeps between calls. It starts as zeros. */
typedef struct minn_schedule minn_schedule;

/* As minn_find_limits, for a large pack, once in every MINN_STEP_S. Groups of cells take turns to
 * be tried, over a horizon that is longer by the wait for their next turn. The first call tries
 * them all, and a group whose status changes is tried at once. */
minn_status minn_update_limits(const minn_state *cells, size_t count, minn_workspace *work,
                               const minn_constraints *constraints, minn_schedule *schedule,
                               minn_limits *limits);

/* minn_step for `count` cells in series, each with its temperature. Returns all their flags. */
minn_status minn_step_pack(minn_state *cells, size_t count, minn_workspace *work,
                           minn_real current_A, const minn_real *temperatures_C);

/* The self-test, in minn_self_test.c. */

/* Replays a short profile and compares it with values computed in double precision at export.
 * Returns how many rows differ, so 0 means that this build computes the model. */
int minn_self_test(minn_workspace *work);

#include "minn_layout.h"

#ifdef __cplusplus
}
#endif

#endif
