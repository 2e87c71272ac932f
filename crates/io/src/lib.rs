//! HDF5 data, results and checkpoints of enlsip.
