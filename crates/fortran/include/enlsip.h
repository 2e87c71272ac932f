/* The entry points of ENLSIP (Lindstrom and Wedin, 1984), for C and C++.
 *
 * Minimises |f(x)|^2 / 2 subject to h_i(x) = 0 for i = 1..p and h_i(x) >= 0 for i = p+1..l.
 * Everything is passed by address, matrices are stored by columns, and constraints are numbered
 * from 1. docs/method/fortran-interface.md specifies every argument. Link with -lenlsip_fortran.
 */
#ifndef ENLSIP_H
#define ENLSIP_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* FFUNC and HFUNC. On entry *ctrl says what is wanted:
 *    1  values[0..*count); set *ctrl = -1 if they are not computable at x;
 *   -1  the same, but the only refusal is *ctrl < -10, which stops the run;
 *    2  jacobian[i + j * *leading] = d values[i] / d x[j]; set *ctrl = 0 for differences.
 * A callback must return: it may not throw or longjmp. */
typedef void enlsip_callback(
    double *x, int32_t *n, double *values, int32_t *count, int32_t *ctrl, double *jacobian,
    int32_t *leading);

/* Options and results are packed in wint and wreal; a negative option takes its default.
 * With b = min(l, n), f has m + l entries, h has l, active has b + l, and
 *   *mdi >= 2 (l + b) + n + 13,
 *   *mdr >= n (m + 2 n + l + 6) + 3 m + 5 l + max(l, n) + 4 b + 7. */
void enlsip_(
    double *x, const int32_t *n, const int32_t *m, int32_t *p, const int32_t *l,
    const int32_t *mdi, const int32_t *mdr, enlsip_callback *ffunc, enlsip_callback *hfunc,
    int32_t *wint, double *wreal, int32_t *exit_code, double *f, double *h, int32_t *active);

/* Everything explicit. The arguments after speed are never touched, and may be null. */
void nlsnip_(
    double *x, const int32_t *n, const int32_t *mdc, const int32_t *mda, const int32_t *mdg,
    const int32_t *mdf, const int32_t *m, int32_t *p, const int32_t *l, const double *tol,
    double *w, const double *epsrel, const double *epsabs, const double *epsx,
    const double *epsh, const int32_t *iprint, const int32_t *nout, const int32_t *maxit,
    int32_t *norm, const int32_t *scale, const int32_t *sec, enlsip_callback *ffunc,
    enlsip_callback *hfunc, int32_t *exit_code, double *phi, int32_t *k, int32_t *funcev,
    int32_t *jacev, int32_t *secev, int32_t *linev, int32_t *ranka, int32_t *rank, double *f,
    double *h, int32_t *active, double *speed, int32_t *p1, int32_t *p2, int32_t *p3,
    int32_t *inact, int32_t *p4, double *b, double *d1, double *d2, double *d3, double *diag,
    double *g, double *pivot, double *dx, double *v, double *u, double *s, double *wold,
    double *a, double *d, double *v1, double *v2, double *c, double *fmat, double *gmat);

/* Receives one line of the iteration table, with no newline and no terminating zero. */
typedef void enlsip_printer(const int32_t *nout, const char *line, size_t length);

/* Hands the calling thread's tables to printer, in place of writing them to unit nout. */
void enlsip_set_printer_(enlsip_printer *printer);

/* Undoes enlsip_set_printer_. */
void enlsip_reset_printer_(void);

#ifdef __cplusplus
}
#endif

#endif
