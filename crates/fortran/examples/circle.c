/* The point of the unit circle that is nearest to (3, 4), with differenced Jacobians.
 *
 *   cargo build --release -p enlsip-fortran
 *   cc -I crates/fortran/include crates/fortran/examples/circle.c \
 *       target/release/libenlsip_fortran.a -lm -o circle
 */
#include <stdio.h>

#include "enlsip.h"

enum { N = 2, M = 2, L = 1, MDI = 19, MDR = 50 };

static void residuals(double *x, int32_t *n, double *f, int32_t *m, int32_t *ctrl, double *jacobian,
                      int32_t *leading) {
    if (*ctrl == 2) {
        *ctrl = 0;
        return;
    }
    f[0] = x[0] - 3.0;
    f[1] = x[1] - 4.0;
}

static void constraints(double *x, int32_t *n, double *h, int32_t *l, int32_t *ctrl,
                        double *jacobian, int32_t *leading) {
    if (*ctrl == 2) {
        *ctrl = 0;
        return;
    }
    h[0] = x[0] * x[0] + x[1] * x[1] - 1.0;
}

int main(void) {
    int32_t n = N, m = M, p = 1, l = L, mdi = MDI, mdr = MDR, exit_code, wint[MDI], active[2 * L];
    double x[N] = {1.0, 0.0}, wreal[MDR], f[M + L], h[L];
    for (int i = 0; i < MDI; i++) wint[i] = -1;
    for (int i = 0; i < MDR; i++) wreal[i] = -1.0;
    wint[0] = 2; /* Every second row of the table, */
    wint[1] = 0; /* on standard error. */

    enlsip_(x, &n, &m, &p, &l, &mdi, &mdr, residuals, constraints, wint, wreal, &exit_code, f, h,
            active);
    printf("x = (%.5f, %.5f)\n", x[0], x[1]);
    return exit_code >= 40 ? 0 : 1;
}
