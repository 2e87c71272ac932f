//! Times, zones and calendars.
//!
//! An *instant* is microseconds since 1970 began in UTC. A *local time* is what a clock shows,
//! counted in the same way as if its zone were UTC.

mod calendar;
mod clock;
mod reading;
mod spelling;
mod step;
mod zone;

pub use calendar::Calendar;
pub use clock::Clock;
pub(crate) use reading::read_times;
pub use spelling::{Stamp, local_time};
pub use step::Step;
pub(crate) use zone::Moment;
pub use zone::{DAY, HOUR, MINUTE, SECOND, Zone};
