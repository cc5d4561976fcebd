//! Where one rank's lines end and the next one's begin.
//!
//! Each rank counts the line ends and quotes in an equal stretch of the bytes. From the counts
//! before its own it knows its line numbers, and whether it starts inside a quoted cell.

use std::ops::Range;

use super::Stream;
use crate::Result;
use crate::text::is_surely_visible;

/// A quote that stays open for this many bytes is taken for a stray one, as in `5" pipe`.
const LONGEST_QUOTED: u64 = 1 << 20;
const STRETCH: u64 = 1 << 16;

/// The line ends and quotes before some byte.
#[derive(Clone, Copy, Default)]
struct Counts {
    lines: usize,
    quotes: usize,
}

impl Counts {
    /// Counts `byte`, and tells whether a line ends with it.
    #[inline]
    fn add(&mut self, byte: u8, next: Option<&u8>) -> bool {
        let is_end = byte == b'\n' || (byte == b'\r' && next != Some(&b'\n'));
        self.lines += usize::from(is_end);
        self.quotes += usize::from(byte == b'"');
        is_end
    }
}

/// This rank's bytes, and the number of their first line.
pub fn own_share(stream: &mut Stream, quotes: bool) -> Result<(Range<u64>, usize)> {
    let team = stream.team.clone();
    let (stretch, mut own) = (team.part_of(stream.size as usize), Counts::default());
    let stretch = stretch.start as u64..stretch.end as u64;
    if team.rank() + 1 < team.ranks() {
        scan(stream, stretch.clone(), |_, byte, next| {
            own.add(byte, next);
            true
        })?;
    }
    let earlier = &team.gather((own.lines, own.quotes))?[..team.rank()];
    let before = Counts {
        lines: earlier.iter().map(|counts| counts.0).sum(),
        quotes: earlier.iter().map(|counts| counts.1).sum(),
    };
    let cut =
        if team.rank() == 0 { (0, 0) } else { first_cut(stream, stretch.start, before, quotes)? };
    let mut cuts = team.gather(cut)?;
    cuts.push((stream.size, 0));
    (1..cuts.len()).for_each(|rank| cuts[rank] = cuts[rank].max(cuts[rank - 1]));
    let (start, lines) = cuts[team.rank()];
    Ok((start..cuts[team.rank() + 1].0, lines + 1))
}

/// The end of the first line from `start` that is not blank or within quotes, and the lines to there.
fn first_cut(
    stream: &mut Stream,
    start: u64,
    mut counts: Counts,
    quotes: bool,
) -> Result<(u64, usize)> {
    let (mut is_filled, mut cut) = (false, None);
    scan(stream, start..stream.size, |at, byte, next| {
        is_filled |= is_surely_visible(byte);
        if counts.add(byte, next) && std::mem::take(&mut is_filled) {
            let is_outside = !quotes || counts.quotes.is_multiple_of(2);
            if is_outside || cut.is_none() {
                cut = Some((at + 1, counts.lines));
            }
            if is_outside {
                return false;
            }
        }
        // A last line may lack its end.
        if next.is_none() && counts.quotes.is_multiple_of(2) {
            cut = None;
        }
        cut.is_none_or(|(first, _)| at < first + LONGEST_QUOTED)
    })?;
    Ok(cut.unwrap_or((stream.size, counts.lines)))
}

/// Visits each byte with its offset and the next one, while `visit` returns true.
fn scan(
    stream: &mut Stream,
    range: Range<u64>,
    mut visit: impl FnMut(u64, u8, Option<&u8>) -> bool,
) -> Result<()> {
    for start in range.clone().step_by(STRETCH as usize) {
        let length = STRETCH.min(range.end - start);
        let bytes = stream.bytes_at(start..start + length + 1)?;
        if !(0..length as usize).all(|at| visit(start + at as u64, bytes[at], bytes.get(at + 1))) {
            break;
        }
    }
    Ok(())
}
