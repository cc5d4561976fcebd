//! From bytes to text.

use std::sync::Arc;

use encoding_rs::{DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use super::{Content, Source, binary};
use crate::text::{line_ends, quote, trim};
use crate::{Error, ReadOptions, Result};

/// The start of a file that tells its format and its encoding.
pub const SNIFFED_BYTES: u64 = 4096;

/// The text of a file, or of a piece of one.
#[derive(Clone)]
pub struct Text {
    content: Arc<String>,
    /// Set if the encoding was a guess.
    pub warning: Option<String>,
}

impl Text {
    /// Lines from within a file, where a byte-order mark would be a character like any other.
    pub fn of_lines(lines: &str) -> Self {
        Self { content: Arc::new(format!("\u{feff}{lines}")), warning: None }
    }

    /// Without its byte-order mark.
    pub fn as_str(&self) -> &str {
        self.content.strip_prefix('\u{feff}').unwrap_or(&self.content)
    }

    /// With `start` before it.
    pub fn after(self, start: String) -> Self {
        Self { content: Arc::new(start + &self.content), ..self }
    }

    /// An error if the file `name`, which starts so, is blank or is no text at all.
    pub fn checked(self, name: &str) -> Result<Self> {
        if binary::is_noise(&self.content) {
            let cause = "is not text; export the data as CSV, or give its `--encoding`";
            return Err(Error::file(name, cause));
        }
        if trim(&self.content).is_empty() {
            return Err(Error::file(name, "is empty; check the step that wrote it"));
        }
        Ok(self)
    }
}

/// The encoding of a file that starts with `bytes`, if they or the options settle it.
pub fn known_encoding(
    name: &str,
    bytes: &[u8],
    options: &ReadOptions,
) -> Result<Option<&'static Encoding>> {
    let given = options.encoding.as_deref().map(by_label).transpose()?;
    if let Some(cause) = binary::refusal(bytes) {
        return Err(Error::file(name, cause));
    }
    // A byte-order mark is better evidence than a flag meant for several files.
    let marked = Encoding::for_bom(bytes).map(|(encoding, _)| encoding);
    Ok(marked.or(given).or_else(|| unmarked_utf16(bytes)))
}

impl Source {
    pub(crate) fn text(&self, options: &ReadOptions) -> Result<Text> {
        self.decoded(known_encoding(self.name(), self.bytes(), options)?)?.checked(self.name())
    }

    pub(crate) fn decoded(&self, known: Option<&'static Encoding>) -> Result<Text> {
        let (name, bytes) = (self.name(), self.bytes());
        let encoding = known.unwrap_or_else(|| {
            let is_utf8 = matches!(self.content, Content::Utf8(_)) || is_mostly_utf8(bytes);
            if is_utf8 { UTF_8 } else { WINDOWS_1252 }
        });
        let content = match &self.content {
            Content::Utf8(text) if encoding == UTF_8 => Arc::clone(text),
            _ => Arc::new(decode(name, bytes, encoding)?),
        };
        let warning = (known.is_none() && encoding == WINDOWS_1252).then(|| {
            format!(
                "{name} is not UTF-8 and was read as Windows-1252; if letters look wrong, give \
                 its `--encoding`"
            )
        });
        Ok(Text { content, warning })
    }
}

fn by_label(label: &str) -> Result<&'static Encoding> {
    // Python's spellings too, such as `latin-1`, `utf_8` and `utf-8-sig`.
    let python = label.trim_end_matches("-sig");
    [label.to_owned(), python.replace('_', "-"), python.replace(['-', '_'], "")]
        .iter()
        .find_map(|label| Encoding::for_label_no_replacement(label.as_bytes()))
        .ok_or_else(|| {
            let known = "utf-8, utf-16le, utf-16be, windows-1252, latin2 or shift_jis";
            Error::option("--encoding", format!("is {}; give one such as {known}", quote(label)))
        })
}

/// Digits, delimiters and line ends put a zero in every other byte of UTF-16.
fn unmarked_utf16(bytes: &[u8]) -> Option<&'static Encoding> {
    let start = &bytes[..bytes.len().min(SNIFFED_BYTES as usize)];
    let zeros = |parity| start.iter().skip(parity).step_by(2).filter(|&&byte| byte == 0).count();
    let prevails = |these: usize, those: usize| these > 4 * those + 1 && these * 16 > start.len();
    let (even, odd) = (zeros(0), zeros(1));
    prevails(odd, even).then_some(UTF_16LE).or(prevails(even, odd).then_some(UTF_16BE))
}

/// Damaged UTF-8 must not pass for Windows-1252, which would garble its sound letters.
fn is_mostly_utf8(bytes: &[u8]) -> bool {
    let (mut sound, mut broken) = (0, 0);
    for chunk in bytes.utf8_chunks() {
        sound += chunk.valid().bytes().filter(|&byte| byte >= 0xc0).count();
        broken += usize::from(!chunk.invalid().is_empty());
    }
    sound >= broken
}

fn decode(name: &str, bytes: &[u8], encoding: &'static Encoding) -> Result<String> {
    let mut decoder = encoding.new_decoder_without_bom_handling();
    let (mut text, mut rest) = (String::with_capacity(bytes.len()), bytes);
    loop {
        let (result, read) = decoder.decode_to_string_without_replacement(rest, &mut text, true);
        rest = &rest[read..];
        match result {
            DecoderResult::InputEmpty => return Ok(text),
            DecoderResult::OutputFull => text.reserve(rest.len() + 16),
            DecoderResult::Malformed(..) => {
                return Err(malformed(name, line_ends(text.as_bytes()) + 1, encoding));
            }
        }
    }
}

pub fn malformed(name: &str, line: usize, encoding: &'static Encoding) -> Error {
    let cause = format!(
        "the text is not valid {}; save the file as UTF-8, or give its `--encoding`",
        encoding.name()
    );
    Error::line(name, line, cause)
}
