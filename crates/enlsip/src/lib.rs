//! Constrained nonlinear least squares, dense and sparse.
