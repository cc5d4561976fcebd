//! The default fit of a posterior that has sparse [structure](crate::structure).

mod bend;
mod chains;
mod checked;
mod conditional;
mod corrections;
mod fitting;
mod governing;
mod guide;
mod mixing_modes;
mod mixture;
mod moves;
mod newton;
mod posterior;
mod reach;
mod responses;
mod ridges;
mod rivals;
mod screening;

pub(crate) use checked::{Structured, run};
