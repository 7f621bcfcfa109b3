/* All that the bench needs: fill the inputs in the model's own units, step it, and pass its outputs on. */
#include "hil_controller.h"
#include "pointing.h"

void hil_step(double t_s)
{
    static bool is_initialized;
    double q[4], rate[3], torque[3];
    if (!is_initialized) pointing_initialize(), is_initialized = true;
    if (!hil_read("estimates.attitude_error", q, 4) || !hil_read("estimates.rate_error_rad_s", rate, 3)) return;

    pointing_U.q_err[3] = (float)q[0];
    for (int i = 0; i < 3; i++) {
        pointing_U.q_err[i] = (float)q[i + 1];
        pointing_U.w_err_dps[i] = (float)(rate[i] * 57.29578);
    }
    pointing_step();
    for (int i = 0; i < 3; i++) torque[i] = 1e-3 * pointing_Y.torque_mNm[i];
    hil_write("torque_N_m", torque, 3);
    (void)t_s;
}
