//! An axis: where values fall on it, and its ticks.

use crate::sample::extent;
use crate::text;

/// A range that is always finite and never empty.
#[derive(Clone, Copy, Debug)]
pub struct Scale {
    low: f64,
    high: f64,
    marks: Marks,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Marks {
    Numbers,
    Whole,
    Percentages,
    None,
}

/// A labelled place, as a fraction of the axis.
pub struct Tick {
    pub at: f64,
    pub label: String,
}

impl Tick {
    /// The share of the label that lies left of the tick: half, unless it would then hang out of
    /// an axis `room` characters long.
    pub fn lead(&self, room: usize) -> f64 {
        let overhang = (self.length() - 4.0) / 2.0 / room as f64;
        match self.at {
            at if at < overhang => 0.0,
            at if at > 1.0 - overhang => 1.0,
            _ => 0.5,
        }
    }

    fn length(&self) -> f64 {
        self.label.chars().count() as f64
    }

    fn clears(&self, next: &Self, room: usize) -> bool {
        let between = (1.0 - self.lead(room)) * self.length() + next.lead(room) * next.length();
        (next.at - self.at) * room as f64 >= between + 1.0
    }
}

impl Scale {
    /// The range of the drawable `values`, widened if they are all but equal.
    pub fn spanning(values: impl IntoIterator<Item = f64>) -> Self {
        let [low, high] = extent(values).unwrap_or([0.0, 1.0]);
        let size = low.abs().max(high.abs());
        let margin = match high - low {
            span if span > (1e-13 * size).max(1e-290) => 0.0,
            _ if size > 1e-280 => 0.05 * size,
            _ => 1.0,
        };
        Self { low: low - margin, high: high + margin, marks: Marks::Numbers }
    }

    /// From zero to a little above the greatest of `heights`.
    pub fn heights(heights: impl IntoIterator<Item = f64>) -> Self {
        let top = extent(heights).map(|[_, top]| top).filter(|&top| top > 0.0);
        Self::spanning([0.0, 1.06 * top.unwrap_or(1.0)])
    }

    /// With a margin at each end, so that marks clear the frame.
    pub fn padded(self) -> Self {
        let margin = 0.04 * self.span();
        Self { low: self.low - margin, high: self.high + margin, ..self }
    }

    /// With ticks at whole numbers only.
    pub fn whole(self) -> Self {
        Self { marks: Marks::Whole, ..self }
    }

    /// With shares of 1 labelled as percentages.
    pub fn percentages(self) -> Self {
        Self { marks: Marks::Percentages, ..self }
    }

    /// With no ticks.
    pub fn unmarked(self) -> Self {
        Self { marks: Marks::None, ..self }
    }

    pub fn low(&self) -> f64 {
        self.low
    }

    pub fn high(&self) -> f64 {
        self.high
    }

    pub fn span(&self) -> f64 {
        self.high - self.low
    }

    pub fn contains(&self, value: f64) -> bool {
        (self.low..=self.high).contains(&value)
    }

    /// Where `value` falls, from 0 to 1 whatever it is. Every coordinate of a page comes from here.
    pub fn fraction(&self, value: f64) -> f64 {
        let fraction = (value - self.low) / self.span();
        if fraction > 0.0 { fraction.min(1.0) } else { 0.0 }
    }

    /// The least of 1, 2 or 5 times a power of ten that cuts the range into at most `parts`.
    pub fn round_step(&self, parts: f64) -> f64 {
        let least = self.span() / parts;
        let power = 10f64.powi(text::magnitude(least));
        let steps = [1.0, 2.0, 5.0].map(|digit| digit * power);
        steps.into_iter().find(|&step| step >= least).unwrap_or(10.0 * power)
    }

    /// As many round ticks as leave their labels apart on an axis `room` characters long.
    pub fn ticks(&self, room: usize) -> Vec<Tick> {
        let mut ticks = Vec::new();
        for parts in [7.0, 5.0, 3.0, 2.0] {
            let step = self.round_step(parts);
            ticks = self.ticks_every(if self.marks == Marks::Whole { step.max(1.0) } else { step });
            if ticks.is_sorted_by(|left, right| left.clears(right, room)) {
                return ticks;
            }
        }
        ticks.dedup_by(|right, left| !left.clears(right, room));
        ticks
    }

    fn ticks_every(&self, step: f64) -> Vec<Tick> {
        let first = (self.low / step - 1e-9).ceil();
        let values = (0..10).map(|tick| (first + f64::from(tick)) * step);
        let tick = |value: f64| {
            let label = match self.marks {
                Marks::Numbers if value == 0.0 && step < 0.01 => "0".into(),
                Marks::Numbers | Marks::Whole => text::to_unit(value, step),
                Marks::Percentages => text::to_unit(100.0 * value, 100.0 * step) + "%",
                Marks::None => return None,
            };
            Some(Tick { at: self.fraction(value), label })
        };
        values.take_while(|&value| value <= self.high + 1e-9 * step).filter_map(tick).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn labels(scale: Scale, room: usize) -> Vec<String> {
        scale.ticks(room).into_iter().map(|tick| tick.label).collect()
    }

    #[test]
    fn ticks_are_round_and_make_room_for_their_labels() {
        let unit = Scale::spanning([0.0, 1.0]);
        assert_eq!(labels(unit, 40), ["0.0", "0.2", "0.4", "0.6", "0.8", "1.0"]);
        assert_eq!(labels(unit.percentages(), 12), ["0%", "50%", "100%"]);
        assert_eq!(labels(Scale::spanning([-0.5, 1.5]).whole(), 40), ["0", "1"]);
        let narrow = Scale::spanning([-1211.43, -1211.37]);
        assert_eq!(labels(narrow, 40), ["−1211.42", "−1211.40", "−1211.38"]);
    }

    proptest::proptest! {
        #[test]
        fn any_value_has_a_place(ends: [u64; 2], value: u64) {
            let scale = Scale::spanning(ends.map(f64::from_bits)).padded();
            assert!(scale.span().is_normal());
            assert!((0.0..=1.0).contains(&scale.fraction(f64::from_bits(value))));
            assert!(!scale.ticks(40).is_empty());
        }
    }
}
