/* SPDX-License-Identifier: MIT */
/* Private: the layout of what is kept for each cell, so that callers can allocate it.
 * A record holds each struct of reals in the order given here. */
#ifndef MINN_LAYOUT_H
#define MINN_LAYOUT_H

#include "minn_interior.h"

/* How far the real cell may be from the model. The estimator sets it, and limits allow for it. */
typedef struct {
    minn_scalar soc;         /* how far SOC may be off, either way */
    minn_scalar counted_soc; /* where counting alone would put SOC, relative to the cell's */
    minn_scalar gap_V;       /* measured less modelled voltage */
    minn_scalar leeway_V;    /* how far the OCV may be off without the voltage showing it */
    minn_scalar response;    /* 0.2 if a change of current moves the real voltage 20 % further */
} minn_doubt;

typedef struct {
    uint32_t mark;          /* MINN_STARTED, once the cell is */
    minn_status flags;      /* latched faults, and the other reasons to offer less current */
    minn_scalar missed_soc; /* what refused steps would have added to SOC */
    minn_scalar held_s;     /* how long minn_hold_inputs has been replacing samples */
    minn_doubt doubt;
} minn_trust;

struct minn_state {
    minn_interior interior;
    minn_ageing ageing;
    minn_outputs outputs;
    minn_trust trust;
};

/* minn_soc_filter.h explains the slow estimate and the recent evidence. */
typedef struct {
    minn_real slow_soc; /* relative to the cell's */
    minn_real bias_A;
    minn_real slow_variance;
    minn_real bias_variance;
    minn_real covariance; /* of those two */
    minn_real recent_precision;
    minn_real offset_V;
    minn_real surprised_s; /* how much longer voltages have been surprising than not */
    minn_real silent_s;    /* since the last voltage sample */
} minn_soc_estimate;

/* Errors of the model's voltage that come from not knowing the cell's past. Both fade. */
typedef struct {
    minn_real hysteresis_V;
    minn_real polarisation_V;
} minn_start_error;

/* What minn_past_load.h gathers in the first minutes after a guess. */
typedef struct {
    minn_real left_s;
    minn_real charge_C;
    minn_real drift_V;
} minn_past_load;

/* What minn_sensors.h remembers of the readings. */
typedef struct {
    minn_real reading_V;     /* the last one */
    minn_real reference_V;   /* the last one that was not suspect, */
    minn_real residual_V;    /* and how far it lay above the model */
    minn_real roughness_V;   /* how much its changes usually differ from the model's */
    minn_real suspect_s;     /* how long readings have been suspect */
    minn_real excused_s;     /* how much longer a hard load excuses a jump */
    minn_real response_V2;   /* the evidence for minn_doubt's response */
    minn_real frozen_V;      /* how far the model has moved since the reading last changed */
    minn_real smooth_V;      /* the reading without its noise, */
    minn_real still_V;       /* where that has stayed, */
    minn_real expected_V;    /* and how far it should have moved meanwhile */
    minn_real pending_V;     /* the model's movement that has not yet been added to that */
    minn_real temperature_C; /* the last reading that was not suspect */
    minn_real temperature_s; /* how long readings have been suspect */
    minn_real unshared_K;    /* how far the pack has warmed since this cell's reading moved */
} minn_watch;

struct minn_filter {
    minn_tuning tuning;
    minn_soc_estimate estimate;
    minn_start_error start;
    minn_past_load past;
    minn_watch watch;
    minn_real invalid_s; /* how long current or temperature has been invalid */
    uint32_t notes;      /* flags, which minn_sensors.h lists */
};

#define MINN_TRACKED 7

/* One Kalman filter of ageing. minn_balance.h lists the unknowns. */
typedef struct {
    minn_real unknowns[MINN_TRACKED];
    minn_real covariance[MINN_TRACKED][MINN_TRACKED];
    minn_real misfit; /* its recent squared error of voltage, over that expected of the model */
} minn_balance;

/* Sums since the tracker's last update. */
typedef struct {
    minn_real elapsed_s;
    minn_real charge_C;
    minn_real throughput_C;
} minn_count;

struct minn_tracker {
    minn_balance balances[2]; /* the first fits better, or hardly worse */
    minn_count count;
    minn_real lost_s; /* how much longer it needs sound voltages, before it can start again */
    minn_health health;
};

#define MINN_MOST_GROUPS 8u

struct minn_schedule {
    size_t count; /* of cells; with the constraints, it shows whether the rest is still valid */
    minn_constraints constraints;
    size_t turn;
    minn_limits limits[MINN_MOST_GROUPS];
    minn_status reasons[MINN_MOST_GROUPS];
};

/* A header of four words; three words and the reals of a cell and a filter; then a tracker. */
#define MINN_INTERIOR_REALS ((size_t)MINN_STATES + (size_t)MINN_MEANS)
#define MINN_TRACKER_AT                                                                            \
    (28u + ((MINN_INTERIOR_REALS + 5u) * sizeof(minn_real)) + sizeof(minn_ageing) +                \
     sizeof(minn_doubt) + sizeof(minn_tuning) + sizeof(minn_soc_estimate) +                        \
     sizeof(minn_start_error) + sizeof(minn_past_load) + sizeof(minn_watch))

/* This is longer than any record of version 1 that it can restore. */
struct minn_record {
    uint8_t bytes[MINN_TRACKER_AT + sizeof(struct minn_tracker)];
};

#endif
