//! Sizes beyond which input is refused. `docs/files.md` lists them.

/// Bytes of a file, after decompression.
pub const FILE_BYTES: u64 = 8 << 30;
/// Bytes to which any gzip file, workbook or Parquet file may expand.
pub const GZIP_BYTES: u64 = 256 << 20;
/// How many times its own size such a file may expand to, where that is more.
pub const GZIP_RATIO: u64 = 200;
/// Bytes of a line of a table, corpus or vocabulary.
pub const LINE_BYTES: usize = 16 << 20;
/// Columns of a table.
pub const COLUMNS: usize = 200_000;
/// Terms of a vocabulary.
pub const VOCABULARY: usize = 5_000_000;
/// Rows that a sparse matrix declares beyond its number of entries.
pub const EMPTY_ROWS: usize = 5_000_000;
/// Dimensions of an array of Stan data.
pub const DIMENSIONS: usize = 16;
/// Values that an R dump implies without listing them, as `1:10` does.
pub const IMPLIED_VALUES: usize = 10_000_000;

/// Characters of a formula.
pub const FORMULA_CHARACTERS: usize = 100_000;
/// Depth of parentheses, calls, signs and powers.
pub const NESTING: usize = 50;
/// Variables in one interaction.
pub const INTERACTION: usize = 20;
/// Terms of an expanded formula, and columns of its design matrix.
pub const TERMS: usize = 5_000;
/// Terms formed on the way, repeats included.
pub const EXPANSION: usize = 500_000;
/// Group terms of a formula.
pub const GROUPS: usize = 100;
/// Levels of a factor that is not a group.
pub const LEVELS: usize = 2_000;
/// Rows times columns of a design matrix, or of a sparse matrix that is filled in.
pub const DESIGN_CELLS: usize = 500_000_000;
/// Of an ordinal or a categorical response.
pub const RESPONSE_LEVELS: usize = 50;
/// The degree of `poly`, and the curves of `s`.
pub const DEGREE: usize = 20;
pub const CURVES: usize = 100;
/// The columns of one group term, whose every pair has a correlation.
pub const CORRELATED: usize = 12;
