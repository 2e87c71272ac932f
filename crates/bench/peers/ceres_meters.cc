// Ceres on meters-bounds.toml with analytic SIMD derivatives: one residual block for each meter and group of slots.
// usage: ceres_meters DATA.h5 [linear_solver=DENSE_SCHUR] [group=1] [line_search=0] [active_set=0] [threads=2]
//          [dense=LAPACK] [dogleg=0] [inner=0] [nonmonotonic=0] [radius=1e4] [function_tolerance=1e-9]
//          [max_iterations=200] [verbose=0]
// active_set=1 is our addition, not a feature of Ceres: see ActiveSet.
#include <ceres/ceres.h>

#include <deque>
#include <numeric>

#include "meters.h"

// The hours in order of slot, so that each block reads contiguous memory.
struct BySlot {
  vector<int> first;  // [slot], and the end
  explicit BySlot(Data& d) : first(d.S + 1) {
    vector<int> order(d.T);
    std::iota(order.begin(), order.end(), 0);
    std::stable_sort(order.begin(), order.end(), [&](int a, int b) { return d.slot[a] < d.slot[b]; });
    auto permute = [&](auto& all) {
      for (auto row = all.begin(); row != all.end(); row += d.T) {
        const vector old(row, row + d.T);
        for (int t = 0; t < d.T; t++) row[t] = old[order[t]];
      }
    };
    permute(d.load), permute(d.cold), permute(d.warm), permute(d.slot);
    for (int s = 0; s <= d.S; s++) first[s] = std::lower_bound(d.slot.begin(), d.slot.end(), s) - d.slot.begin();
  }
};

// A missing reading is a row of zeros.
struct Block : ceres::CostFunction {
  const float* load;
  const double *cold, *warm, *free;
  const int* slot;
  Block(const Data& d, int m, int first, int last, int group, const double* free)
      : load(&d.load[size_t(m) * d.T + first]), cold(&d.cold[d.station[m] * d.T + first]),
        warm(&d.warm[d.station[m] * d.T + first]), free(free), slot(&d.slot[first]) {
    set_num_residuals(last - first);
    *mutable_parameter_block_sizes() = {4, group};
  }
  bool Evaluate(double const* const* x, double* r, double** jacobians) const override {
    const int n = num_residuals(), group = parameter_block_sizes()[1], slot0 = slot[0], padded = (n + 7) & ~7;
    const double base = x[0][0], heat = x[0][1], scale = exp(x[0][2] / 2), cool = x[0][3], *p = x[1];
    double h[padded];
    for (int t = 0; t < n; t++) h[t] = 1 + scale * cold[t];
    for (int t = n; t < padded; t++) h[t] = 1;
#pragma omp simd simdlen(8)
    for (int t = 0; t < padded; t++) h[t] = 2 * log(h[t]);
#pragma omp simd
    for (int t = 0; t < n; t++) {
      const double value = base * p[slot[t] - slot0] + heat * h[t] + cool * warm[t] - load[t];
      r[t] = value == value ? value : 0.0;
    }
    if (double* J = jacobians ? jacobians[0] : nullptr) {
      const double f0 = free[0], f1 = free[1], f2 = free[2] * heat, f3 = free[3];
#pragma omp simd
      for (int t = 0; t < n; t++) {
        const double seen = load[t] == load[t] ? 1.0 : 0.0, e = scale * cold[t];
        J[4 * t] = seen * f0 * p[slot[t] - slot0], J[4 * t + 1] = seen * f1 * h[t];
        J[4 * t + 2] = seen * f2 * e / (1 + e), J[4 * t + 3] = seen * f3 * warm[t];
      }
    }
    if (double* J = jacobians ? jacobians[1] : nullptr) {
      std::fill_n(J, n * group, 0.0);
      for (int t = 0; t < n; t++) J[t * group + slot[t] - slot0] = load[t] == load[t] ? base : 0.0;
    }
    return true;
  }
};

// Ceres only projects its step onto the bounds, and stalls. This hides from it the Jacobian column of each
// parameter that lies on a bound with the gradient pointing outwards, which makes it a projected Gauss-Newton.
struct ActiveSet : ceres::EvaluationCallback {
  const Data& d;
  const vector<double>& x;
  vector<double> free;
  ActiveSet(const Data& d, const vector<double>& x) : d(d), x(x), free(4 * d.M, 1.0) {}
  void PrepareForEvaluation(bool jacobians, bool) override {
    for (int m = 0; jacobians && m < d.M; m++) {
      const double *v = &x[4 * m], *p = &x[d.profile(m)], scale = exp(v[2] / 2);
      bool on_bound = false;
      for (int k = 0; k < 4; k++) free[4 * m + k] = 1, on_bound |= v[k] == LOWER[k] || v[k] == UPPER[k];
      if (!on_bound) continue;
      const double *cold = &d.cold[d.station[m] * d.T], *warm = &d.warm[d.station[m] * d.T];
      const float* load = &d.load[size_t(m) * d.T];
      const int T = d.T, *slot = d.slot.data();
      double g0 = 0, g1 = 0, g2 = 0, g3 = 0;
#pragma omp simd reduction(+ : g0, g1, g2, g3)
      for (int t = 0; t < T; t++) {
        const double e = scale * cold[t], h = 2 * log(1 + e);
        const double value = v[0] * p[slot[t]] + v[1] * h + v[3] * warm[t] - load[t], r = value == value ? value : 0.0;
        g0 += r * p[slot[t]], g1 += r * h, g2 += r * v[1] * e / (1 + e), g3 += r * warm[t];
      }
      const double g[4] = {g0, g1, g2, g3};
      for (int k = 0; k < 4; k++) free[4 * m + k] = !((v[k] == LOWER[k] && g[k] > 0) || (v[k] == UPPER[k] && g[k] < 0));
    }
  }
};

int main(int argc, char** argv) {
  now();
  Args args(argc, argv);
  Report report;
  ceres::Solver::Options o;
  const string linear = args.text("linear_solver", "DENSE_SCHUR");
  if (!ceres::StringToLinearSolverType(linear, &o.linear_solver_type) ||
      !ceres::StringToDenseLinearAlgebraLibraryType(args.text("dense", "LAPACK"), &o.dense_linear_algebra_library_type))
    fail("unknown linear solver");
  const int group = args.number("group", "1"), active_set = args.number("active_set", "0");
  o.max_num_line_search_step_size_iterations = args.number("line_search", "0") ? 20 : 0;
  o.trust_region_strategy_type = args.number("dogleg", "0") ? ceres::DOGLEG : ceres::LEVENBERG_MARQUARDT;
  o.use_inner_iterations = args.number("inner", "0");
  o.use_nonmonotonic_steps = args.number("nonmonotonic", "0");
  o.initial_trust_region_radius = args.number("radius", "1e4");
  o.function_tolerance = args.number("function_tolerance", "1e-9");
  o.max_num_iterations = args.number("max_iterations", "200");
  o.num_threads = args.number("threads", "2");
  o.minimizer_progress_to_stdout = args.number("verbose", "0");
  if (!args.rest.empty()) fail("unknown option " + args.rest.begin()->first);
  Data d(argv[1]);
  if (d.S % group) fail("group must divide the number of slots");
  report.read = now();

  const BySlot hours(d);
  vector<double> x = d.start();
  ActiveSet active(d, x);
  std::deque<Block> blocks;
  ceres::Problem::Options po;
  po.cost_function_ownership = ceres::DO_NOT_TAKE_OWNERSHIP;
  po.disable_all_safety_checks = true;
  if (active_set) po.evaluation_callback = &active;
  ceres::Problem problem(po);
  o.linear_solver_ordering = std::make_shared<ceres::ParameterBlockOrdering>();
  for (int m = 0; m < d.M; m++) {
    for (int s = 0; s < d.S; s += group) {
      blocks.emplace_back(d, m, hours.first[s], hours.first[s + group], group, &active.free[4 * m]);
      problem.AddResidualBlock(&blocks.back(), nullptr, &x[4 * m], &x[d.profile(m) + s]);
    }
    for (int k = 0; k < 4; k++) problem.SetParameterLowerBound(&x[4 * m], k, LOWER[k]);
    problem.SetParameterUpperBound(&x[4 * m], 2, UPPER[2]);
    o.linear_solver_ordering->AddElementToGroup(&x[4 * m], 0);  // meters are eliminated first
  }
  for (int i = 4 * d.M; i < d.n(); i += group) o.linear_solver_ordering->AddElementToGroup(&x[i], 1);

  ceres::Solver::Summary s;
  ceres::Solve(o, &problem, &s);
  if (o.minimizer_progress_to_stdout) puts(s.FullReport().c_str());
  report.solve = now() - report.read;
  report.solver = "Ceres " CERES_VERSION_STRING;
  report.status = s.termination_type == ceres::CONVERGENCE ? "converged" : ceres::TerminationTypeToString(s.termination_type);
  report.sum_of_squares = 2 * s.final_cost, report.iterations = int(s.iterations.size()) - 1;
  report.evaluation = s.residual_evaluation_time_in_seconds + s.jacobian_evaluation_time_in_seconds;
  report.linear_solver = s.linear_solver_time_in_seconds;
  report.max_violation = d.bound_violation(x);
  report.print();
  fflush(stdout), _Exit(0);  // not timing the destructors
}
