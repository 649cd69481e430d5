/* SPDX-License-Identifier: MIT */
/* Private: an extended Kalman filter of the balance between a cell's electrodes.
 *
 * It follows where each electrode is on its own OCP, and how fast charge moves it there. Lost
 * lithium shifts the two curves against each other, and lost active material shortens one (Dubarry,
 * Truchot and Liaw, J. Power Sources 219, 204, 2012).
 */
#ifndef MINN_BALANCE_H
#define MINN_BALANCE_H

#include "minn_sensors.h"

/* The unknowns. The first two, MINN_ANODE and MINN_CATHODE, are mean stoichiometries. */
#define MINN_ANODE_CROWDING 2 /* the fresh amount of active material over what is left */
#define MINN_CATHODE_CROWDING 3
#define MINN_RESISTANCE 4 /* its growth, in volts at 1C */
#define MINN_BIAS 5       /* of the current sensor, in units of 1C */
#define MINN_LAG 6        /* 0.2 if the particles' gradients are 20 % steeper than the model's */

/* Standard deviations for a cell of which nothing is known. */
#define MINN_SHARED_LOSS MINN_REAL(0.09) /* of lithium and of both materials alike */
#define MINN_LITHIUM_LOSS MINN_REAL(0.13)
#define MINN_MATERIAL_LOSS MINN_REAL(0.05)
#define MINN_RESISTANCE_GROWTH_V MINN_REAL(0.04)
#define MINN_LAG_GROWTH MINN_REAL(0.2)
/* The same uncertainty builds up again in this many full cycles, or in this time. */
#define MINN_LIFE_CYCLES MINN_REAL(2000.0)
#define MINN_LIFE_S MINN_REAL(3e8)
/* A fresh cell may have this much more lithium than the model. */
#define MINN_FRESH_SPREAD MINN_REAL(0.03)

#define MINN_UPDATE_SOC MINN_REAL(0.01)       /* one voltage is used for this much charge */
#define MINN_SAMPLES_PER_ERROR MINN_REAL(5.0) /* so many in a row share one error of the model */
#define MINN_MISFIT_SAMPLES MINN_REAL(50.0)   /* the misfit is a mean over about so many */
#define MINN_MOST_MISFIT MINN_REAL(9.0)
/* The default error of a model is a guess, so a close fit may lower it to a fifth. That of an
 * identified model was measured over the whole range, and a close fit in one part says no more. */
#define MINN_LEAST_MISFIT ((MINN_VOLTAGE_DOUBT_V > 0) ? MINN_REAL(1.0) : MINN_REAL(0.04))
#define MINN_WILD_DEVIATIONS MINN_REAL(4.0)

#define MINN_ANODE_C (MINN_CAPACITY_C / MINN_ANODE_WINDOW)
#define MINN_CATHODE_C (MINN_ANODE_C / MINN_ANODE_CAPACITY)
#define MINN_ONE_C_A MINN_NOMINAL_CAPACITY_AH

/* A measured voltage, and the model's state at that moment. */
typedef struct {
    const minn_terms *terms; /* whose conditions are set */
    minn_real modelled[MINN_TRACKED];
    minn_real lag[2]; /* each electrode's surface stoichiometry less its mean */
    minn_real load_V; /* the model's voltage less the OCV between its surfaces */
    minn_real c_rate;
    minn_real voltage_V;
    minn_real model_V2; /* the variance that is expected of the model's voltage */
    minn_real noise_V2; /* and of the sensor's */
} minn_balance_sample;

/* In units of the fresh cathode's capacity. */
static inline minn_real minn_lithium_of(const minn_real *unknowns)
{
    return (MINN_ANODE_CAPACITY * unknowns[MINN_ANODE] / unknowns[MINN_ANODE_CROWDING]) +
           (unknowns[MINN_CATHODE] / unknowns[MINN_CATHODE_CROWDING]);
}

/* Puts the anode at this stoichiometry, and the rest of the lithium in the cathode. */
static inline void minn_share_lithium(minn_real *unknowns, minn_real lithium, minn_real anode)
{
    unknowns[MINN_ANODE] = anode;
    unknowns[MINN_CATHODE] =
        unknowns[MINN_CATHODE_CROWDING] *
        (lithium - (MINN_ANODE_CAPACITY * anode / unknowns[MINN_ANODE_CROWDING]));
}

/* The unknowns as the model has them. */
static inline void minn_read_unknowns(const minn_state *cell, minn_real *unknowns)
{
    const minn_ageing *const ageing = &cell->ageing;
    unknowns[MINN_ANODE_CROWDING] = 1 / (1 - ageing->lost_anode);
    unknowns[MINN_CATHODE_CROWDING] = 1 / (1 - ageing->lost_cathode);
    unknowns[MINN_RESISTANCE] = ageing->resistance_growth_ohm * MINN_ONE_C_A;
    unknowns[MINN_BIAS] = 0;
    unknowns[MINN_LAG] = 0;
    minn_share_lithium(unknowns, MINN_LITHIUM * (1 - ageing->lost_lithium),
                       MINN_ANODE_EMPTY + (MINN_ANODE_WINDOW * cell->outputs.soc));
}

/* The variance of the unknowns along `direction`. `product` gets their covariances with it. */
static inline minn_real minn_variance_along(const minn_balance *balance, const minn_real *direction,
                                            minn_real *product)
{
    minn_real variance = 0;
    for (int32_t i = 0; i < MINN_TRACKED; ++i) {
        product[i] = 0;
        for (int32_t j = 0; j < MINN_TRACKED; ++j) {
            product[i] += balance->covariance[i][j] * direction[j];
        }
        variance += direction[i] * product[i];
    }
    return minn_max(variance, 0);
}

static inline void minn_add_variance(minn_balance *balance, const minn_real *direction,
                                     minn_real variance)
{
    for (int32_t i = 0; i < MINN_TRACKED; ++i) {
        for (int32_t j = 0; j < MINN_TRACKED; ++j) {
            balance->covariance[i][j] += (direction[i] * direction[j]) * variance;
        }
    }
}

/* `variance` is of SOC. */
static inline void minn_add_charge_variance(minn_balance *balance, minn_real variance)
{
    const minn_real *const now = balance->unknowns;
    minn_real direction[MINN_TRACKED] = {0};
    direction[MINN_ANODE] = now[MINN_ANODE_CROWDING] * (MINN_CAPACITY_C / MINN_ANODE_C);
    direction[MINN_CATHODE] = -now[MINN_CATHODE_CROWDING] * (MINN_CAPACITY_C / MINN_CATHODE_C);
    minn_add_variance(balance, direction, variance);
}

/* Adds a loss of each kind. The anode stays where it is, and the cathode holds what is left. */
static inline void minn_add_loss_variance(minn_balance *balance, minn_real lithium, minn_real anode,
                                          minn_real cathode, minn_real share)
{
    const minn_real *const now = balance->unknowns;
    const minn_real moved = (MINN_ANODE_CAPACITY * now[MINN_ANODE] * anode) +
                            (now[MINN_CATHODE] * cathode) - (MINN_LITHIUM * lithium);
    minn_real direction[MINN_TRACKED] = {0};
    direction[MINN_CATHODE] = now[MINN_CATHODE_CROWDING] * moved;
    direction[MINN_ANODE_CROWDING] = minn_square(now[MINN_ANODE_CROWDING]) * anode;
    direction[MINN_CATHODE_CROWDING] = minn_square(now[MINN_CATHODE_CROWDING]) * cathode;
    minn_add_variance(balance, direction, share);
}

/* `share` is 1 for a whole life. */
static inline void minn_add_ageing_variance(minn_balance *balance, minn_real share)
{
    minn_add_loss_variance(balance, MINN_SHARED_LOSS, MINN_SHARED_LOSS, MINN_SHARED_LOSS, share);
    minn_add_loss_variance(balance, MINN_LITHIUM_LOSS, 0, 0, share);
    minn_add_loss_variance(balance, 0, MINN_MATERIAL_LOSS, 0, share);
    minn_add_loss_variance(balance, 0, 0, MINN_MATERIAL_LOSS, share);
    balance->covariance[MINN_RESISTANCE][MINN_RESISTANCE] +=
        share * minn_square(MINN_RESISTANCE_GROWTH_V);
    balance->covariance[MINN_LAG][MINN_LAG] += share * minn_square(MINN_LAG_GROWTH);
}

/* The time update. `bias_A` is the standard deviation of the current sensor's bias. */
static inline void minn_move_balance(minn_balance *balance, const minn_count *count,
                                     minn_real bias_A)
{
    minn_real *const now = balance->unknowns;
    const minn_real bias_C = MINN_ONE_C_A * count->elapsed_s;
    const minn_real taken_C = count->charge_C - (now[MINN_BIAS] * bias_C);
    for (int32_t side = MINN_ANODE; side <= MINN_CATHODE; ++side) {
        const int32_t crowding = side + MINN_ANODE_CROWDING;
        const minn_real per_C = (side == MINN_ANODE) ? (-1 / MINN_ANODE_C) : (1 / MINN_CATHODE_C);
        minn_real direction[MINN_TRACKED] = {0};
        minn_real product[MINN_TRACKED];
        direction[side] = 1;
        direction[crowding] = per_C * taken_C;
        direction[MINN_BIAS] = -per_C * now[crowding] * bias_C;
        now[side] += direction[crowding] * now[crowding];
        const minn_real variance = minn_variance_along(balance, direction, product);
        for (int32_t i = 0; i < MINN_TRACKED; ++i) {
            balance->covariance[side][i] = product[i];
            balance->covariance[i][side] = product[i];
        }
        balance->covariance[side][side] = variance;
    }
    const minn_real moved = count->throughput_C / MINN_CAPACITY_C;
    minn_add_charge_variance(balance, MINN_REAL(0.1) * MINN_COUNTING_VARIANCE * moved);
    minn_add_ageing_variance(balance,
                             (moved / (2 * MINN_LIFE_CYCLES)) + (count->elapsed_s / MINN_LIFE_S));
    balance->covariance[MINN_BIAS][MINN_BIAS] +=
        minn_square(bias_A / MINN_ONE_C_A) * count->elapsed_s / MINN_BIAS_MEMORY_S;
}

/* What a balance makes of a sample. */
typedef struct {
    minn_real slopes[MINN_TRACKED]; /* of the voltage, by each unknown */
    minn_real miss_V;               /* measured less expected */
    minn_real model_V2;             /* the variance that is expected of the model */
    minn_real bend_V2;              /* and of taking the OCPs as straight */
} minn_balance_miss;

/* Each OCP's slope is taken over the uncertainty of its stoichiometry, and what a straight line
 * misses there counts as error, so that one step of a curve gives no false certainty. */
static inline void minn_find_miss(minn_balance_miss *found, const minn_balance *balance,
                                  const minn_balance_sample *sample)
{
    const minn_real *const now = balance->unknowns;
    minn_real place[2];
    minn_real reach[2];
    for (int32_t side = MINN_ANODE; side <= MINN_CATHODE; ++side) {
        place[side] = now[side] + ((1 + now[MINN_LAG]) * sample->lag[side]);
        reach[side] = minn_sqrt(3 * minn_max(balance->covariance[side][side], 0)) + MINN_REAL(0.01);
    }
    minn_real ocp_V[3][2];
    for (int32_t k = 0; k < 3; ++k) {
        minn_real at[2];
        for (int32_t side = MINN_ANODE; side <= MINN_CATHODE; ++side) {
            at[side] = minn_clip(place[side] + (((minn_real)k - 1) * reach[side]), MINN_REAL(0.002),
                                 MINN_REAL(0.998));
        }
        minn_model_open_circuit(sample->terms, at[MINN_ANODE], at[MINN_CATHODE], ocp_V[k]);
    }

    /* Each electrode has about a third of the overpotential, which grows as it loses material. */
    const minn_real crowding_V =
        (sample->load_V + (sample->modelled[MINN_RESISTANCE] * sample->c_rate)) / 3;
    found->slopes[MINN_ANODE_CROWDING] = crowding_V;
    found->slopes[MINN_CATHODE_CROWDING] = crowding_V;
    found->slopes[MINN_RESISTANCE] = -sample->c_rate;
    found->slopes[MINN_BIAS] = 0;
    found->slopes[MINN_LAG] = 0;
    found->miss_V = sample->voltage_V - sample->load_V - minn_surface_ocv_V(ocp_V[1]);
    for (int32_t i = MINN_ANODE_CROWDING; i <= MINN_RESISTANCE; ++i) {
        found->miss_V -= found->slopes[i] * (now[i] - sample->modelled[i]);
    }
    found->model_V2 = sample->model_V2;
    found->bend_V2 = 0;
    for (int32_t side = MINN_ANODE; side <= MINN_CATHODE; ++side) {
        const minn_real slope_V = (ocp_V[2][side] - ocp_V[0][side]) / (2 * reach[side]);
        found->slopes[side] = (side == MINN_ANODE) ? -slope_V : slope_V;
        found->slopes[MINN_LAG] += found->slopes[side] * sample->lag[side];
        found->model_V2 += minn_square(MINN_CURVE_ERROR_SOC * slope_V);
        found->bend_V2 += minn_square(ocp_V[2][side] + ocp_V[0][side] - (2 * ocp_V[1][side])) / 12;
    }
}

/* No cell gains lithium or active material. An excess of lithium is taken from the unknowns in
 * proportion to their uncertainty. */
static inline void minn_bound_balance(minn_balance *balance)
{
    minn_real *const now = balance->unknowns;
    const minn_real excess = minn_lithium_of(now) - ((1 + MINN_FRESH_SPREAD) * MINN_LITHIUM);
    if (excess > 0) {
        minn_real slopes[MINN_TRACKED] = {0};
        minn_real product[MINN_TRACKED];
        for (int32_t side = MINN_ANODE; side <= MINN_CATHODE; ++side) {
            const minn_real crowding = now[side + MINN_ANODE_CROWDING];
            slopes[side] = ((side == MINN_ANODE) ? MINN_ANODE_CAPACITY : 1) / crowding;
            slopes[side + MINN_ANODE_CROWDING] = -slopes[side] * now[side] / crowding;
        }
        const minn_real variance = minn_variance_along(balance, slopes, product) + MINN_REAL(1e-9);
        for (int32_t i = 0; i < MINN_TRACKED; ++i) {
            now[i] -= product[i] * excess / variance;
        }
    }
    for (int32_t side = MINN_ANODE; side <= MINN_CATHODE; ++side) {
        now[side] = minn_clip(now[side], 0, 1);
        now[side + MINN_ANODE_CROWDING] =
            minn_clip(now[side + MINN_ANODE_CROWDING], MINN_REAL(0.9), 2);
    }
    now[MINN_RESISTANCE] = minn_clip(now[MINN_RESISTANCE], -1, 1);
    now[MINN_BIAS] = minn_clip(now[MINN_BIAS], -1, 1);
    now[MINN_LAG] = minn_clip(now[MINN_LAG], -MINN_REAL(0.8), 3);
}

/* The measurement update. */
static inline void minn_correct_balance(minn_balance *balance, const minn_balance_sample *sample)
{
    minn_balance_miss found;
    minn_real product[MINN_TRACKED];
    minn_find_miss(&found, balance, sample);
    const minn_real miss_V2 = minn_square(found.miss_V);
    const minn_real own_V2 = minn_variance_along(balance, found.slopes, product);
    const minn_real model_V2 = minn_max(balance->misfit, MINN_LEAST_MISFIT) * found.model_V2;
    const minn_real error_V2 = model_V2 + found.bend_V2;
    const minn_real expected_V2 = own_V2 + error_V2 + sample->noise_V2;
    const minn_real wild_V2 = miss_V2 / minn_square(MINN_WILD_DEVIATIONS);
    const minn_real total_V2 =
        minn_max(expected_V2 + ((MINN_SAMPLES_PER_ERROR - 1) * error_V2), wild_V2);
    for (int32_t i = 0; i < MINN_TRACKED; ++i) {
        balance->unknowns[i] += product[i] * found.miss_V / total_V2;
    }
    minn_add_variance(balance, product, -1 / total_V2);
    if (wild_V2 > expected_V2) {
        /* Charge may have moved unseen, and that must not be taken for ageing. */
        minn_add_charge_variance(balance, minn_square(2 * MINN_UPDATE_SOC));
    }
    minn_bound_balance(balance);

    /* The part of the miss that the uncertainty of the unknowns does not explain. */
    const minn_real unexplained_V2 = miss_V2 * (model_V2 + sample->noise_V2) / expected_V2;
    const minn_real misfit = minn_min(unexplained_V2 / found.model_V2, MINN_MOST_MISFIT);
    balance->misfit += (misfit - balance->misfit) / MINN_MISFIT_SAMPLES;
}

#endif
