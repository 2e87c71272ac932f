// Shared by the C++ peers: the clock, the command line, reading HDF5, and the JSON line.
#pragma once
#include <hdf5.h>

#include <chrono>
#include <cstdio>
#include <map>
#include <string>
#include <vector>

using std::string;
using std::vector;

inline double now() {
  static const auto first = std::chrono::steady_clock::now();
  return std::chrono::duration<double>(std::chrono::steady_clock::now() - first).count();
}

[[noreturn]] inline void fail(const string& message) {
  fprintf(stderr, "%s\n", message.c_str());
  exit(2);
}

// DATA.h5 key=value ...
struct Args {
  std::map<string, string> rest;
  Args(int argc, char** argv) {
    if (argc < 2) fail("usage: DATA.h5 [key=value ...]");
    for (int i = 2; i < argc; i++) {
      string a = argv[i];
      rest[a.substr(0, a.find('='))] = a.substr(a.find('=') + 1);
    }
  }
  string text(const string& key, const string& fallback) {
    auto found = rest.extract(key);
    return found ? found.mapped() : fallback;
  }
  double number(const string& key, const string& fallback) { return std::stod(text(key, fallback)); }
};

class File {
  const hid_t file;

 public:
  explicit File(const char* path) : file(H5Fopen(path, H5F_ACC_RDONLY, H5P_DEFAULT)) {
    if (file < 0) fail(string("cannot open ") + path);
  }
  File(const File&) = delete;
  ~File() { H5Fclose(file); }

  // A whole dataset, flattened. `type` is HDF5's name for T.
  template <class T>
  void read(const char* name, hid_t type, vector<T>& out) const {
    const hid_t set = H5Dopen(file, name, H5P_DEFAULT);
    if (set < 0) fail(string("no dataset ") + name);
    const hid_t space = H5Dget_space(set);
    out.resize(H5Sget_simple_extent_npoints(space));
    if (H5Dread(set, type, H5S_ALL, H5S_ALL, H5P_DEFAULT, out.data()) < 0) fail(string("cannot read ") + name);
    H5Sclose(space), H5Dclose(set);
  }
};

// The line that the suite reads. Its keys are those of `enlsip solve --json`.
struct Report {
  string solver, status;
  double sum_of_squares = 0, max_violation = 0, read = 0, solve = 0, evaluation = 0, linear_solver = 0;
  int iterations = 0;

  void print() const {
    printf(R"({"version": "%s", "status": "%s", "sum_of_squares": %.17g, "max_violation": %.3g, "iterations": %d, )"
           R"("seconds": {"read": %.4f, "solve": %.4f, "total": %.4f, "evaluation": %.4f, "linear_solver": %.4f}})"
           "\n",
           solver.c_str(), status.c_str(), sum_of_squares, max_violation, iterations, read, solve, now(), evaluation,
           linear_solver);
  }
};
