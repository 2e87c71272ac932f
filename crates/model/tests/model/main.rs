//! Models compiled, loaded and evaluated through the public interface, on data in memory.

mod derivatives;
mod faults;
mod forecast;
mod functions;
mod limits;
mod loading;
mod memory;
mod naive;
mod random;
mod states;
mod structure;
mod support;
