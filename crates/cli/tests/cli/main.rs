//! The command as users run it: the real binary, real HDF5 files and real `mpirun`.

mod generate;
mod support;
mod usage;
