// What the flight code asks of its board.
#pragma once
#include <array>

using Vector = std::array<float, 3>;

Vector read_field_gauss();
void set_coils(const Vector &duty); // each from -1 to 1
void delay_ms(unsigned milliseconds);
unsigned long millis();
[[noreturn]] void adcs_task();
