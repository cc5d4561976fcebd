//! A table reads the same in whatever dialect it is written.

use proptest::prelude::*;
use proptest::sample::select;

use crate::testing::*;

const NAMES: [&str; 5] = ["y", "größe", "dose (mg)", "site; plot", "x_1"];
const WORDS: &[&str] = &["a", "Zoë", "New York", "b, c", "6\" nail", "x;y", "São Paulo"];

#[derive(Clone, Debug)]
enum Column {
    Hundredths(Vec<Option<i64>>),
    Words(Vec<&'static str>),
}

#[derive(Clone, Copy, Debug)]
enum Encoding {
    Utf8,
    Utf8Marked,
    Utf16LittleMarked,
    Utf16Big,
    Windows1252,
}

#[derive(Clone, Debug)]
struct Dialect {
    delimiter: &'static str,
    /// The decimal mark, and what separates thousands.
    marks: (&'static str, &'static str),
    ending: &'static str,
    missing: &'static str,
    title: &'static [&'static str],
    encoding: Encoding,
    quoted: bool,
    padded: bool,
    blank_rows: bool,
    row_names: bool,
    zipped: bool,
}

fn columns() -> impl Strategy<Value = Vec<Column>> {
    (2..12_usize).prop_flat_map(|rows| {
        let number = || prop_oneof![-999..999_i64, -999_999_999..999_999_999_i64];
        // A row with no values at all would be a blank one.
        let full =
            prop::collection::vec(number().prop_map(Some), rows).prop_map(Column::Hundredths);
        let other = prop_oneof![
            prop::collection::vec(prop::option::weighted(0.8, number()), rows)
                .prop_map(Column::Hundredths),
            prop::collection::vec(select(WORDS), rows).prop_map(Column::Words),
        ];
        (full, prop::collection::vec(other, 1..NAMES.len()), 0..2_usize).prop_map(
            |(full, mut all, at)| {
                all.insert(at, full);
                all
            },
        )
    })
}

fn dialect() -> impl Strategy<Value = Dialect> {
    use Encoding::*;
    const TITLES: &[&[&str]] = &[&[], &["Results"], &["Trial 7, spring", ""], &["# by hand"]];
    (
        select(&[",", ";", "\t"][..]),
        select(&[(".", ""), (".", ","), (".", "'"), (",", ""), (",", "."), (",", "\u{a0}")][..]),
        select(&["\n", "\r\n", "\r"][..]),
        select(&["", "NA", "NaN", "#N/A"][..]),
        select(TITLES),
        select(&[Utf8, Utf8Marked, Utf16LittleMarked, Utf16Big, Windows1252][..]),
        any::<[bool; 5]>(),
    )
        .prop_map(|(delimiter, marks, ending, missing, title, encoding, flags)| {
            let [quoted, padded, blank_rows, row_names, zipped] = flags;
            Dialect {
                delimiter,
                marks,
                ending,
                missing,
                title,
                encoding,
                quoted,
                padded,
                blank_rows,
                row_names,
                zipped,
            }
        })
}

impl Dialect {
    fn number(&self, hundredths: i64) -> String {
        let (mut whole, fraction) = ((hundredths.abs() / 100).to_string(), hundredths.abs() % 100);
        (1..whole.len()).rev().skip(2).step_by(3).for_each(|at| whole.insert_str(at, self.marks.1));
        format!("{}{whole}{}{fraction:02}", if hundredths < 0 { "-" } else { "" }, self.marks.0)
    }

    fn line(&self, row_name: String, cells: impl Iterator<Item = String>) -> String {
        let write = |mut cell: String| {
            if self.quoted || cell.contains(self.delimiter) || cell.contains('"') {
                cell = format!("\"{}\"", cell.replace('"', "\"\""));
            }
            if self.padded { format!(" {cell} ") } else { cell }
        };
        let cells = self.row_names.then_some(row_name).into_iter().chain(cells);
        cells.map(write).collect::<Vec<_>>().join(self.delimiter)
    }

    fn text(&self, columns: &[Column]) -> String {
        let cell = |column: &Column, row: usize| match column {
            Column::Words(words) => words.get(row).map(|&word| word.to_owned()),
            Column::Hundredths(values) => {
                values.get(row).map(|value| value.map_or(self.missing.into(), |x| self.number(x)))
            }
        };
        let mut lines: Vec<String> = self.title.iter().map(|&line| line.to_owned()).collect();
        lines
            .push(self.line(String::new(), NAMES[..columns.len()].iter().map(|&name| name.into())));
        for row in (0..).take_while(|&row| cell(&columns[0], row).is_some()) {
            lines.push(self.line(row.to_string(), columns.iter().filter_map(|c| cell(c, row))));
            if self.blank_rows && row % 3 == 0 {
                lines.push(String::new());
            }
        }
        lines.extend(self.blank_rows.then(|| self.delimiter.repeat(columns.len() - 1)));
        lines.join(self.ending) + self.ending
    }

    fn encode(&self, text: &str) -> Vec<u8> {
        let marked = format!("\u{feff}{text}");
        let bytes: Vec<u8> = match self.encoding {
            Encoding::Utf8 => text.into(),
            Encoding::Utf8Marked => marked.into(),
            Encoding::Utf16LittleMarked => {
                marked.encode_utf16().flat_map(u16::to_le_bytes).collect()
            }
            Encoding::Utf16Big => text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
            Encoding::Windows1252 => encoding_rs::WINDOWS_1252.encode(text).0.into(),
        };
        if self.zipped { gzip(&bytes) } else { bytes }
    }
}

proptest! {
    #![proptest_config(seeded(2000))]

    #[test]
    fn every_dialect_reads_the_same(columns in columns(), dialect in dialect()) {
        let text = dialect.text(&columns);
        let table = read(dialect.encode(&text));
        prop_assert!(table.is_ok(), "{table:?} from {text:?}");
        let table = table.unwrap();
        prop_assert_eq!(table.names(), &NAMES[..columns.len()], "{:?}", text);
        for (name, column) in NAMES.iter().zip(&columns) {
            match column {
                Column::Words(words) => {
                    let labels: Vec<_> = table.labels(name).unwrap().into_iter().flatten().collect();
                    prop_assert_eq!(&labels, words, "{:?}", text);
                }
                Column::Hundredths(values) => {
                    let found = table.numbers(name).unwrap().into_iter();
                    let found: Vec<_> = found.map(|x| (!x.is_nan()).then_some(x)).collect();
                    let wanted: Vec<_> = values.iter().map(|x| x.map(|x| x as f64 / 100.0)).collect();
                    prop_assert_eq!(found, wanted, "{:?}", text);
                }
            }
        }
    }
}
