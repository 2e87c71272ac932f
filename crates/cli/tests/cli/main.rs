//! The command as users run it: the real binary, real HDF5 files and real `mpirun`.

mod classic;
mod compare;
mod generate;
mod held;
mod interruptions;
mod library;
mod limits;
mod outputs;
mod predict;
mod ranks;
mod solve;
mod support;
mod usage;
