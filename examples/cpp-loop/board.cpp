// The board, on the bench. This file takes the place of the real drivers.
#include "board.h"

#include "hil_controller.h"

Vector read_field_gauss()
{
    double field[3];
    hil_read("mag.field_T", field, 3);
    return {float(1e4 * field[0]), float(1e4 * field[1]), float(1e4 * field[2])};
}

void set_coils(const Vector &duty)
{
    const double dipole[3] = {0.2 * duty[0], 0.2 * duty[1], 0.2 * duty[2]};
    hil_write("mtq.dipole_A_m2", dipole, 3);
}

void delay_ms(unsigned milliseconds) { hil_delay_s(milliseconds / 1000.0); }
unsigned long millis() { return (unsigned long)(1000.0 * hil_time_s()); }
void hil_main() { adcs_task(); }
