// Ceres on the shapes `bundle` and `pose_graph`, with automatic differentiation and one thread.
// usage: ceres_shapes DATA.h5 shape=bundle|pose_graph [linear_solver=SPARSE_NORMAL_CHOLESKY] [sparse=SUITE_SPARSE]
//          [dense=LAPACK] [dogleg=0] [radius=1e4] [function_tolerance=1e-6] [max_iterations=200] [verbose=0]
#include <ceres/ceres.h>
#include <ceres/rotation.h>

#include <cmath>

#include "driver.h"

// A camera is a rotation vector, a translation, a focal length and two radial distortions.
struct Reprojection {
  const double* pixel;

  template <class T>
  bool operator()(const T* camera, const T* point, T* residuals) const {
    T seen[3];
    ceres::AngleAxisRotatePoint(camera, point, seen);
    const T depth = seen[2] + camera[5];
    const T x = -(seen[0] + camera[3]) / depth, y = -(seen[1] + camera[4]) / depth;
    const T radius2 = x * x + y * y;
    const T zoom = camera[6] * (1.0 + radius2 * (camera[7] + camera[8] * radius2));
    residuals[0] = zoom * x - pixel[0];
    residuals[1] = zoom * y - pixel[1];
    return true;
  }
};

struct Bundle {
  vector<double> cameras, points, pixels;

  Bundle(const File& file, ceres::Problem& problem, ceres::Solver::Options& options) {
    vector<int> camera_of, point_of;
    vector<double> lower, upper;
    file.read("camera_start", H5T_NATIVE_DOUBLE, cameras);
    file.read("camera_lower", H5T_NATIVE_DOUBLE, lower);
    file.read("camera_upper", H5T_NATIVE_DOUBLE, upper);
    file.read("point_start", H5T_NATIVE_DOUBLE, points);
    file.read("pixel", H5T_NATIVE_DOUBLE, pixels);
    file.read("camera_of", H5T_NATIVE_INT, camera_of);
    file.read("point_of", H5T_NATIVE_INT, point_of);
    for (size_t k = 0; k < camera_of.size(); k++) {
      auto* cost = new ceres::AutoDiffCostFunction<Reprojection, 2, 9, 3>(new Reprojection{&pixels[2 * k]});
      problem.AddResidualBlock(cost, nullptr, &cameras[9 * camera_of[k]], &points[3 * point_of[k]]);
    }
    // The points are eliminated first.
    auto ordering = options.linear_solver_ordering = std::make_shared<ceres::ParameterBlockOrdering>();
    for (size_t i = 0; i < points.size(); i += 3) ordering->AddElementToGroup(&points[i], 0);
    for (size_t i = 0; i < cameras.size(); i += 9) {
      vector<int> fixed;
      for (int k = 0; k < 9; k++)
        if (lower[i + k] == upper[i + k]) fixed.push_back(k);
      problem.AddParameterBlock(&cameras[i], 9, fixed.empty() ? nullptr : new ceres::SubsetManifold(9, fixed));
      ordering->AddElementToGroup(&cameras[i], 1);
    }
  }
};

// A pose is x, y and a heading. The motion from `tail` to `tip` is measured in the frame of `tail`.
struct Edge {
  const double* motion;

  template <class T>
  bool operator()(const T* tail, const T* tip, T* residuals) const {
    const T x = tip[0] - tail[0], y = tip[1] - tail[1], turn = tip[2] - tail[2] - motion[2];
    const T cosine = cos(tail[2]), sine = sin(tail[2]);
    residuals[0] = 50.0 * (cosine * x + sine * y - motion[0]);
    residuals[1] = 50.0 * (cosine * y - sine * x - motion[1]);
    residuals[2] = 500.0 * (turn - 2 * M_PI * floor(turn / (2 * M_PI) + 0.5));
    return true;
  }
};

struct Anchor {
  template <class T>
  bool operator()(const T* pose, T* residuals) const {
    for (int k = 0; k < 3; k++) residuals[k] = 1000.0 * pose[k];
    return true;
  }
};

struct PoseGraph {
  vector<double> poses, motions;

  PoseGraph(const File& file, ceres::Problem& problem, ceres::Solver::Options&) {
    vector<int> tail, tip;
    file.read("pose_start", H5T_NATIVE_DOUBLE, poses);
    file.read("motion", H5T_NATIVE_DOUBLE, motions);
    file.read("tail", H5T_NATIVE_INT, tail);
    file.read("tip", H5T_NATIVE_INT, tip);
    for (size_t e = 0; e < tail.size(); e++) {
      auto* cost = new ceres::AutoDiffCostFunction<Edge, 3, 3, 3>(new Edge{&motions[3 * e]});
      problem.AddResidualBlock(cost, nullptr, &poses[3 * tail[e]], &poses[3 * tip[e]]);
    }
    problem.AddResidualBlock(new ceres::AutoDiffCostFunction<Anchor, 3, 3>(new Anchor), nullptr, poses.data());
  }
};

template <class Shape>
void solve(const File& file, ceres::Solver::Options options) {
  ceres::Problem problem;
  Shape shape(file, problem, options);
  Report report;
  report.read = now();
  ceres::Solver::Summary s;
  ceres::Solve(options, &problem, &s);
  report.solve = now() - report.read;
  if (options.minimizer_progress_to_stdout) puts(s.FullReport().c_str());
  report.solver = "Ceres " CERES_VERSION_STRING;
  report.status = s.termination_type == ceres::CONVERGENCE ? "converged" : ceres::TerminationTypeToString(s.termination_type);
  report.sum_of_squares = 2 * s.final_cost, report.iterations = int(s.iterations.size()) - 1;
  report.evaluation = s.residual_evaluation_time_in_seconds + s.jacobian_evaluation_time_in_seconds;
  report.linear_solver = s.linear_solver_time_in_seconds;
  report.print();
}

int main(int argc, char** argv) {
  now();
  Args args(argc, argv);
  ceres::Solver::Options o;
  if (!ceres::StringToLinearSolverType(args.text("linear_solver", "SPARSE_NORMAL_CHOLESKY"), &o.linear_solver_type) ||
      !ceres::StringToSparseLinearAlgebraLibraryType(args.text("sparse", "SUITE_SPARSE"), &o.sparse_linear_algebra_library_type) ||
      !ceres::StringToDenseLinearAlgebraLibraryType(args.text("dense", "LAPACK"), &o.dense_linear_algebra_library_type))
    fail("unknown linear solver");
  o.trust_region_strategy_type = args.number("dogleg", "0") ? ceres::DOGLEG : ceres::LEVENBERG_MARQUARDT;
  o.initial_trust_region_radius = args.number("radius", "1e4");
  o.function_tolerance = args.number("function_tolerance", "1e-6");
  o.max_num_iterations = args.number("max_iterations", "200");
  o.minimizer_progress_to_stdout = args.number("verbose", "0");
  o.num_threads = 1;
  const string shape = args.text("shape", "");
  if (!args.rest.empty()) fail("unknown option " + args.rest.begin()->first);
  if (shape == "bundle") solve<Bundle>(File(argv[1]), o);
  else if (shape == "pose_graph") solve<PoseGraph>(File(argv[1]), o);
  else fail("the shape must be bundle or pose_graph");
}
