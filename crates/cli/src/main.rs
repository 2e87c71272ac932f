//! The enlsip command.

fn main() {}
