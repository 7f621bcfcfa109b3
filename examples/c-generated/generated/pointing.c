#include "pointing.h"

ExtU_pointing_T pointing_U;
ExtY_pointing_T pointing_Y;

static const float Kp[3] = {1.0F, 0.92F, 0.22F}, Kd[3] = {0.16F, 0.145F, 0.034F};
static float Filter_DSTATE[3];

void pointing_initialize(void)
{
    for (int i = 0; i < 3; i++) Filter_DSTATE[i] = 0.0F;
}

void pointing_step(void)
{
    for (int i = 0; i < 3; i++) {
        Filter_DSTATE[i] += 0.5F * (pointing_U.w_err_dps[i] - Filter_DSTATE[i]);
        float angle = pointing_U.q_err[i] > 0.2F ? 0.2F : pointing_U.q_err[i] < -0.2F ? -0.2F : pointing_U.q_err[i];
        pointing_Y.torque_mNm[i] = -Kp[i] * angle - Kd[i] * Filter_DSTATE[i];
    }
}
