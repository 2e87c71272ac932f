// IPOPT on meters.toml (model=full) or meters-bounds.toml (model=bounds), with hand-written SIMD callbacks.
// model=scaled is meters-bounds.toml plus profile_mean: the same minimum, without the free scale of base * profile,
// along which the barrier term is unbounded below.
// usage: ipopt_meters DATA.h5 [model=full|bounds|scaled] [hessian=gn|gn+constraints|exact] [threads=2]
//                     [ANY_IPOPT_OPTION=VALUE ...]
#include <cblas.h>

#include <IpIpoptApplication.hpp>
#include <IpIpoptData.hpp>
#include <IpTNLP.hpp>
#include <sstream>

#include "meters.h"
using namespace Ipopt;

// MUMPS calls dgemmt. The system's OpenBLAS 0.3.21 has none, and the wheel's gives wrong results when both are loaded.
extern "C" void dgemmt_(const char* uplo, const char* ta, const char* tb, const int* n, const int* k, const double* alpha,
                        const double* a, const int* lda, const double* b, const int* ldb, const double* beta, double* c,
                        const int* ldc) {
  const bool upper = *uplo == 'U', at = *ta != 'N', bt = *tb != 'N';
  auto gemm = [&](int i, int rows, int j, int cols, double keep, double* out, int ld) {
    cblas_dgemm(CblasColMajor, at ? CblasTrans : CblasNoTrans, bt ? CblasTrans : CblasNoTrans, rows, cols, *k, *alpha,
                a + size_t(i) * (at ? *lda : 1), *lda, b + size_t(j) * (bt ? 1 : *ldb), *ldb, keep, out, ld);
  };
  for (int j = 0; j < *n; j += 32) {
    const int w = std::min(32, *n - j), first = upper ? 0 : j + w;
    double *column = c + size_t(j) * *ldc, square[32 * 32];
    gemm(first, upper ? j : *n - first, j, w, *beta, column + first, *ldc);
    gemm(j, w, j, w, 0, square, 32);
    for (int q = 0; q < w; q++, column += *ldc)
      for (int p = upper ? 0 : q; p < (upper ? q + 1 : w); p++)
        column[j + p] = square[32 * q + p] + (*beta ? *beta * column[j + p] : 0);
  }
}

struct Meters : TNLP {
  const Data& d;
  Report& report;
  const bool full, means, exact, curved;
  const int threads, block;  // block: one meter's Hessian entries, a triangle of 10 and then [4, S]
  vector<int> runs;          // the hours split into runs of consecutive slots, so that the inner loop is SIMD
  vector<double> x, at, gradient, hessian, partial;
  double ss = 0;

  Meters(const Data& d, Report& report, const string& model, const string& kind, int threads)
      : d(d), report(report), full(model == "full"), means(model != "bounds"), exact(kind == "exact"),
        curved(kind != "gn"), threads(threads), block(10 + 4 * d.S), x(d.start()), gradient(d.n()),
        hessian(d.M * block + d.C * d.S), partial(2 * d.M * d.S) {
    for (int t = 0; t < d.T; t++)
      if (t == 0 || d.slot[t] != d.slot[t - 1] + 1) runs.push_back(t);
    runs.push_back(d.T);
  }

  // One meter's share of the sum of squares, the gradient and the Hessian. `work` holds T + 5 S numbers.
  double meter(const double* x, int m, double* work) {
    const int T = d.T, S = d.S;
    const double base = x[4 * m], heat = x[4 * m + 1], scale = exp(x[4 * m + 2] / 2), cool = x[4 * m + 3];
    const double *cold = &d.cold[d.station[m] * T], *warm = &d.warm[d.station[m] * T], *p = x + d.profile(m);
    const float* load = &d.load[size_t(m) * T];
    double *H = work, *N = H + T, *R = N + S, *A = R + S, *B = A + S, *W = B + S;  // N...W: sums for each slot
    std::fill(N, N + 5 * S, 0.0);
#pragma omp simd
    for (int t = 0; t < T; t++) H[t] = 2 * log(1 + scale * cold[t]);
    double rr = 0, ra = 0, rb = 0, rw = 0, aa = 0, ab = 0, aw = 0, bb = 0, bw = 0, ww = 0, rbb = 0;
    for (size_t k = 0; k + 1 < runs.size(); k++) {
      const int first = runs[k], last = runs[k + 1], shift = d.slot[first] - first;
#pragma omp simd reduction(+ : rr, ra, rb, rw, aa, ab, aw, bb, bw, ww, rbb)
      for (int t = first; t < last; t++) {
        const int s = t + shift;
        const double y = load[t], e = scale * cold[t], seen = y == y ? 1.0 : 0.0;
        const double a = seen * H[t], b = seen * e / (1 + e), w = seen * warm[t];
        const double r = seen * base * p[s] + heat * a + cool * w - (y == y ? y : 0.0);
        N[s] += seen, R[s] += r, A[s] += a, B[s] += b, W[s] += w;
        rr += r * r, ra += r * a, rb += r * b, rw += r * w, rbb += r * b * (1 - b);
        aa += a * a, ab += a * b, aw += a * w, bb += b * b, bw += b * w, ww += w * w;
      }
    }
    double *h = &hessian[m * block], *cross = h + 10, *mine = &partial[2 * m * S];
    double rp = 0, pp = 0, pa = 0, pb = 0, pw = 0;
    const double second = exact;
#pragma omp simd reduction(+ : rp, pp, pa, pb, pw)
    for (int s = 0; s < S; s++) {
      rp += p[s] * R[s], pp += p[s] * p[s] * N[s], pa += p[s] * A[s], pb += p[s] * B[s], pw += p[s] * W[s];
      cross[s] = base * p[s] * N[s] + second * R[s];
      cross[S + s] = base * A[s], cross[2 * S + s] = base * heat * B[s], cross[3 * S + s] = base * W[s];
      mine[s] = base * R[s], mine[S + s] = base * base * N[s];
    }
    const double g[4] = {rp, ra, heat * rb, rw};
    const double triangle[10] = {pp, pa, aa, heat * pb, heat * ab + second * rb,
                                 heat * heat * bb + second * heat * rbb / 2, pw, aw, heat * bw, ww};
    std::copy(g, g + 4, &gradient[4 * m]), std::copy(triangle, triangle + 10, h);
    return rr;
  }

  // One pass over the data for each new point gives everything.
  void update(const double* x) {
    if (!at.empty() && std::equal(at.begin(), at.end(), x)) return;
    const double begin = now();
    at.assign(x, x + d.n());
    double total = 0;
#pragma omp parallel num_threads(threads) reduction(+ : total)
    {
      vector<double> work(d.T + 5 * d.S);
#pragma omp for
      for (int m = 0; m < d.M; m++) total += meter(x, m, work.data());
    }
    ss = total;
    double *g = &gradient[4 * d.M], *h = &hessian[d.M * block];
    std::fill_n(g, d.C * d.S, 0.0), std::fill_n(h, d.C * d.S, 0.0);
    for (int m = 0; m < d.M; m++)
      for (int s = 0; s < d.S; s++)
        g[d.cls[m] * d.S + s] += partial[2 * m * d.S + s], h[d.cls[m] * d.S + s] += partial[(2 * m + 1) * d.S + s];
    report.evaluation += now() - begin;
  }

  bool get_nlp_info(Index& n, Index& m, Index& in_jacobian, Index& in_hessian, IndexStyleEnum& style) override {
    n = d.n(), m = means * d.C + full * d.F, in_jacobian = means * d.C * d.S + full * 3 * d.M;
    in_hessian = hessian.size(), style = C_STYLE;
    return true;
  }
  bool get_bounds_info(Index n, Number* xl, Number* xu, Index m, Number* gl, Number* gu) override {
    for (int i = 0; i < n; i++)
      xl[i] = i < 4 * d.M ? LOWER[i % 4] : -1e20, xu[i] = i < 4 * d.M ? std::min(UPPER[i % 4], 1e20) : 1e20;
    for (int i = 0; i < m; i++) gl[i] = i < d.C ? 0 : -1e20, gu[i] = 0;
    return true;
  }
  bool get_starting_point(Index, bool, Number* x0, bool, Number*, Number*, Index, bool, Number*) override {
    std::copy(x.begin(), x.end(), x0);
    return true;
  }
  bool eval_f(Index, const Number* x, bool, Number& f) override {
    update(x), f = ss / 2;
    return true;
  }
  bool eval_grad_f(Index, const Number* x, bool, Number* g) override {
    update(x), std::copy(gradient.begin(), gradient.end(), g);
    return true;
  }
  static double design(const double* x, int m) { return exp((x[4 * m + 2] + 30) / 2); }
  bool eval_g(Index, const Number* x, bool, Index, Number* g) override {
    if (!means) return true;
    std::fill_n(g, d.C, -d.S);
    for (int i = 0; i < d.C * d.S; i++) g[i / d.S] += x[4 * d.M + i];
    if (!full) return true;
    for (int f = 0; f < d.F; f++) g[d.C + f] = -d.capacity[f];
    for (int m = 0; m < d.M; m++) g[d.C + d.feeder[m]] += x[4 * m] + x[4 * m + 1] * 2 * log1p(design(x, m));
    return true;
  }
  bool eval_jac_g(Index, const Number* x, bool, Index, Index, Index* row, Index* col, Number* v) override {
    if (!means) return true;
    if (!v) {
      for (int i = 0; i < d.C * d.S; i++) *row++ = i / d.S, *col++ = 4 * d.M + i;
      for (int m = 0; full && m < d.M; m++)
        for (int k = 0; k < 3; k++) *row++ = d.C + d.feeder[m], *col++ = 4 * m + k;
      return true;
    }
    v = std::fill_n(v, d.C * d.S, 1.0);
    for (int m = 0; full && m < d.M; m++) {
      const double e = design(x, m);
      *v++ = 1, *v++ = 2 * log1p(e), *v++ = x[4 * m + 1] * e / (1 + e);
    }
    return true;
  }
  bool eval_h(Index n, const Number* x, bool, Number factor, Index, const Number* lambda, bool, Index, Index* row,
              Index* col, Number* v) override {
    if (!v) {
      for (int m = 0; m < d.M; m++) {
        for (int i = 0; i < 4; i++)
          for (int j = 0; j <= i; j++) *row++ = 4 * m + i, *col++ = 4 * m + j;
        for (int j = 0; j < 4; j++)
          for (int s = 0; s < d.S; s++) *row++ = d.profile(m) + s, *col++ = 4 * m + j;
      }
      for (int i = 4 * d.M; i < n; i++) *row++ = i, *col++ = i;
      return true;
    }
    update(x);
    for (size_t i = 0; i < hessian.size(); i++) v[i] = factor * hessian[i];
    for (int m = 0; full && curved && m < d.M; m++) {
      const double e = design(x, m), b = e / (1 + e), l = lambda[d.C + d.feeder[m]];
      v[m * block + 4] += l * b, v[m * block + 5] += l * x[4 * m + 1] * b * (1 - b) / 2;
    }
    return true;
  }
  double violation(const double* x) {
    vector<double> g(d.C + d.F);
    eval_g(0, x, true, 0, g.data());
    for (int c = 0; c < d.C; c++) g[c] = fabs(g[c]);
    return *std::max_element(g.begin(), g.end());
  }
  bool intermediate_callback(AlgorithmMode, Index iteration, Number, Number, Number, Number, Number, Number, Number,
                             Number, Index, const IpoptData*, IpoptCalculatedQuantities*) override {
    report.iterations = iteration;
    return true;
  }
  void finalize_solution(SolverReturn, Index n, const Number* end, const Number*, const Number*, Index, const Number*,
                         const Number*, Number, const IpoptData* data, IpoptCalculatedQuantities*) override {
    x.assign(end, end + n), update(end);
    report.sum_of_squares = ss, report.max_violation = violation(end);
    report.linear_solver = const_cast<IpoptData*>(data)->TimingStats().StdAugSystemSolverMultiSolve().TotalWallclockTime();
  }
};

int main(int argc, char** argv) {
  now();
  Args args(argc, argv);
  Report report;
  const string model = args.text("model", "full"), hessian = args.text("hessian", "gn");
  if (model != "full" && model != "bounds" && model != "scaled") fail("unknown model");
  if (hessian != "gn" && hessian != "gn+constraints" && hessian != "exact") fail("unknown hessian");
  const Data d(argv[1]);
  report.read = now();

  SmartPtr<Meters> problem = new Meters(d, report, model, hessian, args.number("threads", "2"));
  args.rest.insert({{"print_level", "0"}, {"sb", "yes"}, {"timing_statistics", "yes"}, {"bound_relax_factor", "0"}});
  std::stringstream options;
  for (auto& [key, value] : args.rest) options << key << ' ' << value << '\n';
  SmartPtr<IpoptApplication> app = IpoptApplicationFactory();
  if (app->Initialize(options) != Solve_Succeeded) fail("bad IPOPT option");
  const int status = app->OptimizeTNLP(GetRawPtr(problem));
  report.solve = now() - report.read;
  report.solver = "IPOPT " IPOPT_VERSION;
  report.status = status == 0 ? "converged" : status == 1 ? "acceptable" : "ipopt status " + std::to_string(status);
  report.max_violation = std::max(report.max_violation, d.bound_violation(problem->x));
  report.print();
}
