//! Formats that are recognised only to be refused with advice.

const TEXT: &str = "give a text file here";
const UNPACK: &str = "decompress it first, or use gzip";
const FROM_R: &str = "load it in R and save it with write.csv";
const EXPORT: &str = "export the data as CSV";

/// The first bytes, the format and the remedy.
const FORMATS: &[(&[u8], &str, &str)] = &[
    (b"PK\x03\x04", "a zip archive, as .xlsx files are", TEXT),
    (
        b"\xd0\xcf\x11\xe0",
        "an Excel .xls or encrypted Office file",
        "save it as a plain .xlsx or CSV",
    ),
    (b"PAR1\x15", "a Parquet file", TEXT),
    (b"ARROW1\0", "an Arrow or Feather file", EXPORT),
    (b"\x89HDF", "an HDF5 file", EXPORT),
    (b"SQLite format 3\0", "an SQLite database", EXPORT),
    (b"MATLAB 5.0 MAT", "a MATLAB file", EXPORT),
    (b"<stata_dta>", "a Stata file", EXPORT),
    (b"$FL2@(#)", "an SPSS file", EXPORT),
    (b"%PDF-", "a PDF document", "export the data as CSV or plain text"),
    (b"X\n\0\0\0", "an R .rds file", FROM_R),
    (b"RDX2\nX\n", "an R .RData file", FROM_R),
    (b"RDX3\nX\n", "an R .RData file", FROM_R),
    (b"\x80\x04\x95", "a Python pickle", "save the data with to_csv or numpy.save"),
    (b"\x80\x05\x95", "a Python pickle", "save the data with to_csv or numpy.save"),
    (b"\x93NUMPY", "a NumPy array", TEXT),
    (b"\x1f\x8b", "compressed twice", "decompress it once"),
    (b"BZh91AY", "compressed with bzip2", UNPACK),
    (b"\xfd7zXZ\0", "compressed with xz", UNPACK),
    (b"\x28\xb5\x2f\xfd", "compressed with Zstandard", UNPACK),
    (b"7z\xbc\xaf", "a 7-Zip archive", UNPACK),
    (b"\xff\xfe\0\0", "UTF-32 text", "save it as UTF-8"),
    (b"\0\0\xfe\xff", "UTF-32 text", "save it as UTF-8"),
    (b"<!DOCTYPE html", "a web page", "download the raw file"),
    (b"<!doctype html", "a web page", "download the raw file"),
    (b"```json", "JSON in a Markdown fence", "delete the first and last lines"),
    (b"<?xml ", "an XML file", EXPORT),
    (b"version https://git-lfs", "a Git LFS pointer", "fetch the data with `git lfs pull`"),
];

/// What the file is and what to do about it, if it is in a known format that cannot be read.
pub fn refusal(bytes: &[u8]) -> Option<String> {
    if bytes.get(257..262) == Some(b"ustar") && bytes[..257].contains(&0) {
        return Some("is a tar archive; unpack it first".to_owned());
    }
    let (_, format, remedy) = FORMATS.iter().find(|(magic, ..)| bytes.starts_with(magic))?;
    Some(format!("is {format}; {remedy}"))
}

/// Whether decoded text starts with more control characters than any text file has.
pub fn is_noise(text: &str) -> bool {
    let start = &text.as_bytes()[..text.len().min(4096)];
    let odd = start.iter().filter(|byte| matches!(byte, 0..=8 | 14..=25 | 28..=31)).count();
    odd >= 8 && odd * 25 > start.len()
}
