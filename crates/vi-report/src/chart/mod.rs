//! Plots in SVG that take the width of the page while their text and lines keep their size.
//!
//! Text is placed by percentages; shapes are drawn in a square that is stretched over the frame. A
//! plotting crate's fixed canvas would shrink its labels past reading on a phone.

mod scale;

use maud::{Markup, html};

pub use scale::Scale;

use crate::sample::drawable;
use crate::text;

/// The side of the square that shapes are drawn in.
const SIDE: f64 = 1000.0;
/// The characters that fit along an axis on a phone.
const ROOM: usize = 36;
/// The colours `c0`, `c1` and so on of the style sheet.
pub const COLOURS: usize = 7;

/// Shapes over two axes. A `class` is a look from the style sheet.
pub struct Chart {
    x: Scale,
    y: Scale,
    small: bool,
    titles: [String; 2],
    shapes: Vec<Markup>,
    badges: Vec<Markup>,
}

impl Chart {
    pub fn new(x: Scale, y: Scale) -> Self {
        let titles = Default::default();
        Self { x, y, small: false, titles, shapes: Vec::new(), badges: Vec::new() }
    }

    /// Names the horizontal and vertical axes.
    pub fn titles(self, x: &str, y: &str) -> Self {
        Self { titles: [x, y].map(text::name), ..self }
    }

    /// Sized as one of many.
    pub fn small(self) -> Self {
        Self { small: true, ..self }
    }

    pub fn line(&mut self, class: &str, points: impl IntoIterator<Item = [f64; 2]>) {
        self.path("line", class, self.through(points));
    }

    /// Separate lines, each through its own points.
    pub fn segments(&mut self, class: &str, ends: impl IntoIterator<Item = [[f64; 2]; 2]>) {
        self.path("line", class, ends.into_iter().map(|ends| self.through(ends)).collect());
    }

    /// Fills from a curve down to zero.
    pub fn area(&mut self, class: &str, points: &[[f64; 2]]) {
        let feet = [points.last(), points.first()].into_iter().flatten().map(|end| [end[0], 0.0]);
        self.path("area", class, self.through(points.iter().copied().chain(feet)));
    }

    /// Fills the shape with these corners.
    pub fn outline(&mut self, class: &str, corners: impl IntoIterator<Item = [f64; 2]>) {
        self.path("area", class, self.through(corners));
    }

    /// Rectangles, each given by its horizontal and vertical range.
    pub fn boxes(&mut self, class: &str, ranges: impl IntoIterator<Item = [[f64; 2]; 2]>) {
        let outline = |[[left, right], [low, high]]: [[f64; 2]; 2]| {
            self.through([[left, low], [left, high], [right, high], [right, low]])
        };
        self.path("area", class, ranges.into_iter().map(outline).collect());
    }

    pub fn dots(&mut self, class: &str, points: impl IntoIterator<Item = [f64; 2]>) {
        // The round cap of a very short line stays round when the square is stretched.
        let places = points.into_iter().filter_map(|point| self.place(point));
        self.path("line dots", class, places.map(|place| format!("M{place}h.01")).collect());
    }

    /// A number in a ring.
    pub fn badge(&mut self, class: &str, [x, y]: [f64; 2], number: usize) {
        let (x, y) = (percentage(self.x.fraction(x)), percentage(1.0 - self.y.fraction(y)));
        self.badges.push(html! {
            g class={ "badge " (class) } {
                circle cx=(x) cy=(y) r="10" {}
                text x=(x) y=(y) dy="4" { (number) }
            }
        });
    }

    /// The chart, with a `description` for those who cannot see it.
    pub fn draw(&self, description: &str) -> Markup {
        let y_ticks = self.y.ticks(usize::MAX);
        let margin = y_ticks.iter().map(|tick| tick.label.chars().count()).max().unwrap_or(0) + 2;
        let [x_title, y_title] = &self.titles;
        html! {
            div.chart.small[self.small] {
                @if !y_title.is_empty() { div.y-title { (y_title) } }
                div.frame style={ "margin-left:" (margin) "ch" } {
                    svg role="img" aria-label=(description) {
                        @for tick in &y_ticks {
                            @let y = percentage(1.0 - tick.at);
                            line.grid x2="100%" y1=(y) y2=(y) {}
                            text.y-tick x="-7" y=(y) dy="4" { (tick.label) }
                        }
                        svg viewBox={ "0 0 " (SIDE) " " (SIDE) } preserveAspectRatio="none" {
                            @for shape in &self.shapes { (shape) }
                        }
                        (axis(self.x, if self.small { ROOM / 2 } else { ROOM }))
                        @for badge in &self.badges { (badge) }
                    }
                    @if !x_title.is_empty() { div.x-title { (x_title) } }
                }
            }
        }
    }

    fn path(&mut self, kind: &str, class: &str, outline: String) {
        if !outline.is_empty() {
            self.shapes.push(html! { path class={ (kind) " " (class) } d=(outline) {} });
        }
    }

    fn through(&self, points: impl IntoIterator<Item = [f64; 2]>) -> String {
        let places: Vec<String> = points.into_iter().filter_map(|at| self.place(at)).collect();
        if places.is_empty() { String::new() } else { format!("M{}", places.join(" ")) }
    }

    fn place(&self, [x, y]: [f64; 2]) -> Option<String> {
        let (across, down) = (self.x.fraction(x), 1.0 - self.y.fraction(y));
        (drawable(x) && drawable(y)).then(|| format!("{:.0},{:.0}", SIDE * across, SIDE * down))
    }
}

/// A horizontal axis along the bottom of the enclosing `svg`, with `room` characters for labels.
pub fn axis(scale: Scale, room: usize) -> Markup {
    html! {
        line.axis x2="100%" y1="100%" y2="100%" {}
        @for tick in scale.ticks(room) {
            @let x = percentage(tick.at);
            @let lead = tick.lead(room);
            svg x=(x) y="100%" {
                line.axis y2="4" {}
                text.x-tick.first[lead < 0.5].last[lead > 0.5] y="17" { (tick.label) }
            }
        }
    }
}

/// What the looks in a chart stand for: a class and its meaning.
pub fn legend<C: AsRef<str>, M: AsRef<str>>(keys: impl IntoIterator<Item = (C, M)>) -> Markup {
    html! {
        ul.legend {
            @for (class, meaning) in keys { li { i class=(class.as_ref()) {} (meaning.as_ref()) } }
        }
    }
}

/// The class of the colour at `rank`; grey once the colours run out.
pub fn colour(rank: usize) -> String {
    if rank < COLOURS { format!("c{rank}") } else { "grey".into() }
}

/// A fraction of the frame as an SVG or CSS length.
pub fn percentage(fraction: f64) -> String {
    format!("{:.1}%", 100.0 * fraction)
}
