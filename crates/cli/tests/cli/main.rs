//! The command as users run it: the real binary, real HDF5 files and real `mpirun`.

mod augmented;
mod browser;
mod classic;
mod compare;
mod derived;
mod errors;
mod forecast;
mod generate;
mod hard;
mod held;
mod interruptions;
mod labels;
mod launchers;
mod library;
mod limits;
mod manual;
mod outputs;
mod parts;
mod predict;
mod ranks;
mod report;
mod restarts;
mod solve;
mod support;
mod tables;
mod usage;
