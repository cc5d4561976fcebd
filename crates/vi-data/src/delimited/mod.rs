//! CSV and its relatives. Only where each row starts is stored; cells are cut out when asked for.

mod continuation;
mod decimal;
mod delimiter;
#[cfg(test)]
mod dialect_tests;
mod header;
mod layout;
mod marks;
mod opening;
#[cfg(test)]
mod page_tests;
mod pages;
mod quotes;
#[cfg(test)]
mod row_tests;
mod sample;
mod split;
mod survey;
#[cfg(test)]
mod tests;
mod totals;

pub use continuation::Continuation;
pub use decimal::Notation;
pub use layout::{Grid, Layout};
pub use marks::Marks;
pub use opening::read;
pub use pages::Pages;
pub use split::Ending;
pub use totals::{Footer, subtotals};
