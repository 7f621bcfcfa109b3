// The flight code, which knows nothing of the bench.
#include <algorithm>

#include "board.h"

void adcs_task()
{
    constexpr float gain = 30.0F; // duty for each gauss a second
    Vector last = read_field_gauss();
    unsigned long last_ms = millis();
    for (;;) {
        delay_ms(60); // for the coils' field to die away
        Vector field = read_field_gauss(), duty;
        float span_s = (millis() - last_ms) / 1000.0F;
        for (int axis = 0; axis < 3; axis++) duty[axis] = std::clamp(-gain * (field[axis] - last[axis]) / span_s, -1.0F, 1.0F);
        last = field, last_ms = millis();
        set_coils(duty);
#ifdef PLANTED_BUG
        set_coils({});
        delay_ms(540);
#else
        delay_ms(540);
        set_coils({});
#endif
    }
}
