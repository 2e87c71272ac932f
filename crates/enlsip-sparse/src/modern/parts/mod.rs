//! Problems with independent parts. `docs/parts.md` describes what a user sees of them.
//!
//! Each part is solved as a problem of its own, by the whole method. The solve goes in *rounds*: in
//! each, the parts advance as far as the `schedule` says, side by side on threads and ranks. All
//! ranks then hear each part's `report`, and the observer sees the `whole` that those add up to.
//!
//! Begin with `rounds`. Whatever else is to be done for each part alone, such as a search from
//! further starts, belongs where `part` begins and concludes its search.

mod checkpoint;
mod codec;
mod part;
mod report;
mod rounds;
mod schedule;
mod whole;

pub(super) use rounds::solve_by_parts;
