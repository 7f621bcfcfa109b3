/* B-dot: m = -K dB/dt, from the difference of two magnetometer samples. */
#include "hil_controller.h"

static double last_field[3], last_t_s;
static bool has_last;

void hil_step(double t_s)
{
    double field[3], dipole[3];
    bool is_valid = hil_read("mag.field_T", field, 3);
    if (is_valid && has_last) {
        double gain = hil_parameter("gain_A_m2_s_T");
        for (int axis = 0; axis < 3; axis++) dipole[axis] = -gain * (field[axis] - last_field[axis]) / (t_s - last_t_s);
        hil_write("mtq.dipole_A_m2", dipole, 3);
    }
    for (int axis = 0; axis < 3; axis++) last_field[axis] = field[axis];
    last_t_s = t_s, has_last = is_valid;
}
