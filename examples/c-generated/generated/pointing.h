/* Written by hand, in the shape that a code generator gives. */
#ifndef POINTING_H
#define POINTING_H

typedef struct {
    float q_err[4];     /* scalar last */
    float w_err_dps[3]; /* deg/s */
} ExtU_pointing_T;

typedef struct {
    float torque_mNm[3];
} ExtY_pointing_T;

extern ExtU_pointing_T pointing_U;
extern ExtY_pointing_T pointing_Y;

void pointing_initialize(void);
void pointing_step(void);

#endif
