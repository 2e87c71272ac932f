//! The Fortran entry points of ENLSIP as a shared and a static library.
