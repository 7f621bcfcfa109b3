/* A B-dot law to start from. `hil include-folder` says where the header is. */
#include <math.h>

#include "hil_controller.h"

void hil_step(double t_s)
{
    double field[3], change[3], dipole[3];
    (void)t_s;
    if (!hil_read("estimates.field_T", field, 3) || !hil_read("estimates.field_rate_T_s", change, 3)) return;

    double squared = field[0] * field[0] + field[1] * field[1] + field[2] * field[2];
    double gain = hil_parameter("gain_N_m_s");
    for (int axis = 0; axis < 3; axis++) dipole[axis] = -gain * change[axis] / squared;
    hil_write("dipole_A_m2", dipole, 3);
    hil_log("field_strength_T", sqrt(squared));
}
